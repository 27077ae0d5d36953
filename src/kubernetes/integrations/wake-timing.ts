import { parseDuration } from '../../settings/values.js';
import type { WakePhases } from '../../status/index.js';
import type { RawPod } from '../api/objects.js';
import type { SeenWake } from '../load-report.js';
import type { RawEvent } from './unready-cause.js';

/** A pod's status has whole seconds, so the middle of one is the best guess. */
const HALF_SECOND_MS = 500;
/** A port that is open this soon after its pod was listed was open before. */
const FIRST_TRY_MS = 30;

/**
 * Splits a wake by the proxy's clock, and the time until the pod ran by the pod's status and its Events. Other
 * machines' times are kept within the proxy's, so the phases add up to the wake whatever their clocks say.
 */
export function phasesOf(seen: SeenWake, pod: RawPod | undefined, events: readonly RawEvent[]): WakePhases {
  const { startedAt, scaledMs, listedMs, listeningMs, readyMs } = seen;
  const within = (ms: number, least: number, most: number): number => Math.max(least, Math.min(most, ms || 0));
  const coarse = (time: string | undefined): number => Date.parse(time ?? '') + HALF_SECOND_MS - startedAt;
  const { conditions = [], containerStatuses = [] } = pod?.status ?? {};
  const scheduledAt = events.find(({ reason }) => reason === 'Scheduled')?.eventTime;
  const scheduledMs = within(
    scheduledAt
      ? Date.parse(scheduledAt) - startedAt
      : coarse(conditions.find(({ type }) => type === 'PodScheduled')?.lastTransitionTime),
    scaledMs,
    listedMs,
  );
  const image = within(pullMsIn(events), 0, listeningMs - scheduledMs);
  const statedMs = Math.max(...containerStatuses.map(({ state }) => coarse(state?.running?.startedAt)));
  // Then the request has waited for Kubernetes to tell of the pod, and not for the app.
  const wasListening = listeningMs - listedMs < FIRST_TRY_MS;
  const runningMs = within(
    wasListening || !Number.isFinite(statedMs) ? listedMs : statedMs,
    scheduledMs + image,
    listeningMs,
  );
  const hasRestarted = containerStatuses.some(({ lastState }) => lastState?.terminated);
  return {
    scaleCall: scaledMs,
    scheduling: scheduledMs - scaledMs,
    image,
    // Kubernetes keeps only the time of the last start, so all before it counts as failed.
    [hasRestarted ? 'failedStarts' : 'containerStart']: runningMs - scheduledMs - image,
    appStart: listeningMs - runningMs,
    readiness: readyMs - listeningMs,
  };
}

/** As in `Successfully pulled image "nginx" in 1.2s (3.4s including waiting)`. A pod's images are pulled in turn. */
function pullMsIn(events: readonly RawEvent[]): number {
  const pulls = events.flatMap(({ reason, message = '' }) => {
    const [, alone, withWaiting] = /" in (\S+?)(?: \((\S+) including waiting\)|$)/.exec(message) ?? [];
    return (reason === 'Pulled' && parseDuration(withWaiting ?? alone ?? '')) || [];
  });
  return Math.round(pulls.reduce((sum, ms) => sum + ms, 0));
}
