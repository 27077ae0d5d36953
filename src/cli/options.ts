import { type Command, InvalidArgumentError, Option } from 'commander';
import { adminUrl, hostPattern } from '../settings/network-values.js';
import { listOf, type Value } from '../settings/values.js';
import { UserError } from '../support/errors.js';
import { LOG_FORMATS, LOG_LEVELS } from '../support/log.js';
import { quote } from '../support/text.js';

/** An option that can also be set as a variable: `--log-level` as `WAKEGATE_LOG_LEVEL`. */
function variable(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`WAKEGATE_${option.name().toUpperCase().replaceAll('-', '_')}`);
}

export function withLogOptions(command: Command): Command {
  return command
    .addOption(variable('--log-format <format>', 'auto is text on a terminal').choices(LOG_FORMATS).default('auto'))
    .addOption(variable('--log-level <level>', 'the lowest level that is logged').choices(LOG_LEVELS).default('info'));
}

export interface AdminOptions {
  readonly adminToken?: readonly string[];
  readonly adminHosts: readonly string[];
}

export function withAdminOptions(command: Command): Command {
  return command
    .addOption(adminTokenOption('require this token on the admin port; separate several with commas'))
    .addOption(
      typed('--admin-hosts <names>', 'further host names that the admin port accepts', listOf(hostPattern), ''),
    );
}

export function withInstanceOptions(command: Command): Command {
  const url = new Option('--url <admin>', "its admin port (default: that of this folder's Wakegate, or else 9090)");
  return withKubeconfigOptions(command)
    .option('-c, --config <file>', 'the settings file that the Wakegate runs with')
    .addOption(url.argParser(parserOf(adminUrl)));
}

export function withKubeconfigOptions(command: Command): Command {
  return command
    .option('--kubeconfig <file>', 'the kubeconfig to use, instead of KUBECONFIG or ~/.kube/config')
    .option('--context <name>', "the kubeconfig's context to use, instead of the current one");
}

export function adminTokenOption(description: string): Option {
  return variable('--admin-token <token>', description).argParser((written): string[] => {
    const tokens = written.split(',').map((one) => one.trim());
    // Commander's own error would repeat the value. An empty Secret must not turn the check off.
    if (!tokens.every((one) => /^[\x21-\x7e]{16,}$/.test(one)))
      throw new UserError('--admin-token: expected 16 or more ASCII characters, with no space');
    return tokens;
  });
}

export function parserOf<T>(value: Value<T>): (written: string) => T {
  return (written) => {
    const result = value.safeParse(written);
    if (!result.success) throw new InvalidArgumentError(result.error.issues[0]?.message ?? '');
    return result.data;
  };
}

/** An option whose value is read as a setting's is. */
export function typed<T>(flags: string, description: string, value: Value<T>, fallback?: string): Option {
  const parse = parserOf(value);
  const option = variable(flags, description).argParser(parse);
  return fallback === undefined ? option : option.default(parse(fallback), fallback || 'none');
}

export function setOption(description: string): Option {
  return new Option('--set <key=value>', description).argParser((pair, pairs: string[] = []) => [...pairs, pair]);
}

/** The keys and values that `--set` was given. */
export function settingsIn(pairs: readonly string[] = []): [string, string][] {
  return pairs.map((pair) => {
    const [, key, value = ''] = /^(?:wakegate\.dev\/)?([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (key === undefined) throw new UserError(`--set: expected KEY=VALUE, got ${quote(pair)}`);
    return [key.trim(), value];
  });
}
