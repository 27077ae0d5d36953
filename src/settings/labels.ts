import { quote } from '../support/text.js';
import { type LocalSettings, readLocalApp } from './local-settings.js';
import { appName } from './network-values.js';
import { pageOrBoolean } from './pages.js';
import type { FileProblem } from './problem.js';
import type { ValidationError } from './schema.js';
import { boolean, listOf, text } from './values.js';

export const LABEL_PREFIX = 'wakegate.dev/';
/**
 * An image's labels become its containers'. So a label must not run a program, or read a file, where Wakegate runs.
 * `ready-command`, `idle-command`, `sleep-command` and `wake-command` run inside the container.
 */
const FILE_ONLY = [
  'command',
  'stop-command',
  'cwd',
  'env',
  'container',
  'image',
  'tls-cert-file',
  'tls-key-file',
  'maintenance-page',
];

type Labels = Readonly<Record<string, string>>;

export interface LabelledApp {
  readonly name: string;
  readonly containerName: string;
  /** Of Compose. */
  readonly project: string | undefined;
  readonly labels: Labels;
}

export interface LabelledSettings {
  /** An app with a mistake is named, but has no settings. */
  readonly apps: ReadonlyMap<string, LocalSettings | undefined>;
  readonly problems: readonly FileProblem[];
}

export function isOptedIn(labels: Labels): boolean {
  const enabled = boolean.safeParse(labels[`${LABEL_PREFIX}enabled`]).data;
  return enabled ?? Object.keys(labels).some((key) => key.startsWith(LABEL_PREFIX));
}

/** `others` are the apps of the settings file, which keep their names. */
export function readLabelledApps(all: readonly LabelledApp[], others: ReadonlySet<string>): LabelledSettings {
  const namedBy = ({ project }: LabelledApp, name: string): LabelledApp | undefined =>
    all.find((one) => project !== undefined && one.name === `${project}-${name}`) ??
    all.find((one) => one.containerName === name) ??
    all.find((one) => one.name === name);
  const wakeDependenciesOf = (app: LabelledApp): string[] =>
    (listOf(text).safeParse(app.labels[`${LABEL_PREFIX}wake-with`] ?? '').data ?? []).map(
      (written) => namedBy(app, written.trim())?.name ?? written.trim(),
    );
  const companions = new Set(all.flatMap(wakeDependenciesOf));
  const apps = new Map<string, LocalSettings | undefined>();
  const problems: FileProblem[] = [];
  for (const app of all) {
    const { name } = app;
    const badName = others.has(name)
      ? 'the settings file has an app of this name'
      : appName.safeParse(name).error?.issues[0]?.message;
    if (badName) {
      problems.push({ key: `container ${name}`, cause: badName });
      continue;
    }
    const wakeWith = wakeDependenciesOf(app);
    const { settings, validationErrors } = readApp(app, wakeWith, companions.has(name));
    // An image's label must not send its clients to somebody else's app.
    const named = settings?.fallback === undefined ? undefined : namedBy(app, settings.fallback);
    const fallback = named !== app && named?.project === app.project ? named?.name : undefined;
    apps.set(name, validationErrors.length > 0 ? undefined : settings && { ...settings, fallback });
    if (settings?.fallback !== undefined && fallback === undefined)
      validationErrors.push({
        key: 'fallback',
        cause: `no other container of its project is named ${quote(settings.fallback)} and has a label of Wakegate's`,
      });
    // Containers come one by one, so a dependency that is not there yet stops nothing.
    const stranger = wakeWith.find((other) => !others.has(other) && !all.some((one) => one.name === other));
    if (stranger !== undefined)
      validationErrors.push({
        key: 'wake-with',
        cause: `no container named ${quote(stranger)} has a label of Wakegate's`,
      });
    problems.push(...validationErrors.map(({ key, cause }) => ({ key: `apps.${name}.${key}`, cause })));
  }
  return { apps, problems };
}

function readApp(
  { name, labels }: LabelledApp,
  wakeWith: readonly string[],
  isWorker: boolean,
): { settings: LocalSettings | undefined; validationErrors: ValidationError[] } {
  const written = new Map<string, unknown>(
    Object.entries(labels).map(([key, value]) => [key.slice(LABEL_PREFIX.length), value]),
  );
  const namesPage = typeof pageOrBoolean.safeParse(written.get('waiting-page')).data === 'string';
  const refused = [...FILE_ONLY, ...(namesPage ? ['waiting-page'] : [])].filter((key) => written.delete(key));
  const own = refused.map((key) => ({ key, cause: 'this key cannot be set by a label' }));
  const badSwitch = boolean.safeParse(written.get('enabled') ?? 'true').error?.issues[0]?.message;
  if (badSwitch) own.push({ key: 'enabled', cause: badSwitch });
  written.delete('enabled');
  // A database must not get the requests for every host.
  if (isWorker && !written.has('hosts') && !written.has('path-prefixes')) written.set('hosts', '');
  const { settings, validationErrors = [] } = readLocalApp(written.set('container', name).set('wake-with', wakeWith));
  return { settings, validationErrors: [...own, ...validationErrors] };
}
