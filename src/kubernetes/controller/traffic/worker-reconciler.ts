import type { Named } from '../../api/objects.js';
import type { AppRecord } from '../../record.js';
import { UNMARKING } from '../../suspension/suspension.js';
import type { Cluster, Worker } from '../cluster/cluster.js';
import type { EventRecorder } from '../cluster/event-recorder.js';
import type { Workload } from '../cluster/workloads.js';
import { dropFieldClaims } from './field-claims.js';
import { publish } from './publish.js';

/** Gives a workload that has no Service a record with no ports. It is then scaled, shown and released as any app is. */
export async function reconcileWorker(
  app: Named,
  worker: Worker,
  cluster: Cluster,
  recorder: EventRecorder,
): Promise<undefined> {
  await publish(resolveWorker(app, worker, cluster), cluster, recorder);
  await dropStaleMark(worker.workload, cluster);
  await dropFieldClaims(app, worker.workload.ref, cluster);
}

/** Or a later suspension by its owner would be taken for ours. */
export async function dropStaleMark({ metadata, ref, suspension }: Workload, cluster: Cluster): Promise<void> {
  const patch = { metadata: { ...UNMARKING, resourceVersion: metadata.resourceVersion } };
  if (suspension?.hasStaleMark) await cluster.workloads.informerOf(ref)?.patch(metadata, patch);
}

export function resolveWorker(app: Named, { workload, primaries }: Worker, cluster: Cluster): AppRecord {
  const { namespace, name } = app;
  const cooldownMs = Math.max(...primaries.map(({ cooldownPeriod }) => cooldownPeriod));
  const cost = cluster.namespaces.defaultsIn(namespace)?.get('replica-cost-per-hour');
  return {
    namespace,
    name,
    annotations: {
      enabled: 'true',
      'safety-net': 'false',
      'cooldown-period': `${cooldownMs}ms`,
      ...(primaries.some(({ wakeOnDeploy }) => !wakeOnDeploy) && { 'wake-on-deploy': 'false' }),
      ...(cost && { 'replica-cost-per-hour': cost }),
    },
    backend: name,
    selector: {},
    addressType: 'IPv4',
    ports: [],
    claims: [],
    workload: workload.ref,
    originalReplicas:
      cluster.published(app)?.app?.originalReplicas ??
      (workload.replicas || cluster.markedCount(namespace, workload.ref)),
    recreateGraceMs: workload.recreateGraceMs,
    scaler: cluster.scalerOf(namespace, workload.ref)?.summary,
    probes: [],
    problems: [],
    obstacles: [],
    isWiring: false,
  };
}
