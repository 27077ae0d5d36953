import { foldWord } from './suggest.js';

/** Those with a replica count, which a Service can select. */
export const SCALED_KINDS = ['Deployment', 'StatefulSet', 'Rollout'] as const;
/** Those that sleep by being suspended, and only wake with other apps. `Cluster` is CloudNativePG's. */
export const SUSPENDED_KINDS = ['CronJob', 'Cluster'] as const;
export const WORKLOAD_KINDS = [...SCALED_KINDS, ...SUSPENDED_KINDS] as const;
export type WorkloadKind = (typeof WORKLOAD_KINDS)[number];
export type SuspendedKind = (typeof SUSPENDED_KINDS)[number];
export const OBJECT_NAME = /^[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?$/;

const SHORT_KINDS: Readonly<Record<string, WorkloadKind>> = {
  deploy: 'Deployment',
  sts: 'StatefulSet',
  ro: 'Rollout',
  cj: 'CronJob',
};

export function isSuspendedKind(kind: string | undefined): kind is SuspendedKind {
  return SUSPENDED_KINDS.some((one) => one === kind);
}

export function parseWorkload(written: string): { kind: WorkloadKind | undefined; name: string } | undefined {
  const [name = '', word, ...more] = written.split('/').reverse();
  if (!OBJECT_NAME.test(name) || more.length > 0) return undefined;
  if (word === undefined) return { kind: undefined, name };
  const folded = foldWord(word.replace(/\.(apps|batch|argoproj\.io|postgresql\.cnpg\.io)$/, ''));
  const kind =
    WORKLOAD_KINDS.find((one) => [foldWord(one), `${foldWord(one)}s`].includes(folded)) ??
    (Object.hasOwn(SHORT_KINDS, folded) ? SHORT_KINDS[folded] : undefined);
  return kind && { kind, name };
}

/** What a workload is called as an app of its own. */
export function workerName({ kind, name }: { kind: WorkloadKind; name: string }): string {
  return `${kind.toLowerCase()}.${name}`;
}

/** Missing for the name of a Service. */
export function workloadNamedBy(appName: string): { kind: WorkloadKind; name: string } | undefined {
  const kind = WORKLOAD_KINDS.find((one) => appName.startsWith(`${one.toLowerCase()}.`));
  return kind && { kind, name: appName.slice(kind.length + 1) };
}
