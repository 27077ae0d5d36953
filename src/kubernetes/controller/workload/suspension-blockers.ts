import { ANNOTATION_PREFIX } from '../../../settings/cluster-settings.js';
import type { Blocker } from '../../workloads/blockers.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Workload } from '../cluster/workloads.js';

// The order in which CronJobs sleep and wake among other workloads: after the web apps, and within the time of the databases.

const isCronJob = ({ ref }: Workload): boolean => ref.kind === 'CronJob';
const describe = ({ ref }: Workload): string => `the ${ref.kind} ${ref.name}`;
const noSleep = (reason: Blocker['reason'], message: string): Blocker[] => [{ reason, message, effect: 'no-sleep' }];

/** For a workload that runs, and is idle. */
export function suspensionBlockers(workload: Workload, cluster: Cluster): Blocker[] {
  const { metadata, suspension } = workload;
  if (!suspension) return [];
  const running = cluster.groupOf(workload).filter(({ replicas }) => replicas > 0);
  if (isCronJob(workload)) {
    const web = running.find((one) => cluster.environments.profileOf(one).role === 'web');
    return web ? noSleep('ClientsRunning', `${describe(web)} is awake. This ends once that is at zero`) : [];
  }
  if (suspension.hangsSync && workload.managingTool === 'argo-cd')
    return noSleep(
      'SyncWouldHang',
      `a sync of Argo CD that has waves or hooks would wait for it for ever. Put the annotation ${suspension.hangsSync} into its manifest, so that each sync wakes it`,
    );
  if (suspension.trouble)
    return noSleep('Unhealthy', `${suspension.trouble}. Wait until its operator reports it healthy`);
  const client = running.find(isCronJob);
  if (client) return noSleep('ClientsRunning', `${describe(client)} could still start a Job, and is suspended first`);
  // It has no safety net, so no connection wakes it. A CronJob that refuses to be suspended may well need it.
  const stranger = cluster.workloads
    .in(metadata.namespace)
    .find(
      (one) => isCronJob(one) && !one.suspension?.suspendedBy && (!one.isOptedOut || one.suspension?.choice === false),
    );
  const key = `${ANNOTATION_PREFIX}suspend-while-asleep`;
  return stranger
    ? noSleep(
        'CronJobCannotWake',
        `a Job of ${describe(stranger)} could not wake it. Have that suspended too, by ${key} or wake-with; or give it ${ANNOTATION_PREFIX}enabled: "false" if it does not use this database`,
      )
    : [];
}

/** For a workload that sleeps, and is to wake. A CronJob makes up for its last missed run at once. */
export function resumeBlockers(workload: Workload, cluster: Cluster): Blocker[] {
  const store = (isCronJob(workload) ? cluster.groupOf(workload) : []).find(
    (one) => one.ready === 0 && cluster.environments.profileOf(one).role === 'data-store',
  );
  const message = store && `a Job could need ${describe(store)}, which is not ready yet`;
  return message ? [{ reason: 'DataStoreStarting', message, effect: 'no-wake' }] : [];
}
