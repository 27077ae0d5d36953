import { isSameJson } from '../../../support/json.js';
import { isNewer } from '../../api/objects.js';
import type { DrainMark, SleepRecord } from '../../record.js';
import { withIntent } from './baseline.js';
import { isStarting } from './blockers.js';
import { decide } from './decision.js';
import { eventsBetween } from './events.js';
import { cancelDrain, withOutcome } from './outcome.js';
import { followStandby, isShrunk, replacedPodToStore, restoreAction, type Verdict } from './standby.js';
import { type Action, AGREE_MS, HOLD_MS, type Observed, STOP_CALL_MS, type State, type Step } from './state.js';
import { followUndoneSleeps } from './undone-sleeps.js';

type Plan = Omit<Step, 'events'>;

const FRESH_INSPECTION_MS = 1500;
const SHORTEST_RECHECK_MS = 1000;
const LONGEST_RECHECK_MS = 30_000;
/** A controller that does not lead inspects only what the leader has not done by then, to be able to say why. */
const OVERDUE_MS = 2000;

export function firstState(observed: Observed, now: number): State {
  const { workload, records, isLeading } = observed;
  const { replicas, templateHash } = workload;
  return {
    phase: { name: replicas === 0 ? 'asleep' : isShrunk(observed) ? 'standby' : 'awake' },
    decision: { replicas, reason: 'just found' },
    blockers: [],
    replicas,
    isLeading,
    template: records.find((record) => record?.template)?.template ?? templateHash,
    activeAt: now,
    undoneSleeps: { count: 0 },
    pauses: {},
  };
}

/** One step of a workload's life. It asks for one action at most, whose outcome is given to a later step. */
export function step(before: State, observed: Observed, now: number): Step {
  const { outcome, canAct } = observed;
  const followed = [followPods, followDrain, followStandby].reduce(
    (state, follow) => follow(state, observed, now),
    outcome ? withOutcome(before, outcome, now) : before,
  );
  const verdict = decide(followed, observed, now);
  const { decision, blockers, toInspect } = verdict;
  const isDue = toInspect !== undefined;
  const due = {
    dueSince: isDue ? (followed.dueSince ?? now) : undefined,
    inspection: isDue ? followed.inspection : undefined,
  };
  const state = followDecision({ ...followed, ...due, decision, blockers }, observed, toInspect, now);
  const events = eventsBetween(before, state, observed);
  const next = plan(state, observed, verdict, now);
  if (!next.action) return { ...next, events };
  const pausedUntil = state.pauses[next.action.kind]?.until ?? now;
  return canAct && pausedUntil <= now ? { ...next, events } : { state, events, requeueAt: Math.max(now, pausedUntil) };
}

/** The transitions that the count and the pods bring about, whoever has changed them. */
function followPods(before: State, observed: Observed, now: number): State {
  const { workload, ready, isOutOfSight, standby, baseline } = observed;
  const { replicas } = workload;
  const isWoken = before.replicas === 0 && replicas > 0;
  const isBehind =
    before.awaitedVersion !== undefined && isNewer(before.awaitedVersion, workload.metadata.resourceVersion);
  const isAllReady = ready >= replicas && workload.isStatusCurrent;
  const reason = isWoken ? 'it was woken' : 'its replica count was changed';
  const state: State = {
    ...before,
    replicas,
    decision: [before.replicas, before.decision.replicas].includes(replicas) ? before.decision : { replicas, reason },
    template: replicas > 0 ? workload.templateHash : before.template,
    activeAt: isWoken || isOutOfSight ? now : before.activeAt,
    startingSince: replicas === 0 || isAllReady ? undefined : (before.startingSince ?? now),
    undoneSleeps: followUndoneSleeps(before.undoneSleeps, before, workload, now, {
      asleepAt: Number(standby.requests !== undefined && baseline.replicas > 1),
      isIgnored: observed.isIgnoredByArgoCd,
    }),
    awaitedVersion: isBehind ? before.awaitedVersion : undefined,
  };
  const { name } = state.phase;
  if (name === 'draining' || name === 'stopping') return state;
  if (replicas === 0) return { ...state, phase: { name: 'asleep' } };
  if (name !== 'asleep' && name !== 'waking') return state;
  // The cooldown begins here.
  if (ready > 0) return { ...state, phase: { name: 'awake' }, activeAt: now };
  return { ...state, phase: { name: isStarting(state, observed, now) ? 'waking' : 'intercepting' } };
}

function followDrain(before: State, observed: Observed, now: number): State {
  const { workload, records, isLeading } = observed;
  const state = { ...before, isLeading };
  const { phase, endedMark, awaitedVersion } = state;
  const derived = { name: workload.replicas === 0 ? 'asleep' : 'awake' } as const;
  if (!isLeading) return 'mark' in phase ? { ...state, phase: derived } : state;
  if (phase.name === 'draining') return state;
  if (phase.name !== 'stopping') {
    const mark = records
      .map((record) => record?.drain)
      .find((one) => one && !one.isCancelled && one.id !== endedMark?.id);
    // A leader that has gone has left it, and may have sent its write.
    return mark ? { ...state, phase: { name: 'stopping', mark, readAt: now + STOP_CALL_MS } } : state;
  }
  if (!phase.isAnswered || awaitedVersion !== undefined) return state;
  const isUntouched = workload.replicas > 0 && phase.mark.generation === workload.generation;
  if (isUntouched) return cancelDrain(state, now);
  if (workload.replicas === phase.mark.replicas)
    return { ...state, phase: { name: 'intercepting' }, endedMark: phase.mark };
  return { ...state, phase: { name: workload.replicas > 0 ? 'waking' : 'asleep' }, endedMark: phase.mark };
}

function followDecision(state: State, observed: Observed, toInspect: number | undefined, now: number): State {
  const { workload, demand } = observed;
  const { phase, decision } = state;
  if (phase.name === 'draining') {
    const { replicas = 0 } = phase.mark;
    const stands =
      decision.replicas === replicas &&
      toInspect === replicas &&
      (replicas === 0 || demand?.idleBecause !== undefined) &&
      workload.metadata.resourceVersion === phase.version;
    return stands && now - phase.since < AGREE_MS ? state : followStandby(cancelDrain(state, now), observed, now);
  }
  if (phase.name !== 'awake' && phase.name !== 'intercepting') return state;
  return { ...state, phase: { name: demand?.idleBecause === undefined ? 'awake' : 'intercepting' } };
}

function plan(state: State, observed: Observed, verdict: Verdict, now: number): Plan {
  const { workload, baseline, isLeading, outcome } = observed;
  const { phase, decision, inspection } = state;
  const { toInspect, isForStandby } = verdict;
  const standbyRequests = isForStandby ? observed.standby.requests : undefined;
  const inspect =
    toInspect === undefined ? undefined : ({ kind: 'inspect', replicas: toInspect, standbyRequests } as const);
  if (!isLeading) return planInspection(state, inspect, now);
  const store = storeAction(state, observed);
  if (phase.name === 'stopping') {
    if (phase.readAt === undefined) return { state, action: store };
    return now < phase.readAt ? { state, requeueAt: phase.readAt } : { state, action: { kind: 'read' } };
  }
  if (phase.name === 'draining') {
    const { mark, version } = phase;
    if (store || outcome?.kind !== 'ask' || outcome.agreement !== 'agreed')
      return { state, action: store ?? { kind: 'ask', markId: mark.id } };
    return {
      state: { ...state, phase: { name: 'stopping', mark } },
      action: { kind: 'stop', version, replicas: mark.replicas ?? 0 },
    };
  }
  const restore = restoreAction(state, observed, now);
  // The proxies must know first that the pod stays.
  if (restore && !observed.records.some((record) => record?.replacedPod === observed.standby.pod?.metadata.uid))
    return { state, action: restore };
  if (state.awaitedVersion !== undefined || workload.generation < baseline.generation) return { state };

  const isInspected =
    inspection?.replicas === toInspect &&
    (!inspection ||
      (inspection.version === workload.metadata.resourceVersion && now - inspection.at < FRESH_INSPECTION_MS));
  const [from, to] = [workload.replicas, decision.replicas];
  if (to === from) {
    if (store) return { state, action: store };
    if (phase.name === 'replacing' && phase.isRelieved && !phase.last)
      return { state, action: { kind: 'vacate', pod: phase.pod } };
    const pod = isInspected && state.blockers.length === 0 ? inspection?.toShrink : undefined;
    if (pod && standbyRequests) return { state, action: { kind: 'shrink', pod, requests: standbyRequests } };
    return planInspection(state, inspect, now);
  }
  if (!isInspected) return { state, action: store ?? inspect };
  if (to > 0 && !isForStandby) {
    // No failure to store may keep an app from a count that needs no record.
    const isPlain = observed.isAutoscaled || to === observed.wakeReplicas;
    return { state, action: (isPlain ? undefined : storeAction(state, observed, to)) ?? { kind: 'scale', from, to } };
  }
  const drainAt = state.pauses.drain?.until ?? now;
  if (store || now < drainAt) return { state, action: store, requeueAt: drainAt };
  const mark = {
    id: observed.nonce,
    holdMs: HOLD_MS,
    isCancelled: false,
    generation: workload.generation,
    pods: inspection && [...inspection.pods],
    replicas: to || undefined,
  };
  const draining: State = {
    ...state,
    phase: { name: 'draining', mark, version: workload.metadata.resourceVersion, since: now },
  };
  return { state: draining, action: storeAction(draining, observed) };
}

/** For a change that is blocked, or that is not this controller's to make. */
function planInspection(state: State, inspect: Action | undefined, now: number): Plan {
  const { inspection, dueSince = now, isLeading } = state;
  if (!inspect) return { state };
  const pauseMs = Math.min(
    LONGEST_RECHECK_MS,
    Math.max(SHORTEST_RECHECK_MS, ((inspection?.at ?? now) - dueSince) / 10),
  );
  const at = inspection ? inspection.at + pauseMs : dueSince + (isLeading ? 0 : OVERDUE_MS);
  return now < at ? { state, requeueAt: at } : { state, action: inspect };
}

/** Undefined if every record already says what it should. `intent` is a count that is about to be set. */
function storeAction(state: State, observed: Observed, intent?: number): Action | undefined {
  const { workload, records, isWorker, ready, slowWake } = observed;
  const { phase } = state;
  const stored = records.find((record) => record?.drain && !record.drain.isCancelled) ?? records.find(Boolean);
  const drain = markToStore(state, stored?.drain);
  // Thousands of sleeping apps that an earlier release left, or that never ran, are not worth a write each.
  const isOld = isWorker ? !stored?.scaled : !stored?.tracksZero;
  if (phase.name === 'asleep' && intent === undefined && records.length === 1 && isOld && !stored?.drain)
    return undefined;
  let { baseline } = observed;
  if (intent !== undefined) baseline = withIntent(baseline, intent, workload.generation);
  const drainedTo = drain?.replicas ?? 0;
  if (phase.name === 'draining') baseline = withIntent(baseline, drainedTo, workload.generation);
  else if (drain?.isCancelled && stored?.drain?.isCancelled === false)
    baseline = { ...baseline, scaled: baseline.scaled.filter((count) => count !== drainedTo) };
  const template = phase.name === 'draining' ? state.template : stored?.template;
  const record: SleepRecord = {
    ...baseline,
    scaled: [...baseline.scaled],
    tracksZero: !isWorker || undefined,
    uid: workload.metadata.uid,
    template,
    drain,
    replacedPod: replacedPodToStore(state, observed, stored?.replacedPod),
    awaitsNode: (workload.replicas > 0 && ready === 0 && (stored?.awaitsNode || slowWake?.awaitsNode)) || undefined,
    isYielding: (observed.turn?.isOver && workload.replicas > 0) || undefined,
    isFailing: (workload.replicas > 0 && ready === 0 && (slowWake ?? stored)?.isFailing) || undefined,
  };
  return records.every((one) => isSameJson(one, record)) ? undefined : { kind: 'store', record };
}

/** A mark that goes without being cancelled tells the proxies that the pods may have been stopped. */
function markToStore({ phase, endedMark }: State, stored: DrainMark | undefined): DrainMark | undefined {
  if (phase.name === 'draining') return phase.mark;
  if (!endedMark || endedMark.id !== stored?.id) return stored;
  return endedMark.isCancelled ? { ...endedMark, pods: undefined } : undefined;
}
