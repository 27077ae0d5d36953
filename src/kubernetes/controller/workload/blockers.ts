import type { Blocker, BlockerReason } from '../../workloads/blockers.js';
import type { TrafficState } from './controller-state.js';
import type { ObservedMember } from './member.js';
import type { Observed, State } from './state.js';
import { undoneSleepsBlocker } from './undone-sleeps.js';

// The blockers that follow from a workload's traffic and from its lifecycle. `workloads/` has those of data and clients.

const noSleep = (reason: BlockerReason, message: string): Blocker => ({ reason, message, effect: 'no-sleep' });

/** Why clients may reach the app without a proxy's knowing. */
export function wakeBlockerOf({ app, settings }: ObservedMember, state: TrafficState): Blocker | undefined {
  if (state.isBypassed && !settings.maintenance)
    return {
      reason: 'Bypassed',
      message: "the proxies are bypassed. Check the pods in Wakegate's namespace",
      effect: state.isBypassStarting ? 'no-sleep' : 'wake',
    };
  const [message] = app.obstacles;
  return message === undefined
    ? undefined
    : { reason: 'TrafficNotIntercepted', cause: app.causes?.[0], message, effect: 'wake' };
}

/** Those under which an app's idleness counts for nothing. */
export function trafficBlockersOf(member: ObservedMember, state: TrafficState): Blocker[] {
  const { app } = member;
  const isHandedOff = app.isHandedOff === true || state.handOffs.has(app);
  return [
    wakeBlockerOf(member, state),
    isHandedOff ? noSleep('HandedOff', 'its traffic goes straight to the pods. This ends once it is idle') : undefined,
    app.isWiring
      ? noSleep('RoutingPending', 'its traffic does not go through Wakegate yet. This ends by itself')
      : undefined,
  ].filter((blocker) => blocker !== undefined);
}

/** `unread` is a kind that could not be read in the workload's namespace. */
export function missingMetricsOf(members: readonly ObservedMember[], unread: string | undefined): Blocker[] {
  if (unread) return [noSleep('MetricsMissing', `cannot read ${unread}. Check the controller's RBAC rules`)];
  const { blocker, isProxyUnreachable } = members.find(({ metrics }) => metrics.blocker)?.metrics ?? {};
  return blocker ? [noSleep(isProxyUnreachable ? 'ProxyUnreachable' : 'MetricsMissing', blocker)] : [];
}

/** Every deploy and every wake passes through these, so they count only once a sleep is due. */
export function lifecycleBlockers(state: State, observed: Observed, now: number): Blocker[] {
  const { workload, isIntercepted, isDismissed, turn } = observed;
  const undone = isDismissed ? undefined : undoneSleepsBlocker(state.undoneSleeps, workload, now);
  if (undone) return [undone];
  if (workload.isRollingOut) {
    const message =
      'its rollout has not finished, and a sleep would remove the pods that work. Fix the rollout, or run kubectl rollout undo';
    return [noSleep('RolloutUnfinished', message)];
  }
  if (isStarting(state, observed, now) && !isDismissed && !turn?.isOver)
    return [noSleep('PodStarting', 'a pod is not ready yet. If that lasts, look at its Events')];
  if (!isIntercepted) return [noSleep('SafetyNetSettling', 'its safety net was only just added. This ends by itself')];
  return turn?.isOver && !turn.isDrained
    ? [noSleep('RequestsInFlight', 'its turn is over, and it is finishing its requests')]
    : [];
}

export function turnBlockers({ turn, workload }: Observed, askedReplicas: number): Blocker[] {
  if (!turn || turn.isGiven || workload.replicas > 0 || askedReplicas === 0) return [];
  return [
    {
      reason: 'WaitingForTurn',
      message: `waiting for its turn${turn.after && `, after ${turn.after}`}`,
      effect: 'no-wake',
    },
  ];
}

export function isStarting({ startingSince }: State, { workload }: Observed, now: number): boolean {
  return startingSince !== undefined && now - startingSince < workload.startDeadlineMs;
}

export function refusalBlocker(cause: string): Blocker {
  return {
    reason: 'ScaleRefused',
    message: `the API server refuses to scale it down: ${cause}. Allow that, or opt the app out`,
    effect: 'no-scale-down',
  };
}
