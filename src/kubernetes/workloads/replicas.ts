import { controllerOf, type KubeObject } from '../api/objects.js';
import { adapterOf, type WorkloadRef } from '../kinds/adapters.js';
import type { Pod, Slices } from '../pods.js';
import { type AppRecord, backendKeyOf } from '../record.js';

// A Service selects by labels, so it may also list a Job's pod, a DaemonSet's or a bare one. Those are no replicas.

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
export function podNamePattern(workload: WorkloadRef): string {
  return workload.name.replaceAll('.', '[.]') + adapterOf(workload).podSuffix;
}

/**
 * Any workload's, since a canary Deployment behind the same Service must keep its share of the traffic.
 * An operator may give its pods any owner, or none.
 */
export function isWorkloadPod({ metadata }: KubeObject, workload?: WorkloadRef): boolean {
  const owner = controllerOf(metadata)?.kind ?? '';
  if (workload?.definition) return !['Job', 'DaemonSet'].includes(owner);
  return ['ReplicaSet', 'StatefulSet', workload?.kind].includes(owner);
}

/** For a pod that the workload's selector matches. */
export function isPodOf(workload: WorkloadRef, pod: KubeObject): boolean {
  const owner = controllerOf(pod.metadata);
  const isSiblings = workload.definition !== undefined && owner?.kind === workload.kind && owner.name !== workload.name;
  return isWorkloadPod(pod, workload) && !isSiblings;
}
