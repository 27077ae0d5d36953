import type { ClusterSettings } from '../../settings/cluster-settings.js';
import { amountOf } from '../../settings/resources.js';
import { keyOf } from '../api/objects.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import { seriesKeysOf, seriesOwnerOf } from '../controller/load/index.js';
import { isSidecar, type PodContainers, podRequests, type Resources, requestOf } from '../workloads/requests.js';
import type { Samples, SourceHistory } from './history.js';
import type { Sleeper } from './plan.js';

/** What the scheduler gets back at zero replicas, and in standby. */
export function freedBy(
  { workload, replicas, settings }: Sleeper,
  pod: PodContainers | undefined,
  keepsFullSize = false,
): Record<'sleep' | 'standby', Resources> {
  const sleep = { cores: replicas * workload.requests.cores, gib: replicas * workload.requests.gib };
  const isResizable = (one: object): boolean =>
    !keepsFullSize && !pod?.initContainers?.some((init) => init === one && !isSidecar(init));
  const kept = podRequests(pod, (container, name) =>
    Math.min(
      requestOf(container, name),
      (isResizable(container) && amountOf(settings.standbyRequests[name])) || Infinity,
    ),
  );
  return {
    sleep,
    standby: pod ? { cores: sleep.cores - kept.cores, gib: sleep.gib - kept.gib } : { cores: 0, gib: 0 },
  };
}

/** It is awake for as long as any app that wakes it is. */
export function effectiveSettings({ settings, wakers }: Sleeper): ClusterSettings {
  const all = wakers.flatMap((one) => one.settings ?? []);
  const longest = all.reduce((most, one) => (one.cooldownPeriod > most.cooldownPeriod ? one : most), settings);
  const { sleepBy, stopAfter } = settings;
  return { ...longest, sleepBy, stopAfter, autoscale: false, schedule: all.flatMap(({ schedule }) => schedule) };
}

/**
 * The requests that wake it, and a key that is the same for the same traffic. Undefined if no source has any. A step that
 * its source does not cover counts as having one.
 */
export function trafficOf(
  { wakers }: Sleeper,
  sources: readonly SourceHistory[],
  steps: readonly number[],
  cluster: Cluster,
): { readonly key: string; counts(): Samples } | undefined {
  const found = sources.flatMap((history) =>
    wakers.flatMap(({ app }) =>
      (app ? seriesKeysOf(history.source, seriesOwnerOf(app, cluster)) : []).flatMap((key) => {
        const samples = history.requests.get(key);
        return app && samples ? [{ history, samples, name: keyOf(app) }] : [];
      }),
    ),
  );
  const counts = (): Samples => {
    const sum: Samples = new Map();
    for (const { covered } of new Set(found.map(({ history }) => history)))
      for (const time of steps) if (!covered.has(time)) sum.set(time, 1);
    for (const { samples } of found) for (const [time, count] of samples) sum.set(time, (sum.get(time) ?? 0) + count);
    return sum;
  };
  return found.length > 0
    ? {
        key: found
          .map(({ name }) => name)
          .sort()
          .join(),
        counts,
      }
    : undefined;
}
