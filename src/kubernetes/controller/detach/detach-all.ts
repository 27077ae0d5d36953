import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, messageOf } from '../../../support/errors.js';
import { namedBy } from '../../api/objects.js';
import { allAppKeys } from '../cluster/app-keys.js';
import type { Cluster } from '../cluster/cluster.js';
import { hasTraces, NO_PROXIES, PathReconciler } from '../traffic/index.js';
import { type DetachOptions, endStandby } from './end-standby.js';

const ROUND_MS = 200;
const AT_ONCE = 8;
const SLACK_MS = 30_000;

/** Detaches every app. Resolves with how many there were, and with why some could not be. */
export async function detachAll(
  cluster: Cluster,
  options: DetachOptions,
): Promise<{ count: number; failures: string[] }> {
  const { isDryRun, terms } = options;
  // The cache may not show the mark yet, and there is none without a controller.
  cluster.mayBeUninstalled = true;
  const paths = new PathReconciler({
    ...NO_PROXIES,
    cluster,
    isDryRun,
    settleMs: terms.settleMs,
    terms: () => terms,
    onDetachStep: options.emit,
    emit: ignore,
  });
  const deadline = performance.now() + terms.wakeTimeoutMs + 2 * terms.settleMs + SLACK_MS;
  const seen = new Set<string>();
  const errors = new Map<string, string>();
  const find = (): string[] =>
    allAppKeys(cluster).filter((key) => cluster.isWatched(namedBy(key).namespace) && hasTraces(namedBy(key), cluster));
  for (let left = find(); left.length > 0 && performance.now() < deadline; left = find()) {
    const work = async (): Promise<void> => {
      for (let key = left.shift(); key !== undefined; key = left.shift()) {
        seen.add(key);
        await paths.reconcile(namedBy(key), undefined).catch((error) => errors.set(key, messageOf(error)));
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    if (options.isDryRun) break;
    await sleep(ROUND_MS);
  }
  const failures = (options.isDryRun ? [] : find()).map(
    (key) => `${key}: ${errors.get(key) ?? 'not finished in time'}`,
  );
  return { count: seen.size, failures: [...failures, ...(await endStandby(cluster, options))] };
}
