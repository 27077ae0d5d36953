import { backoffMs } from '../../../support/wait.js';
import { refusalBlocker } from './blockers.js';
import { type Failure, type Outcome, type Pause, STOP_CALL_MS, type State } from './state.js';

const ASK_EVERY_MS = 20;
const VACATE_EVERY_MS = 500;
/** By then the proxies' next report has said why a drain has failed. */
const DRAIN_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 10_000;

/** Takes in how an action has ended. */
export function withOutcome(state: State, outcome: Outcome, now: number): State {
  if (outcome.kind === 'failed') return withFailure(state, outcome, now);
  const { phase } = state;
  const pauses = { ...state.pauses, [outcome.kind]: undefined };
  switch (outcome.kind) {
    case 'store':
    case 'shrink':
    case 'restore':
      return { ...state, pauses };
    case 'vacate': {
      if (outcome.isVacated && phase.name === 'replacing')
        return { ...state, phase: { ...phase, last: { replicas: state.replicas - 1, since: now } } };
      return { ...state, pauses: { ...pauses, vacate: { until: now + VACATE_EVERY_MS, failures: 0 } } };
    }
    case 'inspect': {
      const scale = outcome.scaleAt > now ? { until: outcome.scaleAt, failures: 0 } : pauses.scale;
      return { ...state, pauses: { ...pauses, scale }, inspection: { ...outcome.inspection, at: now } };
    }
    case 'ask':
      if (outcome.agreement === 'busy' && phase.name === 'draining') return cancelDrain(state, now);
      return { ...state, pauses: { ...pauses, ask: { until: now + ASK_EVERY_MS, failures: 0 } } };
    case 'scale':
      return { ...state, pauses, awaitedVersion: outcome.version };
    case 'stop':
    case 'read': {
      if (phase.name !== 'stopping') return state;
      const endedMark = outcome.kind === 'stop' ? phase.mark : state.endedMark;
      return {
        ...state,
        pauses,
        endedMark,
        awaitedVersion: outcome.version,
        phase: { name: 'stopping', mark: phase.mark, isAnswered: true },
      };
    }
  }
}

/** Only for when the write that follows a drain is known not to have been made. */
export function cancelDrain(state: State, now: number): State {
  const { phase, pauses } = state;
  if (!('mark' in phase)) return state;
  return {
    ...state,
    phase: { name: 'awake' },
    endedMark: { ...phase.mark, isCancelled: true },
    pauses: { ...pauses, drain: { until: now + DRAIN_PAUSE_MS, failures: 0 } },
  };
}

function withFailure(state: State, { action, cause, message, retryAfterMs }: Failure, now: number): State {
  const { phase, inspection } = state;
  const failures = (state.pauses[action]?.failures ?? 0) + 1;
  const until = now + Math.max(retryAfterMs, backoffMs(failures, 50, LONGEST_PAUSE_MS));
  const pause: Pause = { until, failures, message: cause === 'conflict' ? undefined : message };
  const paused = { ...state, pauses: { ...state.pauses, [action]: pause } };
  // The pod is no longer as the inspection has it.
  if (action === 'shrink') return { ...paused, inspection: undefined };
  if (action !== 'stop') return paused;
  if (phase.name !== 'stopping') return state;
  if (cause === 'unknown') return { ...state, phase: { ...phase, readAt: now + STOP_CALL_MS } };
  const refused = inspection && { ...inspection, blockers: [refusalBlocker(message)], at: now };
  return { ...cancelDrain(state, now + retryAfterMs), inspection: cause === 'refusal' ? refused : undefined };
}
