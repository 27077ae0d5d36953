import { ANNOTATION_PREFIX } from '../../../settings/cluster-settings.js';
import { isWorker } from '../../record.js';
import type { Blocker } from '../../workloads/blockers.js';
import type { Cluster } from '../cluster/cluster.js';
import { isSuspendedByOwner, type Workload, workloadKey } from '../cluster/workloads.js';

// The order in which CronJobs sleep and wake among other workloads: after the web apps, and within the time of the databases.

const startsJobs = ({ adapter }: Workload): boolean => adapter.startsJobs === true;
const describe = ({ ref }: Workload): string => `the ${ref.kind} ${ref.name}`;
const noSleep = (reason: Blocker['reason'], message: string): Blocker[] => [{ reason, message, effect: 'no-sleep' }];

export function ownerBlockers(workload: Workload): Blocker[] {
  const message = 'its owner has suspended it, so no request wakes it. Resume it by hand';
  return isSuspendedByOwner(workload) ? noSleep('SuspendedByOwner', message) : [];
}

/** For a workload that runs, and is idle. */
export function suspensionBlockers(workload: Workload, cluster: Cluster): Blocker[] {
  const { metadata, suspension } = workload;
  if (workload.trouble) return noSleep('Unhealthy', `${workload.trouble}. Wait until its operator reports it healthy`);
  if (!suspension) return [];
  const running = cluster.groupOf(workload).filter(({ replicas }) => replicas > 0);
  if (startsJobs(workload)) {
    const web = running.find((one) => cluster.environments.profileOf(one).role === 'web');
    return web ? noSleep('ClientsRunning', `${describe(web)} is awake. This ends once that is at zero`) : [];
  }
  if (workload.hangsSync && workload.managingTool === 'argo-cd')
    return noSleep(
      'SyncWouldHang',
      `a sync of Argo CD that has waves or hooks would wait for it for ever. Put the annotation ${workload.hangsSync} into its manifest, so that each sync wakes it`,
    );
  if (cluster.environments.profileOf(workload).role !== 'data-store') return [];
  const client = running.find(startsJobs);
  if (client) return noSleep('ClientsRunning', `${describe(client)} could still start a Job, and is suspended first`);
  // Without an opted-in Service, no connection wakes it. A CronJob that refuses to be suspended may well need it.
  const records = cluster.recordsByWorkload(workloadKey(metadata.namespace, workload.ref));
  if (records.some(({ app, settings }) => app && !isWorker(app) && settings?.safetyNet)) return [];
  const stranger = cluster.workloads
    .in(metadata.namespace)
    .find((one) => startsJobs(one) && !one.suspension?.suspendedBy && (!one.isOptedOut || one.choice === false));
  const key = `${ANNOTATION_PREFIX}suspend-while-asleep`;
  return stranger
    ? noSleep(
        'CronJobCannotWake',
        `a Job of ${describe(stranger)} could not wake it. Opt the database's Service in; have that CronJob suspended too, by ${key} or wake-with; or give it ${ANNOTATION_PREFIX}enabled: "false" if it does not use this database`,
      )
    : [];
}

/** For a workload that sleeps, and is to wake. A CronJob makes up for its last missed run at once. */
export function resumeBlockers(workload: Workload, cluster: Cluster): Blocker[] {
  const store = (startsJobs(workload) ? cluster.groupOf(workload) : []).find(
    (one) => one.ready === 0 && cluster.environments.profileOf(one).role === 'data-store',
  );
  const message = store && `a Job could need ${describe(store)}, which is not ready yet`;
  return message ? [{ reason: 'DataStoreStarting', message, effect: 'no-wake' }] : [];
}
