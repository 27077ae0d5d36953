import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { messageOf } from '../../../support/errors.js';
import { parseJson } from '../../../support/json.js';
import { hasStatus, unlessMissing } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import type { KubeObject, Lease } from '../../api/objects.js';
import { CONTROLLER_NAME, RELEASED_NAME } from '../../names.js';
import type { Cluster } from '../cluster/cluster.js';
import type { DetachTerms } from '../traffic/index.js';

const LEASE_FRESH_MS = 60_000;
const RETRY_MS = 2000;
const TERMS = z.object({ wakeTimeoutMs: z.number(), settleMs: z.number(), keepsFronts: z.boolean() }).partial();

/** A controller works at the same time as `wakegate detach`, so it takes that command's terms from the mark. */
export function termsIn(cluster: Cluster, settleMs: number): DetachTerms {
  const marked = parseJson(TERMS, cluster.uninstallMarks.values()[0]?.data?.terms);
  return { wakeTimeoutMs: 240_000, settleMs, keepsFronts: false, ...marked };
}

/**
 * Tells running controllers to take on no app any more. The mark is owned by their Deployment, so that it goes with
 * an uninstall. Resolves false if there is no controller to tell.
 */
export async function markUninstalled(cluster: Cluster, terms: DetachTerms): Promise<boolean> {
  const { api, scope } = cluster;
  const read = <T>(kind: typeof KINDS.Lease): Promise<T | undefined> =>
    api.call<T>({ path: pathOf(kind, scope.namespace, CONTROLLER_NAME) }).catch(unlessMissing);
  const data = { version: '1', terms: JSON.stringify(terms) };
  const [existing] = cluster.uninstallMarks.values();
  if (existing) return cluster.uninstallMarks.patch(existing.metadata, { data }).then(() => true);
  const uid = (await read<KubeObject>(KINDS.Deployment))?.metadata.uid;
  const renewedAt = Date.parse((await read<Lease>(KINDS.Lease))?.spec?.renewTime ?? '');
  const isRunElsewhere = Date.now() - renewedAt < LEASE_FRESH_MS;
  if (uid === undefined && !isRunElsewhere) return false;
  const ownerReferences =
    uid === undefined ? [] : [{ apiVersion: 'apps/v1', kind: 'Deployment', name: CONTROLLER_NAME, uid }];
  const mark = { metadata: { namespace: scope.namespace, name: RELEASED_NAME, ownerReferences }, data };
  // A namespace that is being deleted takes no new object, and has no controller for long.
  return cluster.uninstallMarks.create(mark).then(
    () => true,
    (error) => {
      if (hasStatus(error, 409)) return true;
      if (hasStatus(error, 404) || messageOf(error).includes('being terminated')) return false;
      throw error;
    },
  );
}

/** When the mark goes, the controller takes up its apps again only if it is itself still installed. */
export function followUninstallMark(cluster: Cluster, onChange: () => void): void {
  const path = pathOf(KINDS.Deployment, cluster.scope.namespace, CONTROLLER_NAME);
  const isInstalled = (): Promise<boolean> =>
    cluster.api.call<KubeObject>({ path }).then(
      ({ metadata }) => !metadata.deletionTimestamp,
      () => false,
    );
  cluster.uninstallMarks.onChange(async (now, before) => {
    if (!now && before?.metadata.ownerReferences?.length) {
      cluster.mayBeUninstalled = true;
      while (!(await isInstalled())) await sleep(RETRY_MS);
      cluster.mayBeUninstalled = false;
    }
    onChange();
  });
}
