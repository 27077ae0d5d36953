import { foldWord } from './suggest.js';

export const OBJECT_NAME = /^[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?$/;
/** It becomes part of a ConfigMap's name, which limits its length. */
export const KIND_NAME = /^[A-Za-z][A-Za-z0-9]{0,31}$/;

/** The kinds that need no entry in `workloadKinds`, and the short names that kubectl has for them. */
const SHORT_NAMES = { Deployment: 'deploy', StatefulSet: 'sts', Rollout: 'ro', CronJob: 'cj', Cluster: 'cluster' };
export const BUILT_IN_KINDS = Object.keys(SHORT_NAMES);

/** A kind that is not built in stays as it was written, since only a controller knows which there are. */
export interface WorkloadName {
  readonly kind: string;
  readonly name: string;
}

export function parseWorkload(written: string): { kind: string | undefined; name: string } | undefined {
  const [name = '', word, ...more] = written.split('/').reverse();
  if (!OBJECT_NAME.test(name) || more.length > 0) return undefined;
  if (word === undefined) return { kind: undefined, name };
  const folded = foldWord(word.replace(/\.(apps|batch|argoproj\.io|postgresql\.cnpg\.io)$/, ''));
  const [kind = word] =
    Object.entries(SHORT_NAMES).find(([one, short]) => [foldWord(one), `${foldWord(one)}s`, short].includes(folded)) ??
    [];
  return KIND_NAME.test(kind) ? { kind, name } : undefined;
}

/** What a workload is called as an app of its own. */
export function workerName({ kind, name }: WorkloadName): string {
  return `${kind.toLowerCase()}.${name}`;
}

/** Missing for the name of a Service, which has no dot. */
export function workloadNamedBy(appName: string): WorkloadName | undefined {
  const [, word, name] = /^([a-z][a-z0-9]{0,31})\.(.+)$/.exec(appName) ?? [];
  return word && name ? { kind: BUILT_IN_KINDS.find((one) => isSameKind(one, word)) ?? word, name } : undefined;
}

export function isSameKind(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

export function isSameWorkload(a: WorkloadName | undefined, b: WorkloadName | undefined): boolean {
  return a !== undefined && a.name === b?.name && isSameKind(a.kind, b.kind);
}

export function describeUnknownKind(kind: string, known: readonly string[]): string {
  return `${kind} is none of the kinds ${known.join(', ')}`;
}
