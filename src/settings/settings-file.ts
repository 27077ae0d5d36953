import { formatAddress } from '../support/address.js';
import { quote } from '../support/text.js';
import { groupSizeOf } from './app-settings.js';
import { type LocalSettings, readLocalApp, readServer, SERVER_SCHEMA, type ServerSettings } from './local-settings.js';
import { appName } from './network-values.js';
import type { FileProblem } from './problem.js';
import { keysOf, type Reading, unknownKey } from './schema.js';
import { nearest } from './suggest.js';
import { parseYaml, plainValue, type SourceEntry, type SourceNode, type YamlSource } from './yaml-source.js';

export const DEFAULT_FILE = 'wakegate.yaml';

export interface SettingsFile {
  /** Missing when a mistake outside any one app leaves the whole file in doubt. */
  readonly server?: ServerSettings;
  /** In the file's order. An app with a mistake is named, but has no settings. */
  readonly apps: ReadonlyMap<string, LocalSettings | undefined>;
  readonly problems: readonly FileProblem[];
  /** Places a problem that was found later, such as a busy port, at the key that leads to it. */
  problemAt(path: readonly string[], cause: string): FileProblem;
}

type Entries = ReadonlyMap<string, SourceEntry>;
type Readings = ReadonlyMap<SourceNode, Reading<LocalSettings>>;
type Report = (path: readonly string[], cause: string) => void;

const SERVER_KEYS = keysOf(SERVER_SCHEMA);

export function parseSettingsFile(text: string): SettingsFile {
  return readSettingsSource(parseYaml(text));
}

export function writtenIn({ entries }: SourceNode): Map<string, unknown> {
  return new Map([...(entries ?? [])].map(([key, entry]) => [key, plainValue(entry.value)]));
}

/** `readings` has the apps that have been read already. */
export function readSettingsSource(source: YamlSource, readings?: Readings): SettingsFile {
  const [root, second] = source.documents;
  const problems = [...source.problems];
  const problemAt = (path: readonly string[], cause: string): FileProblem => {
    return { line: lineOf(root?.entries, path) ?? root?.line ?? 1, key: path.join('.'), cause };
  };
  const report: Report = (path, cause) => problems.push(problemAt(path, cause));

  if (second) problems.push({ line: second.line, cause: 'expected one YAML document, found a second' });
  if (problems.length === 0 && !root?.entries) report([], 'expected a map with the key "apps"');
  if (problems.length > 0 || !root?.entries) return { apps: new Map(), problems, problemAt };

  const server = readTopLevel(root.entries, report);
  const isWhole = problems.length === 0;
  const apps = readApps(root.entries.get('apps')?.value.entries ?? new Map(), report, readings);
  checkAcrossApps(server, apps, report);
  return { server: isWhole ? server : undefined, apps, problems, problemAt };
}

function lineOf(entries: Entries | undefined, [key, ...rest]: readonly string[]): number | undefined {
  const entry = key === undefined ? undefined : entries?.get(key);
  return entry && (lineOf(entry.value.entries, rest) ?? entry.line);
}

function readTopLevel(entries: Entries, report: Report): ServerSettings | undefined {
  const written = new Map<string, unknown>();
  for (const [key, { value, isAnchored }] of entries) {
    if (SERVER_KEYS.includes(key)) written.set(key, plainValue(value));
    // Other keys may hold shared settings for apps to merge.
    else if (key !== 'apps' && !key.startsWith('x-') && !isAnchored) {
      report([key], unknownKey(key, [...SERVER_KEYS, 'apps']).cause);
    }
  }
  // A file that is cut short while it is saved must not read as "remove every app".
  if (!entries.get('apps')?.value.entries) report(['apps'], 'expected a map of apps by name ({} for none)');
  const { settings, validationErrors = [] } = readServer(written);
  for (const { key, cause } of validationErrors) report([key], cause);
  return settings;
}

function readApps(
  entries: Entries,
  report: Report,
  readings: Readings | undefined,
): Map<string, LocalSettings | undefined> {
  const apps = new Map<string, LocalSettings | undefined>();
  for (const [name, { value }] of entries) {
    apps.set(name, undefined);
    const badName = appName.safeParse(name).error?.issues[0]?.message;
    if (badName || !value.entries) {
      report(['apps', name], badName ?? 'expected a map of settings, with at least "command"');
      continue;
    }
    const { settings, validationErrors = [] } = readings?.get(value) ?? readLocalApp(writtenIn(value));
    for (const { key, cause } of validationErrors) report(['apps', name, key], cause);
    apps.set(name, settings);
  }
  return apps;
}

function checkAcrossApps(
  server: ServerSettings | undefined,
  apps: Map<string, LocalSettings | undefined>,
  report: Report,
): void {
  const owners = new Map<string, string>();
  const claim = (path: readonly string[], address: LocalSettings['listen']): boolean => {
    if (!address || address.port === 0) return true;
    const owner = owners.get(formatAddress(address));
    if (owner) report(path, `this address is already used by ${owner}`);
    else owners.set(formatAddress(address), path.join('.'));
    return !owner;
  };
  claim(['listen'], server?.listen);
  claim(['admin'], server?.admin);
  let suggestionsLeft = 10;
  for (const [name, settings] of apps) {
    const stranger = settings?.wakeWith.find((other) => !apps.has(other));
    if (stranger !== undefined) {
      const hint = suggestionsLeft-- > 0 ? `; the nearest is "${nearest(stranger, apps.keys())}"` : '';
      report(['apps', name, 'wake-with'], `no app is named ${quote(stranger)}${hint}`);
    }
    const group = settings?.exclusiveGroup;
    const inGroup = (other: string): boolean => group !== undefined && apps.get(other)?.exclusiveGroup === group;
    const together = settings?.wakeWith.filter((other) => other !== name && inGroup(other)) ?? [];
    const size =
      together.length > 0 ? groupSizeOf([...apps.keys()].filter(inGroup).flatMap((other) => apps.get(other) ?? [])) : 1;
    const rival = together[size - 1];
    const { fallback } = settings ?? {};
    const hasBadFallback = fallback !== undefined && (fallback === name || !apps.has(fallback));
    if (hasBadFallback)
      report(
        ['apps', name, 'fallback'],
        fallback === name ? 'it names the app itself' : `no app is named ${quote(fallback)}`,
      );
    if (rival !== undefined)
      report(
        ['apps', name, 'wake-with'],
        `${quote(rival)} is in the same exclusive-group, so the two can never run together`,
      );
    const fixed = settings?.command && settings.port ? { host: '127.0.0.1', port: settings.port } : undefined;
    const { tcpPorts = [], command } = settings ?? {};
    const serverPorts = command ? [...new Set(tcpPorts.map(({ port }) => port))] : [];
    const hasTcpPorts = [
      ...tcpPorts.map(({ listen }) => listen),
      ...serverPorts.map((port) => ({ host: '127.0.0.1', port })),
    ].every((one) => claim(['apps', name, 'tcp-ports'], one));
    const hasAddresses =
      claim(['apps', name, 'listen'], settings?.listen) && claim(['apps', name, 'port'], fixed) && hasTcpPorts;
    if (!hasAddresses || hasBadFallback || (stranger ?? rival) !== undefined) apps.set(name, undefined);
  }
}
