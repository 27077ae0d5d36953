import type { Decision } from '../../../scaling/index.js';
import { isPaused } from '../../record.js';
import { forbidsStandby } from '../../standby/blockers.js';
import { type Blocker, describeBlocker, forbids } from '../../workloads/blockers.js';
import { lifecycleBlockers, turnBlockers } from './blockers.js';
import { decideStandby, isStopDue, type Verdict, withReplacement } from './standby.js';
import type { Observed, State } from './state.js';

/** The count that a workload should have: what is asked for, less what another scaler decides or a blocker forbids. */
export function decide(state: State, observed: Observed, now: number): Verdict {
  const {
    workload: { replicas: current, recreateGraceMs },
    demand,
    scaler,
    standby,
  } = observed;
  const isIdle = current > 0 && demand?.idleBecause !== undefined && scaler?.zeroBy !== 'nobody';
  const neverStops = standby.stopAfterMs === Number.POSITIVE_INFINITY;
  const known = [
    ...observed.blockers.filter((blocker) => !neverStops || forbidsStandby(blocker, current)),
    ...(isIdle ? lifecycleBlockers(state, observed, now) : []),
  ];
  const isSleepDue = isIdle && known.length === 0 && isStopDue(state, observed, now);
  if (isIdle && !isSleepDue && standby.requests && !isPaused(scaler, 'in') && state.phase.name !== 'replacing')
    return decideStandby(state, observed, known, now);
  const isStopping = isSleepDue && state.phase.name !== 'replacing';
  const asked = isStopping
    ? { replicas: 0, reason: demand.idleBecause ?? '' }
    : withReplacement(withoutStranded(askedOf(state, observed), observed), state, observed);
  known.push(...turnBlockers(observed, asked.replicas));
  const isAllowed = (blocker: Blocker): boolean => !forbids(blocker, current, asked.replicas);
  const mayHarm = asked.replicas < current || (current === 0 && asked.replicas > 0 && recreateGraceMs !== undefined);
  const toInspect = mayHarm && known.every(isAllowed) ? asked.replicas : undefined;
  const inspected = state.inspection?.replicas === toInspect ? (state.inspection?.blockers ?? []) : [];
  const blockers = [...known, ...inspected];
  if (scaler && isPaused(scaler, current === 0 ? 'out' : 'in')) {
    const reason = `${scaler.kind} ${scaler.name} is paused`;
    return { decision: { replicas: current, reason }, blockers, toInspect: undefined };
  }
  const blocker = blockers.find((one) => !isAllowed(one));
  if (blocker) return { decision: { replicas: current, reason: describeBlocker(blocker) }, blockers, toInspect };
  // KEDA or an HPA takes it to zero if another metric has a say, once it is told that the app is idle.
  if (scaler && current > 0 && !(isSleepDue && scaler.zeroBy === 'wakegate') && known.length === 0)
    return {
      decision: { replicas: current, reason: `${scaler.kind} ${scaler.name} sets the replica count` },
      blockers,
      toInspect,
    };
  const [first] = current > 0 && asked.replicas === current ? known : [];
  return { decision: first ? { ...asked, reason: describeBlocker(first) } : asked, blockers, toInspect };
}

/** While all of its pods are on lost nodes, it gets one more. A lower count later stops a stranded one, as that is not ready. */
function withoutStranded(asked: Decision, { slowWake, isReplaceable }: Observed): Decision {
  const { stranded = 0 } = slowWake ?? {};
  if (!isReplaceable || asked.replicas === 0 || stranded < asked.replicas) return asked;
  return { replicas: stranded + 1, reason: 'another pod is replacing one on a lost node' };
}

function askedOf(state: State, observed: Observed): Decision {
  const { workload, demand, baseline, scaler, wakeReplicas, wakesOnDeploy } = observed;
  const unchanged = { replicas: workload.replicas, reason: state.decision.reason };
  if (workload.replicas > 0) return demand && !scaler ? demand : unchanged;
  if (baseline.replicas === 0) return { replicas: 0, reason: 'its owner has scaled it to 0' };
  if (demand?.replicas) return { ...demand, replicas: Math.max(wakeReplicas, scaler ? 0 : demand.replicas) };
  if (wakesOnDeploy && workload.templateHash !== state.template)
    return { replicas: wakeReplicas, reason: 'a new version was deployed' };
  return demand ?? unchanged;
}
