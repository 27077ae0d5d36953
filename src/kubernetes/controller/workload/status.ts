import type { AppState, AppStatus } from '../../../status/index.js';
import { plannedStatus, wakeStatus } from '../../../status/index.js';
import { round } from '../../../support/text.js';
import { type AppRecord, isDraining, isPaused, type Published } from '../../record.js';
import { hasPods, isSuspendedByOwner } from '../cluster/workloads.js';
import type { Metrics } from '../load/index.js';
import { failuresOf } from './events.js';
import type { TrackedWorkload } from './tracked-workload.js';

interface Facts {
  readonly published: Published;
  /** Missing when the app has no good settings or no workload, or is leaving. */
  readonly tracked: TrackedWorkload | undefined;
  readonly metrics: Metrics;
  readonly ready: number;
  readonly isBypassed: boolean;
  readonly isLeaving: boolean;
}

export function statusOf(app: AppRecord, facts: Facts): AppStatus {
  const { tracked, metrics, ready, isLeaving } = facts;
  const { decision, blockers = [], noRoom } = tracked?.state ?? {};
  const failures = tracked ? failuresOf(tracked.state, tracked.workload.ref.name) : [];
  const problem =
    [tracked?.slowWake?.cause, ...app.problems, ...app.obstacles, noRoom, ...failures].filter(Boolean).join('; ') ||
    undefined;
  const { requestRate, concurrency } = tracked?.loop.average ?? metrics.load;
  const member = tracked?.members.find((one) => one.app.name === app.name);
  const planned =
    tracked &&
    member &&
    plannedStatus(
      member.planner,
      member.settings,
      member.planner.usageAt(Date.now(), tracked.workload.replicas, tracked.savingsOf(member)),
      tracked.workload.replicas === 0 || tracked.isInStandby,
    );
  return {
    namespace: app.namespace,
    name: app.name,
    state: stateOf(app, facts),
    reason: isLeaving ? 'it is being detached' : (decision?.reason ?? problem ?? 'just found'),
    replicas: { desired: tracked?.workload.replicas ?? ready, ready },
    requestRate: round(requestRate, 3),
    concurrency: round(concurrency, 3),
    inFlight: metrics.inFlight,
    held: metrics.held,
    peakHeld: metrics.peakHeld,
    requests: metrics.requests,
    problem,
    blockers: blockers.length > 0 ? [...blockers] : undefined,
    ...planned,
    lastWakeCause: facts.published.wakeCause,
    ...wakeStatus(facts.published.wake),
    cost: tracked && member === tracked.primary && hasPods(tracked.workload) ? planned?.cost : undefined,
  };
}

function stateOf(app: AppRecord, { published, tracked, metrics, ready, isBypassed, isLeaving }: Facts): AppState {
  if (!published.settings) return 'error';
  if (isBypassed) return 'bypassed';
  if (!app.workload) return 'error';
  if (!tracked) return ready > 0 ? 'awake' : isLeaving ? 'waking' : 'asleep';
  if (isDraining(published.sleep)) return 'draining';
  if (tracked.isInStandby) return 'standby';
  if (isSuspendedByOwner(tracked.workload)) return ready > 0 ? 'draining' : 'asleep';
  if (tracked.workload.replicas > 0) return ready > 0 ? 'awake' : 'waking';
  if (metrics.held > 0 && !isPaused(app.scaler, 'out')) return 'waking';
  return ready > 0 ? 'draining' : 'asleep';
}
