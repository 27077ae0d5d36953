import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Value } from '../settings/values.js';
import { LOG_FORMATS, LOG_LEVELS } from '../support/log.js';

/** An option that can also be set as a variable: `--log-level` as `WAKEGATE_LOG_LEVEL`. */
function variable(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`WAKEGATE_${option.name().toUpperCase().replaceAll('-', '_')}`);
}

export function withLogOptions(command: Command): Command {
  return command
    .addOption(variable('--log-format <format>', 'auto is text on a terminal').choices(LOG_FORMATS).default('auto'))
    .addOption(variable('--log-level <level>', 'the least that is logged').choices(LOG_LEVELS).default('info'));
}

/** An option whose value is read as a setting's is. */
export function typed<T>(flags: string, description: string, value: Value<T>, fallback?: string): Option {
  const parse = (written: string): T => {
    const result = value.safeParse(written);
    if (!result.success) throw new InvalidArgumentError(result.error.issues[0]?.message ?? '');
    return result.data;
  };
  const option = variable(flags, description).argParser(parse);
  return fallback === undefined ? option : option.default(parse(fallback), fallback || 'none');
}
