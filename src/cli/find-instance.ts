import { existsSync } from 'node:fs';
import { allRunning, type Running, runningWith } from '../local/control-socket.js';
import { localUrlOf } from '../settings/network-values.js';
import { DEFAULT_FILE, parseSettingsFile } from '../settings/settings-file.js';
import { readTextFile } from '../settings/text-file.js';
import { UserError } from '../support/errors.js';
import { acceptsConnections } from '../support/probe.js';
import { printable } from '../support/text.js';

export interface InstanceOptions {
  readonly config?: string;
  readonly url?: string;
}

export interface Found {
  /** The admin port. */
  readonly url: string;
  /** Missing unless it is a `wakegate run` of this user's. */
  readonly socket?: string | undefined;
  /** The settings file that it was looked for by. */
  readonly file?: string | undefined;
}

const DEFAULT_ADMIN = { host: '127.0.0.1', port: 9090 };

/**
 * The Wakegate that a command means: the one that a flag names, the one with the settings file in this folder, the one on
 * the default admin port, or the only one that this user runs with this app.
 */
export async function findInstance({ config, url }: InstanceOptions, app?: string): Promise<Found> {
  const at = async (admin: string): Promise<Found> => {
    const isIt = (one: Running): boolean => one.admin === admin.replace('//localhost:', '//127.0.0.1:');
    return { url: admin, socket: (await allRunning().catch(() => [])).find(isIt)?.socket };
  };
  if (url !== undefined && config === undefined) return at(url);
  const file = config ?? (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
  // Under --docker there may be no such file.
  const own = await runningWith(file ?? DEFAULT_FILE).catch(() => undefined);
  if (own) return { url: url ?? own.admin ?? (await adminIn(file)), socket: own.socket, file };
  if (file !== undefined) return { url: url ?? (await adminIn(file, config !== undefined)), file };
  const candidates = (await allRunning().catch(() => [])).filter(({ apps }) => app === undefined || apps.includes(app));
  const usual = localUrlOf(DEFAULT_ADMIN);
  const [only, second] = candidates;
  const atUsual = candidates.find(({ admin }) => admin === usual);
  if (atUsual || !only || (app === undefined && (await acceptsConnections(DEFAULT_ADMIN)))) return at(usual);
  if (!second) return { url: only.admin ?? usual, socket: only.socket };
  const files = candidates.slice(0, 5).map((one) => one.file);
  throw new UserError(printable(`you run several Wakegates; name one with -c: ${files.join(', ')}`));
}

async function adminIn(file: string | undefined, mustExist = false): Promise<string> {
  const text = file && (await readTextFile(file).catch((error) => (mustExist ? Promise.reject(error) : '')));
  return localUrlOf((text && parseSettingsFile(text).server?.admin) || DEFAULT_ADMIN);
}
