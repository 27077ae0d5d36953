import { hourlyFigures, type Ledger } from '../../../status/index.js';
import { keyOf } from '../../api/objects.js';
import type { Cluster } from '../cluster/cluster.js';
import { hasPods } from '../cluster/workloads.js';
import type { TrackedWorkload } from './tracked-workload.js';

/** Tells the report what a workload uses and saves at present. */
export function account(tracked: TrackedWorkload, cluster: Cluster, ledger: Ledger): void {
  const { workload, primary } = tracked;
  if (!hasPods(workload)) return;
  const { namespace } = workload.metadata;
  const labelSources = [
    cluster.namespaces.get(`/${namespace}`)?.metadata.labels,
    workload.labels,
    cluster.services.get(keyOf(primary.app))?.metadata.labels,
  ];
  const perHour = hourlyFigures(
    workload.replicas,
    tracked.savingsOf(primary),
    primary.settings.replicaCostPerHour,
    workload.requests,
  );
  ledger.set(tracked.key, { namespace, labelSources, perHour }, Date.now(), primary.published.createdAt);
}
