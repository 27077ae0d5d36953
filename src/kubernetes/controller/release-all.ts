import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../support/errors.js';
import { hasStatus, unlessMissing } from '../api/client.js';
import { KINDS, pathOf } from '../api/kinds.js';
import { type KubeObject, namedBy } from '../api/objects.js';
import { CONTROLLER_NAME, RELEASED_NAME } from '../names.js';
import type { Cluster } from './cluster.js';
import type { Lease } from './election.js';
import { type ReleaseOptions, Releaser, type ReleaseTerms } from './releaser.js';
import { allAppKeys } from './triggers.js';

const ROUND_MS = 200;
const AT_ONCE = 8;
const SLACK_MS = 30_000;
const LEASE_FRESH_MS = 60_000;

/**
 * Tells running controllers to take on no app any more. The mark is owned by their Deployment, so that it goes with
 * an uninstall. Resolves false if there is no controller to tell.
 */
export async function markReleased(cluster: Cluster, terms: ReleaseTerms): Promise<boolean> {
  const { api, scope } = cluster;
  const read = <T>(kind: typeof KINDS.Lease): Promise<T | undefined> =>
    api.call<T>({ path: pathOf(kind, scope.namespace, CONTROLLER_NAME) }).catch(unlessMissing);
  const data = { version: '1', terms: JSON.stringify(terms) };
  const [existing] = cluster.releaseMarks.values();
  if (existing) return cluster.releaseMarks.patch(existing.metadata, { data }).then(() => true);
  const uid = (await read<KubeObject>(KINDS.Deployment))?.metadata.uid;
  const renewedAt = Date.parse((await read<Lease>(KINDS.Lease))?.spec?.renewTime ?? '');
  const isRunElsewhere = Date.now() - renewedAt < LEASE_FRESH_MS;
  if (uid === undefined && !isRunElsewhere) return false;
  const ownerReferences =
    uid === undefined ? [] : [{ apiVersion: 'apps/v1', kind: 'Deployment', name: CONTROLLER_NAME, uid }];
  const mark = { metadata: { namespace: scope.namespace, name: RELEASED_NAME, ownerReferences }, data };
  // A namespace that is being deleted takes no new object, and has no controller for long.
  return cluster.releaseMarks.create(mark).then(
    () => true,
    (error) => {
      if (hasStatus(error, 409)) return true;
      if (hasStatus(error, 404) || messageOf(error).includes('being terminated')) return false;
      throw error;
    },
  );
}

/** Releases every app. Resolves with how many there were, and with why some could not be. */
export async function releaseAll(
  cluster: Cluster,
  options: ReleaseOptions,
): Promise<{ count: number; failures: string[] }> {
  const releaser = new Releaser(cluster, options);
  const deadline = performance.now() + options.terms().wakeTimeoutMs + options.terms().settleMs + SLACK_MS;
  const seen = new Set<string>();
  const errors = new Map<string, string>();
  const find = (): string[] =>
    allAppKeys(cluster).filter((key) => cluster.isWatched(namedBy(key).namespace) && releaser.hasTraces(namedBy(key)));
  for (let left = find(); left.length > 0 && performance.now() < deadline; left = find()) {
    const work = async (): Promise<void> => {
      for (let key = left.shift(); key !== undefined; key = left.shift()) {
        seen.add(key);
        await releaser.step(namedBy(key)).catch((error) => errors.set(key, messageOf(error)));
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    if (options.isDryRun) return { count: seen.size, failures: [] };
    await sleep(ROUND_MS);
  }
  return { count: seen.size, failures: find().map((key) => `${key}: ${errors.get(key) ?? 'not finished in time'}`) };
}
