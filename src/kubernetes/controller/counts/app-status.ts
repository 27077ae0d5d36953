import { plannedStatus } from '../../../admin/costs.js';
import type { AppState, AppStatus } from '../../../status/app-status.js';
import { round } from '../../../support/text.js';
import { type AppRecord, isDraining, isPaused, type Published } from '../../record.js';
import type { Figures } from '../load/fleet.js';
import type { ScaledWorkload } from './tracked-workload.js';

interface Facts {
  readonly published: Published;
  /** Missing when the app has no good settings or no workload, or is leaving. */
  readonly scaled: ScaledWorkload | undefined;
  readonly figures: Figures;
  readonly ready: number;
  readonly isBypassed: boolean;
  readonly isLeaving: boolean;
}

export function statusOf(app: AppRecord, facts: Facts): AppStatus {
  const { scaled, figures, ready, isLeaving } = facts;
  const problem = [...app.problems, ...app.obstacles, scaled?.failure].filter(Boolean).join('; ') || undefined;
  const { requestRate, concurrency } = scaled?.average ?? figures.load;
  const member = scaled?.members.find((one) => one.app.name === app.name);
  const planned = member && plannedStatus(member.planner, member.settings, scaled?.workload.replicas === 0);
  return {
    namespace: app.namespace,
    name: app.name,
    state: stateOf(app, facts),
    reason: isLeaving ? 'it is being released' : (scaled?.decision.reason ?? problem ?? 'just found'),
    replicas: { desired: scaled?.workload.replicas ?? ready, ready },
    requestRate: round(requestRate, 3),
    concurrency: round(concurrency, 3),
    inFlight: figures.inFlight,
    held: figures.held,
    problem,
    ...planned,
    cost: member === scaled?.lead ? planned?.cost : undefined,
  };
}

function stateOf(app: AppRecord, { published, scaled, figures, ready, isBypassed, isLeaving }: Facts): AppState {
  if (!published.settings) return 'error';
  if (isBypassed) return 'bypassed';
  if (!app.workload) return 'error';
  if (!scaled) return ready > 0 ? 'awake' : isLeaving ? 'waking' : 'asleep';
  if (isDraining(published.sleep)) return 'draining';
  if (scaled.workload.replicas > 0) return ready > 0 ? 'awake' : 'waking';
  if (figures.held > 0 && !isPaused(app.scaler, 'out')) return 'waking';
  return ready > 0 ? 'draining' : 'asleep';
}
