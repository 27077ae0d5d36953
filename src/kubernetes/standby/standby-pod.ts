import { z } from 'zod';
import { amountOf, RESOURCE_NAMES, type Requests, type ResourceName } from '../../settings/resources.js';
import { parseJson } from '../../support/json.js';
import { identityOf, type KubeObject, type PodContainer, type RawPod } from '../api/objects.js';
import { WORKLOAD_REF } from '../kinds/adapters.js';
import { isSidecar, podRequests, type Resources, requestOf } from '../workloads/requests.js';

export const STANDBY_ANNOTATION = 'wakegate.dev/original-requests';

/** It is on the pod itself, so that it lasts exactly as long as there is something to undo. */
const STANDBY_MARK = z.object({
  version: z.literal(1),
  workload: WORKLOAD_REF,
  /** When the standby began, in milliseconds since the epoch. */
  since: z.number(),
  /** By container, the requests that were lowered, as they were before. */
  requests: z.record(z.string(), z.object({ cpu: z.string(), memory: z.string() }).partial()),
  /** The pod's own deletion cost, if it had one. */
  deletionCost: z.string().optional(),
});

export type StandbyMark = z.infer<typeof STANDBY_MARK>;

/** A new value for one request of one container. */
export interface RequestChange {
  readonly container: PodContainer;
  readonly resource: ResourceName;
  /** The request's place in the pod, as a JSON pointer. */
  readonly path: string;
  readonly to: string;
}

/** A pod that has the standby label. */
export interface StandbyPod extends KubeObject {
  /** Missing if it is damaged, or of a later version. Such a pod is left alone. */
  readonly mark: StandbyMark | undefined;
  readonly isTerminating: boolean;
  readonly isReady: boolean;
  /** `shrunk` by its spec; `growing` while the kubelet has yet to grant what the spec asks for again. */
  readonly size: 'shrunk' | 'growing' | 'full';
  /** What makes its spec full-size again. */
  readonly growth: readonly Pick<RequestChange, 'path' | 'to'>[];
  /** Why the kubelet does not let it grow. */
  readonly noRoom: string | undefined;
  /** What the scheduler can give to other pods. */
  readonly givenBack: Resources;
}

export function standbyMarkOf({ metadata }: KubeObject): StandbyMark | undefined {
  return parseJson(STANDBY_MARK, metadata.annotations?.[STANDBY_ANNOTATION]);
}

export function readStandbyPod(pod: RawPod): StandbyPod {
  const { metadata, spec, status } = pod;
  const mark = standbyMarkOf(pod);
  const originalsOf = ({ name = '' }: PodContainer): Requests => mark?.requests[name] ?? {};
  const grantsOf = ({ name }: PodContainer, resource: ResourceName): number[] =>
    [...(status?.containerStatuses ?? []), ...(status?.initContainerStatuses ?? [])]
      .filter((one) => one.name === name)
      .flatMap(({ allocatedResources, resources }) => [allocatedResources?.[resource], resources?.requests?.[resource]])
      .flatMap((quantity) => (quantity === undefined ? [] : [amountOf(quantity)]));
  const originals = changesTo(pod, originalsOf);
  // A request that somebody else has raised above the original stays theirs.
  const growth = originals.filter(({ container, resource, to }) => requestOf(container, resource) < amountOf(to));
  const isGranted = originals.every(
    ({ container, resource, to }) => Math.min(...grantsOf(container, resource)) >= amountOf(to),
  );
  const size = growth.length > 0 ? 'shrunk' : isGranted ? 'full' : 'growing';
  const condition = (wanted: string): { reason?: string; message?: string } | undefined =>
    status?.conditions?.find(({ type, status: value }) => type === wanted && value === 'True');
  const pending = size === 'growing' ? condition('PodResizePending') : undefined;
  const full = podRequests(spec, (one, name) => Math.max(requestOf(one, name), amountOf(originalsOf(one)[name])));
  const held = podRequests(spec, (one, name) => Math.max(requestOf(one, name), ...grantsOf(one, name)));
  return {
    metadata: identityOf(metadata),
    mark,
    isTerminating: metadata.deletionTimestamp !== undefined || ['Failed', 'Succeeded'].includes(status?.phase ?? ''),
    isReady: condition('Ready') !== undefined,
    size,
    growth: growth.map(({ path, to }) => ({ path, to })),
    noRoom: pending && (pending.message || pending.reason || 'the resize is pending'),
    givenBack: { cores: Math.max(0, full.cores - held.cores), gib: Math.max(0, full.gib - held.gib) },
  };
}

/** The requests that are above those of a standby. None is raised, and none is added. */
export function shrinkingOf(pod: RawPod, requests: Requests): RequestChange[] {
  return changesTo(pod, () => requests).filter(
    ({ container, resource, to }) => amountOf(container.resources?.requests?.[resource]) > amountOf(to),
  );
}

/** For the containers that can be resized, which leaves out the init containers that have ended. */
function changesTo({ spec }: RawPod, requestsOf: (container: PodContainer) => Requests): RequestChange[] {
  return (['containers', 'initContainers'] as const).flatMap((list) =>
    (spec?.[list] ?? []).flatMap((container, index) =>
      (list === 'containers' || isSidecar(container) ? RESOURCE_NAMES : []).flatMap((resource) => {
        const to = requestsOf(container)[resource];
        return to ? [{ container, resource, path: `/spec/${list}/${index}/resources/requests/${resource}`, to }] : [];
      }),
    ),
  );
}
