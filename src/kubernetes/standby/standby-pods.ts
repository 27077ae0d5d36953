import type { Requests } from '../../settings/resources.js';
import type { ApiClient } from '../api/client.js';
import { Informer, type Namespaces } from '../api/informer.js';
import { KINDS, pathOf } from '../api/kinds.js';
import { listAll } from '../api/list.js';
import type { Metadata, RawPod } from '../api/objects.js';
import type { Connection } from '../api/reflector.js';
import type { WorkloadRef } from '../kinds/adapters.js';
import { DELETION_COST_ANNOTATION, LABELS } from '../names.js';
import {
  type RequestChange,
  readStandbyPod,
  STANDBY_ANNOTATION,
  type StandbyMark,
  type StandbyPod,
  shrinkingOf,
  standbyMarkOf,
} from './standby-pod.js';

const SELECTOR = { labelSelector: `${LABELS.standby}=true` };
/**
 * If the pod cannot grow back and is replaced, it is the one that the ReplicaSet stops. With a far lower cost, Karpenter would
 * take its node for empty.
 */
const STANDBY_COST = '-1000';

/** Asks the API server. With no namespace, it lists them all. */
export async function listStandbyPods(api: ApiClient, namespace: string | undefined): Promise<StandbyPod[]> {
  const pods = await listAll<RawPod>(api, pathOf(KINDS.Pod, namespace), SELECTOR);
  return pods.map(readStandbyPod).filter(({ mark, isTerminating }) => mark && !isTerminating);
}

/**
 * The pods in standby. A pod is marked before it is shrunk, and unmarked after it has grown, each on condition that it has
 * not changed meanwhile. So whatever fails in between, a shrunk pod can be found.
 */
export class StandbyPods extends Informer<RawPod, StandbyPod> {
  constructor(connection: Connection, namespaces: Namespaces) {
    super(connection, { kind: KINDS.Pod, ...SELECTOR, trim: readStandbyPod }, namespaces);
  }

  /** A dry run. It rejects as `shrink` would. */
  async tryShrinking(pod: RawPod, requests: Requests): Promise<void> {
    const path = `${pathOf(KINDS.Pod, pod.metadata.namespace, pod.metadata.name)}/resize`;
    const body = resizePatch(pod.metadata, shrinkingOf(pod, requests));
    await this.api.call({ method: 'PATCH', path, query: { dryRun: 'All' }, body });
  }

  async shrink(pod: RawPod, workload: WorkloadRef, requests: Requests): Promise<void> {
    const { resourceVersion, annotations: own } = pod.metadata;
    const changes = shrinkingOf(pod, requests);
    const earlier = standbyMarkOf(pod);
    const originals = { ...earlier?.requests };
    for (const { container, resource } of changes) {
      const { name = '', resources } = container;
      originals[name] = { [resource]: resources?.requests?.[resource], ...originals[name] };
    }
    const deletionCost = earlier ? earlier.deletionCost : own?.[DELETION_COST_ANNOTATION];
    const mark: StandbyMark = { version: 1, workload, since: Date.now(), requests: originals, deletionCost };
    const annotations = { [STANDBY_ANNOTATION]: JSON.stringify(mark), [DELETION_COST_ANNOTATION]: STANDBY_COST };
    const { metadata } = await this.patch(pod.metadata, {
      metadata: { resourceVersion, labels: { [LABELS.standby]: 'true' }, annotations },
    });
    await this.patch(metadata, resizePatch(metadata, changes), 'resize');
  }

  async unmark({ metadata, mark }: StandbyPod): Promise<void> {
    const annotations = { [STANDBY_ANNOTATION]: null, [DELETION_COST_ANNOTATION]: mark?.deletionCost ?? null };
    await this.patch(metadata, {
      metadata: { resourceVersion: metadata.resourceVersion, labels: { [LABELS.standby]: null }, annotations },
    });
  }

  /** Takes the next step back to an ordinary pod, unless that is the kubelet's. */
  async restore(pod: StandbyPod): Promise<void> {
    if (pod.size === 'shrunk') await this.patch(pod.metadata, resizePatch(pod.metadata, pod.growth), 'resize');
    else if (pod.size === 'full') await this.unmark(pod);
  }
}

function resizePatch({ resourceVersion }: Metadata, changes: readonly Pick<RequestChange, 'path' | 'to'>[]): object[] {
  return [{ path: '/metadata/resourceVersion', to: resourceVersion }, ...changes].map(({ path, to }) => ({
    op: 'replace',
    path,
    value: to,
  }));
}
