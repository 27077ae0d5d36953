import { type Command, Option } from 'commander';
import { LOG_FORMATS, LOG_LEVELS } from '../support/log.js';

/** An option that can also be set as a variable: `--log-level` as `WAKEGATE_LOG_LEVEL`. */
export function variable(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`WAKEGATE_${option.name().toUpperCase().replaceAll('-', '_')}`);
}

export function withLogOptions(command: Command): Command {
  return command
    .addOption(variable('--log-format <format>', 'auto is text on a terminal').choices(LOG_FORMATS).default('auto'))
    .addOption(variable('--log-level <level>', 'the least that is logged').choices(LOG_LEVELS).default('info'));
}
