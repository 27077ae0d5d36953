import { controllerOf, type KubeObject } from '../api/objects.js';
import type { Pod, Slices } from '../pods.js';
import { type AppRecord, backendKeyOf, type WorkloadRef } from '../record.js';

// A Service selects by labels, so it may also list a Job's pod, a DaemonSet's or a bare one. Those are no replicas.

/** A ReplicaSet's hash is a 32-bit number in these ten characters, and five random ones follow it. */
const REPLICA_SET_SUFFIX = '[4-9bcdf]{6,10}-[a-z0-9]{5}';

/** An app's pods, as its Service lists them, without those that are no replicas. */
export function replicasOf(slices: Slices, app: AppRecord, addressType?: string): Pod[] {
  return slices.pods(backendKeyOf(app), addressType).filter((pod) => isReplica(pod, app));
}

export function readyReplicasOf(slices: Slices, app: AppRecord): number {
  return replicasOf(slices, app).filter(({ isReady }) => isReady).length;
}

/**
 * An EndpointSlice does not say who owns a pod, so a controller looks that up, and lists the others in the record.
 * Until it has, or with no controller, a pod is left out only if neither its name nor any port fits.
 */
export function isReplica(pod: Pod, app: Pick<AppRecord, 'workload' | 'foreignPods'> | undefined): boolean {
  const { workload, foreignPods } = app ?? {};
  if (foreignPods?.includes(pod.id)) return false;
  return pod.ports.size > 0 || !workload || isNamedAsReplica(pod.name, workload);
}

/** False proves nothing: a long name is cut, and an adopted ReplicaSet keeps its own. */
export function isNamedAsReplica(podName: string, workload: WorkloadRef): boolean {
  return new RegExp(`^${podNamePattern(workload)}$`).test(podName);
}

/** A regular expression. Of its special characters, a name can hold only the dot. */
export function podNamePattern({ kind, name }: WorkloadRef): string {
  return `${name.replaceAll('.', '[.]')}-${kind === 'StatefulSet' ? '[0-9]+' : REPLICA_SET_SUFFIX}`;
}

/** Any workload's, since a canary Deployment behind the same Service must keep its share of the traffic. */
export function isWorkloadPod({ metadata }: KubeObject): boolean {
  return ['ReplicaSet', 'StatefulSet'].includes(controllerOf(metadata)?.kind ?? '');
}
