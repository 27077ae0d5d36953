import { isSameWorkload, workloadNamedBy } from '../../../settings/workload-names.js';
import type { Named } from '../../api/objects.js';
import { lastingSelector } from '../../interception/selector.js';
import { adapterOf } from '../../kinds/adapters.js';
import { type AppRecord, isDraining, isPaused } from '../../record.js';
import { type Restore, recentRestoreIn, restoredCount, restoreIn, restoreOf } from '../../restore-mark.js';
import type { Cluster } from '../cluster/cluster.js';
import { isSelected, type Workload, workloadKey } from '../cluster/workloads.js';
import type { Fronted } from './resolve.js';

/** The replica count that a workload gets back. */
export interface Count {
  readonly workload: Workload;
  /** It may be too early: a write of 0 can be on its way, or a CronJob's database is not ready. */
  readonly mustWait: boolean;
  choose(current: number): number;
}

/** The object that a worker's name stands for, unless only a Service's record has it. */
export function suspendableOf(app: Named, cluster: Cluster): Workload | undefined {
  const ref = workloadNamedBy(app.name);
  const workload = ref && cluster.workload(app.namespace, ref);
  if (!workload?.suspension) return undefined;
  const records = cluster.recordsByWorkload(workloadKey(app.namespace, workload.ref));
  return records.length === 0 || cluster.published(app) ? workload : undefined;
}

/** The workloads that the app had and that `record` no longer names. With no record, the app is being detached. */
export function countsToRestore(app: Named, record: AppRecord | undefined, cluster: Cluster): Count[] {
  const { namespace } = app;
  const published = cluster.published(app);
  if (record && (!published?.sleep || !hasOtherWorkload(published.app, record, cluster))) return [];
  const suspendable = suspendableOf(app, cluster);
  if (suspendable?.isDeleting === false)
    return [{ workload: suspendable, mustWait: awaitsDatabase(suspendable, cluster), choose: () => 1 }];
  const restore = restoreOf(published, cluster.frontOf(app));
  // With a record, each dependency has one too, and is restored by that.
  const companions = published ? [] : (restore?.companions ?? []).map((one) => ({ ...one, atLeast: 0 }));
  const selector = cluster.services.get(`${namespace}/${restore?.backend}`)?.spec.selector;
  const { tracksZero, scaled } = published?.sleep ?? {};
  return [...companions, ...(restore ? [restore] : [])].flatMap((one) => {
    const workload = one.workload && cluster.workload(namespace, one.workload);
    if (!workload || workload.isDeleting || isPaused(cluster.scalerOf(namespace, workload.ref)?.summary, 'out'))
      return [];
    if (workload.suspension)
      return [{ workload, mustWait: record !== undefined && isDraining(published?.sleep), choose: () => 1 }];
    // While the Service selects the workload, a request would have woken it from its owner's 0 too.
    const hasClients = !record && selector !== undefined && isSelected(workload, lastingSelector(selector));
    const keepsZero = tracksZero && !scaled?.includes(0) && !hasClients;
    const choose = (current: number): number => (current === 0 && keepsZero ? 0 : restoredCount(one, current));
    return [{ workload, mustWait: record !== undefined && isDraining(published?.sleep), choose }];
  });
}

/** A Deployment that only lends its template to a Rollout is the same workload, and is meant to stay at zero. */
export function hasOtherWorkload(before: AppRecord | undefined, record: AppRecord, cluster: Cluster): boolean {
  const former = before?.workload && cluster.workload(record.namespace, before.workload);
  const refs = [before?.workload, former && cluster.workloads.effective(former)];
  return before?.workload !== undefined && !refs.some((ref) => isSameWorkload(ref, record.workload));
}

/** A CronJob makes up for its last missed run at once, and that may need a database. */
function awaitsDatabase({ adapter, metadata, replicas }: Workload, cluster: Cluster): boolean {
  const isStarting = (one: Workload): boolean =>
    one.ready === 0 &&
    (one.replicas > 0 || (cluster.isUninstalled && (one.suspension !== undefined || cluster.isKnown(one)))) &&
    !one.isOptedOut &&
    cluster.environments.profileOf(one).role === 'data-store';
  return adapter.startsJobs === true && replicas === 0 && cluster.workloads.in(metadata.namespace).some(isStarting);
}

/** What a detach would restore, with the workloads that wake with the app and have no front Service of their own. */
export function restoreMarkOf({ record, settings }: Fronted, cluster: Cluster): Restore | undefined {
  const { namespace } = record;
  const front = cluster.frontOf(record);
  const own = (!record.workload && restoreIn(front)) || restoreOf(cluster.published(record));
  const named = settings.wakeWith.flatMap((name) => {
    const written = workloadNamedBy(name);
    const workload = written && cluster.workloads.refOf(written);
    // A suspended object carries a mark of its own.
    if (!workload || adapterOf(workload).suspend) return [];
    const replicas =
      restoreOf(cluster.published({ namespace, name }))?.replicas ?? cluster.markedCount(namespace, workload);
    return replicas ? [{ workload, replicas }] : [];
  });
  // After a restore from a backup, some have not come back yet.
  const awaited = (recentRestoreIn(front)?.companions ?? []).filter(
    ({ workload }) =>
      !cluster.workload(namespace, workload) && !named.some((one) => isSameWorkload(one.workload, workload)),
  );
  const companions = [...named, ...awaited];
  return own && companions.length > 0 ? { ...own, companions } : own;
}
