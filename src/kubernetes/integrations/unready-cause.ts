import type { ContainerStatus, RawPod } from '../api/objects.js';

// Why a workload has no ready pod, from what the scheduler, the kubelet and the autoscalers of nodes have written.

export interface RawEvent {
  readonly reason?: string;
  readonly message?: string;
  readonly involvedObject: { readonly kind?: string; readonly name?: string };
  readonly lastTimestamp?: string | null;
  readonly eventTime?: string | null;
}

export interface UnreadyCause {
  /** It stays the same while the details change. */
  readonly kind: string;
  readonly detail: string | undefined;
}

const PULL_FAILURES = ['ErrImagePull', 'ImagePullBackOff', 'InvalidImageName', 'ErrImageNeverPull'];
const SETUP_FAILURES = ['CreateContainerConfigError', 'CreateContainerError', 'RunContainerError'];
/** By the cluster autoscaler, and by Karpenter. */
const NODE_COMING = ['TriggeredScaleUp', 'Nominated'];

export const AWAITS_NODE = 'waiting for a new node';
export const FREE_LOST_NODE =
  'If that node is off for good, delete its Node, or give it the taint node.kubernetes.io/out-of-service';

export function describeStranded({ metadata, spec }: RawPod): string {
  return `the pod ${metadata.name} is on the node ${spec?.nodeName}, which is not ready`;
}

/** For a workload whose controller could not create a pod. */
export function causeOfRefusal(message: string): UnreadyCause {
  if (/exceeded quota|failed quota/.test(message)) return { kind: 'a quota refuses its pod', detail: message };
  if (/service ?account.*not found/.test(message)) return { kind: 'its service account is missing', detail: message };
  return { kind: 'admission refuses its pod', detail: message };
}

/** `events` are the pod's own. */
export function causeIn({ spec, status = {} }: RawPod, events: readonly RawEvent[]): UnreadyCause {
  const latest = (...reasons: string[]): RawEvent | undefined =>
    latestOf(events.filter(({ reason = '' }) => reasons.includes(reason)));
  const scheduling = status.conditions?.find(({ type }) => type === 'PodScheduled');
  if (scheduling?.status === 'False') {
    const coming = latest(...NODE_COMING, 'NotTriggerScaleUp');
    return coming && NODE_COMING.includes(coming.reason ?? '')
      ? { kind: AWAITS_NODE, detail: coming.message }
      : { kind: 'its pod is unschedulable', detail: scheduling.message };
  }
  const containers = [...(status.initContainerStatuses ?? []), ...(status.containerStatuses ?? [])];
  const [broken] = containers.filter(({ ready }) => !ready).flatMap((container) => faultOf(container) ?? []);
  const probe = latest('Unhealthy');
  // The kubelet kills a container for a failing startup or liveness probe, which then looks like a crash.
  if (
    probe &&
    (!broken || (/^(Startup|Liveness)/.test(probe.message ?? '') && /code (0|137|143)$/.test(broken.detail ?? '')))
  )
    return { kind: 'a probe fails', detail: probe.message };
  if (broken) return broken;
  const setup =
    status.phase === 'Pending'
      ? latest('FailedMount', 'FailedAttachVolume', 'FailedCreatePodSandBox', 'Pulling', 'Pulled')
      : undefined;
  if (setup?.reason === 'Pulling') return { kind: 'its image is being pulled', detail: setup.message };
  if (setup && setup.reason !== 'Pulled') return { kind: 'its pod cannot be set up', detail: setup.message };
  if (status.phase === 'Running') return { kind: 'its pod runs, but is not ready yet', detail: undefined };
  return { kind: 'its pod has not started yet', detail: spec?.nodeName && `it is on the node ${spec.nodeName}` };
}

export function timeOf({ lastTimestamp, eventTime }: RawEvent): number {
  return Date.parse(lastTimestamp ?? eventTime ?? '') || 0;
}

/** Times are in whole seconds, so of equals the later in the list is taken. */
export function latestOf(events: readonly RawEvent[]): RawEvent | undefined {
  return events.toSorted((a, b) => timeOf(a) - timeOf(b)).at(-1);
}

function faultOf({ name, state, lastState }: ContainerStatus): UnreadyCause | undefined {
  const { reason = '', message } = state?.waiting ?? {};
  if (PULL_FAILURES.includes(reason)) return { kind: 'its image cannot be pulled', detail: message ?? reason };
  if (SETUP_FAILURES.includes(reason)) return { kind: 'its container cannot be created', detail: message ?? reason };
  const ended = state?.terminated ?? lastState?.terminated;
  if (ended?.reason === 'OOMKilled') return { kind: 'out of memory', detail: `the container ${name} was killed` };
  return ended && { kind: 'crash loop', detail: `the container ${name} exited with code ${ended.exitCode}` };
}
