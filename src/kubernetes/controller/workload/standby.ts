import type { Decision } from '../../../scaling/index.js';
import { printable } from '../../../support/text.js';
import { forbidsStandby } from '../../standby/blockers.js';
import { type Blocker, describeBlocker } from '../../workloads/blockers.js';
import type { Action, Observed, Phase, Standby, State } from './state.js';

// The lifecycle of `sleep-by: shrink`. Whether a pod is shrunk is read from the pod, so a new leader needs no memory of it.

export interface Verdict {
  readonly decision: Decision;
  readonly blockers: readonly Blocker[];
  /** The count that is due, if it may be set only after an inspection. */
  readonly toInspect: number | undefined;
  /** Whether that count is the one pod of a standby. */
  readonly isForStandby?: boolean;
}

/** By then the ReplicaSet has stopped the pod, or has chosen another. */
const REPLACEMENT_LIMIT_MS = 30_000;

/** Whether all but its load allows a standby to go on. */
export function isShrunk({ workload, ready, standby }: Observed): boolean {
  const { requests, pod, blockers } = standby;
  return (
    pod?.size === 'shrunk' && requests !== undefined && blockers.length === 0 && workload.replicas === 1 && ready > 0
  );
}

/** Whether an idle workload is to go to zero, and not to a standby. */
export function isStopDue({ idleSince }: State, { standby }: Observed, now: number): boolean {
  const idleMs = Math.max(now - (idleSince ?? now), standby.pod?.size === 'shrunk' ? standby.ageMs : 0);
  return standby.requests === undefined || idleMs >= standby.stopAfterMs;
}

export function followStandby(before: State, observed: Observed, now: number): State {
  const { demand, standby } = observed;
  const { phase } = before;
  const isIdle = demand ? demand.idleBecause !== undefined : before.idleSince !== undefined || phase.name === 'standby';
  const idleSince = isIdle ? (before.idleSince ?? now) : undefined;
  const state = {
    ...before,
    idleSince,
    noRoom: describeNoRoom(observed),
    pauses: withoutStaleFailures(before, standby, isIdle),
  };
  if (phase.name === 'replacing') return { ...state, phase: followReplacement(phase, observed, isIdle, now) };
  if (!['awake', 'intercepting', 'standby'].includes(phase.name)) return state;
  if (isIdle && isShrunk(observed)) return { ...state, phase: { name: 'standby' } };
  // The cooldown begins here.
  if (phase.name === 'standby') return { ...state, phase: { name: 'awake' }, activeAt: now, idleSince: undefined };
  if (isIdle || !standby.pod?.noRoom || !observed.isReplaceable) return state;
  return { ...state, phase: { name: 'replacing', pod: standby.pod.metadata.uid, isRelieved: false } };
}

function describeNoRoom({ standby: { pod }, isReplaceable }: Observed): string | undefined {
  if (!pod?.noRoom) return undefined;
  const outlook = isReplaceable
    ? 'a full-size pod has replaced it'
    : 'its node has room, as no second pod may take its place';
  return `the pod ${pod.metadata.name} has no room to grow back: ${printable(pod.noRoom)}. It keeps serving until ${outlook}`;
}

/** A write that is no longer due would otherwise stay in the status as a problem. */
function withoutStaleFailures({ pauses, phase }: State, { pod }: Standby, isIdle: boolean): State['pauses'] {
  const isRestoring = pod !== undefined && phase.name !== 'standby';
  return {
    ...pauses,
    shrink: isIdle && pod?.size !== 'shrunk' ? pauses.shrink : undefined,
    restore: isRestoring ? pauses.restore : undefined,
  };
}

function followReplacement(
  phase: Extract<Phase, { name: 'replacing' }>,
  observed: Observed,
  isIdle: boolean,
  now: number,
): Phase {
  const { workload, ready, standby } = observed;
  const { pod } = standby;
  if (pod?.metadata.uid !== phase.pod || !observed.isReplaceable) return { name: 'awake' };
  if (phase.last) return now - phase.last.since < REPLACEMENT_LIMIT_MS ? phase : { name: 'awake' };
  if (!observed.demand) return phase;
  const isRelieved =
    workload.replicas === replacingCount(observed.demand.replicas, observed) &&
    ready + Number(!pod.isReady) >= workload.replicas &&
    workload.isStatusCurrent &&
    !workload.isRollingOut;
  // Once the extra pod serves, it is too late to stop that one instead.
  return isRelieved || (pod.size === 'growing' && !isIdle) ? { ...phase, isRelieved } : { name: 'awake' };
}

/** An autoscaler starts from the current count, so one more than its own would grow at every tick. */
function replacingCount(asked: number, { isAutoscaled }: Observed): number {
  return isAutoscaled ? Math.max(2, asked) : asked + 1;
}

export function withReplacement(asked: Decision, { phase }: State, observed: Observed): Decision {
  if (phase.name !== 'replacing') return asked;
  const replicas =
    phase.last?.replicas ?? (observed.demand ? replacingCount(asked.replicas, observed) : asked.replicas);
  return { replicas, reason: 'a full-size pod is replacing the shrunk one' };
}

/** For an idle workload that is not to be stopped now. `known` are the blockers that need no inspection. */
export function decideStandby(state: State, observed: Observed, known: readonly Blocker[], now: number): Verdict {
  const { workload, demand, scaler, standby } = observed;
  const current = workload.replicas;
  const idleBecause = demand?.idleBecause ?? '';
  if (state.phase.name === 'standby') {
    const blockers = isStopDue(state, observed, now) ? known : [];
    const reason = blockers[0] ? describeBlocker(blockers[0]) : idleBecause;
    return { decision: { replicas: current, reason }, blockers, toInspect: undefined };
  }
  const applies = (blocker: Blocker): boolean => forbidsStandby(blocker, current);
  const standing = [...standby.blockers, ...known.filter(applies)];
  const toInspect = standing.length === 0 && (current === 1 || !scaler) ? 1 : undefined;
  const inspected = state.inspection?.replicas === 1 && toInspect === 1 ? state.inspection.blockers : [];
  const blockers = [...standing, ...inspected.filter(applies)];
  const why = blockers[0] ? describeBlocker(blockers[0]) : `${scaler?.kind} ${scaler?.name} sets the replica count`;
  const isDue = blockers.length === 0 && toInspect === 1;
  const decision = isDue ? { replicas: 1, reason: idleBecause } : { replicas: current, reason: why };
  return { decision, blockers, toInspect, isForStandby: true };
}

/** The next step back to an ordinary pod. One that has failed waits its turn, and holds up nothing else. */
export function restoreAction(
  { phase, pauses }: State,
  { workload, standby }: Observed,
  now: number,
): Action | undefined {
  const { pod } = standby;
  const isDue = ['waking', 'awake', 'intercepting'].includes(phase.name) && workload.replicas > 0;
  return pod && pod.size !== 'growing' && isDue && now >= (pauses.restore?.until ?? now)
    ? { kind: 'restore', pod }
    : undefined;
}

/** It stays in the record after the pod has gone, since a proxy may hear of that later. */
export function replacedPodToStore(
  { phase }: State,
  { standby }: Observed,
  stored: string | undefined,
): string | undefined {
  if (phase.name === 'replacing' && phase.isRelieved) return phase.pod;
  return standby.pod?.metadata.uid === stored ? undefined : stored;
}
