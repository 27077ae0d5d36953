import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { claimsOf } from '../settings/app-settings.js';
import type { LocalSettings } from '../settings/local-settings.js';
import { ownPagesOf } from '../settings/pages.js';
import type { FileProblem } from '../settings/problem.js';
import type { ValidationError } from '../settings/schema.js';
import type { SettingsFile } from '../settings/settings-file.js';
import { settingWarnings } from '../settings/warnings.js';
import { messageOf } from '../support/errors.js';
import { quote } from '../support/text.js';
import { EXPIRED, readCertificate } from './certificate-files.js';
import { readPage } from './page-files.js';

/** What `wakegate run` would warn about, for a settings file in this folder. */
export async function fileWarnings(file: SettingsFile, folder: string): Promise<FileProblem[]> {
  const holders = new Map<string, string>();
  const warnings: FileProblem[] = [];
  for (const [name, settings] of file.apps) {
    if (!settings) continue;
    const found = [...settingWarnings(settings), ...(await unreadableFiles(settings, folder))];
    for (const { host, path, headers } of claimsOf(settings)) {
      const claim = `${host}${path} ${headers}`;
      const holder = holders.get(claim);
      if (holder === undefined) holders.set(claim, name);
      else if (host !== '*' || !settings.listen)
        found.push({ key: 'hosts', cause: describeLostClaim(host, path, holder) });
    }
    warnings.push(...found.map(({ key, cause }) => file.problemAt(['apps', name, key], cause)));
  }
  return warnings;
}

export function describeLostClaim(host: string, path: string, holder: string): string {
  return `${host}${path} stays with ${holder}, which claimed it first`;
}

async function unreadableFiles(settings: LocalSettings, folder: string): Promise<ValidationError[]> {
  const { cwd, tlsCertFile, tlsKeyFile } = settings;
  const found: ValidationError[] = [];
  const attempt = (key: string, read: Promise<unknown>): Promise<unknown> =>
    read.catch((error) => found.push({ key, cause: messageOf(error) }));
  if (cwd !== '.' && !(await stat(resolve(folder, cwd)).catch(() => undefined))?.isDirectory())
    found.push({ key: 'cwd', cause: `the folder ${quote(resolve(folder, cwd), 200)} does not exist` });
  for (const [kind, written] of ownPagesOf(settings)) await attempt(`${kind}-page`, readPage(resolve(folder, written)));
  if (tlsCertFile !== undefined && tlsKeyFile !== undefined) {
    const read = readCertificate([resolve(folder, tlsCertFile), resolve(folder, tlsKeyFile)]);
    await attempt(
      'tls-cert-file',
      read.then(({ hasExpired }) => hasExpired && Promise.reject(new Error(EXPIRED))),
    );
  }
  return found;
}
