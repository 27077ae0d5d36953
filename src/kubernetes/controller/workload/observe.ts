import type { Decision } from '../../../scaling/index.js';
import { fieldOf } from '../../integrations/argo-cd.js';
import { withinReach } from '../../kinds/adapters.js';
import { isWorker, wakeReplicas } from '../../record.js';
import { budgetBlockers, hpaBlockers, STANDBY_OFF } from '../../standby/blockers.js';
import { specBlockers } from '../../workloads/blockers.js';
import type { Profile } from '../../workloads/profile.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Workload } from '../cluster/workloads.js';
import { baselineOf } from './baseline.js';
import { missingMetricsOf, trafficBlockersOf } from './blockers.js';
import type { TrafficState } from './controller-state.js';
import type { ObservedMember } from './member.js';
import type { Observed, SlowWake, Standby, Turn } from './state.js';
import { ownerBlockers, resumeBlockers, suspensionBlockers } from './suspension-blockers.js';

export interface Subject {
  readonly key: string;
  readonly workload: Workload;
  readonly members: readonly ObservedMember[];
  readonly primary: ObservedMember;
  readonly ready: number;
  readonly demand: (Decision & { readonly generation: number }) | undefined;
  readonly dismissal: { readonly isAsked: boolean };
  readonly slowWake?: SlowWake | undefined;
  readonly turn?: Turn | undefined;
}

const NO_TURN: Turn = { isGiven: false, isOver: false, isDrained: false, after: '' };
const GIVING_WAY = 'another app of its group is needed';

/** Turns the caches and the load into the one value that a step decides on. */
export function observe(tracked: Subject, cluster: Cluster, controller: TrafficState, now: number): Observed {
  const { workload, members, primary, demand } = tracked;
  const { scaler, originalReplicas } = primary.app;
  const settings = members.map((member) => member.settings);
  const records = members.map(({ published }) => published.sleep);
  // A suspended object carries our annotation if Wakegate suspended it, so it needs no stored baseline.
  const hasNoService = !workload.suspension && members.every(({ app }) => isWorker(app));
  const isAutoscaled = primary.settings.autoscale || scaler !== undefined;
  const baseline = baselineOf({
    isWorker: hasNoService,
    isAutoscaled,
    workload,
    records,
    minReplicas: Math.max(...settings.map(({ minReplicas }) => minReplicas)),
    originalReplicas: hasNoService ? (originalReplicas ?? 1) : originalReplicas || 1,
    scheduled: settings.flatMap(({ schedule }) => schedule.map(({ replicas }) => replicas)),
  });
  const traffic = members.flatMap((member) => trafficBlockersOf(member, controller));
  const missing = workload.replicas > 0 ? missingMetricsOf(members, cluster.unreadIn(workload.metadata.namespace)) : [];
  const profile = cluster.environments.profileOf(workload);
  const blockers = specBlockers(profile);
  const awakeReplicas = wakeReplicas({ ...primary.published, sleep: { replicas: baseline.replicas } });
  const turn = settings.some(({ exclusiveGroup }) => exclusiveGroup !== undefined)
    ? (tracked.turn ?? NO_TURN)
    : undefined;
  return {
    turn,
    isWorker: hasNoService,
    isAutoscaled,
    isLeading: controller.isLeading,
    canAct: false,
    nonce: '',
    workload,
    ready: tracked.ready,
    demand: withTurn(
      demand?.generation === workload.generation ? reachable(demand, workload) : undefined,
      turn,
      workload.replicas,
      awakeReplicas,
    ),
    baseline,
    wakeReplicas: awakeReplicas,
    records,
    blockers: [
      ...ownerBlockers(workload),
      ...traffic.filter(({ effect }) => effect === 'wake'),
      ...blockers,
      ...(demand?.idleBecause ? suspensionBlockers(workload, cluster) : []),
      ...(workload.replicas === 0 && demand?.replicas ? resumeBlockers(workload, cluster) : []),
      ...missing,
      ...traffic.filter(({ effect }) => effect !== 'wake'),
    ],
    scaler,
    wakesOnDeploy: settings.every(({ wakeOnDeploy, maintenance }) => wakeOnDeploy && !maintenance),
    isIgnoredByArgoCd:
      workload.managingTool === 'argo-cd'
        ? cluster.argoCd.ignores(fieldOf(workload.ref), cluster.scope.yieldsReplicas)
        : undefined,
    isIntercepted: members.every((member) => controller.safetyNets.hasSpread(member, now)),
    isOutOfSight: traffic.length > 0,
    isDismissed: tracked.dismissal.isAsked,
    standby: standbyOf(tracked, awakeReplicas, cluster),
    slowWake: tracked.ready === 0 ? tracked.slowWake : undefined,
    isReplaceable: !scaler && blockers.length === 0 && isStateless(workload, profile),
  };
}

function reachable(demand: Decision, { ref }: Workload): Decision {
  const replicas = withinReach(ref, demand.replicas);
  return replicas === demand.replicas ? demand : { ...demand, replicas };
}

/** A turn begins and ends between two ticks, and ends whatever the load asks for. */
function withTurn(
  demand: Decision | undefined,
  turn: Turn | undefined,
  replicas: number,
  wakeReplicas: number,
): Decision | undefined {
  if (turn?.isOver && replicas > 0) return { replicas, reason: GIVING_WAY, idleBecause: GIVING_WAY };
  return turn?.isGiven && replicas === 0 && !demand?.replicas
    ? { replicas: wakeReplicas, reason: 'its turn has come' }
    : demand;
}

/** If any of its Services asks for a standby, the workload gets one. */
function standbyOf({ key, workload, members }: Subject, awakeReplicas: number, cluster: Cluster): Standby {
  const { metadata, ref, podLabels } = workload;
  const asking = members.map(({ settings }) => settings).filter(({ sleepBy }) => sleepBy === 'shrink');
  const requests = asking[0]?.standbyRequests;
  const pods = cluster.standbyPodsOf(key);
  const pod = pods.find(({ size }) => size === 'shrunk') ?? pods[0];
  const hpas = requests ? hpaBlockers(cluster.scalersOf(metadata.namespace, ref), requests) : [];
  const budgets = requests && awakeReplicas > 1 ? budgetBlockers(cluster.budgetsIn(metadata.namespace), podLabels) : [];
  return {
    requests,
    stopAfterMs: Math.max(0, ...asking.map(({ stopAfter }) => stopAfter)),
    pod,
    ageMs: Date.now() - (pod?.mark?.since ?? Date.now()),
    blockers: requests && !cluster.scope.resizesPods ? STANDBY_OFF : [...hpas, ...budgets],
  };
}

/** Two pods must not share a volume, and a pod with data of its own must not be stopped. An operator's pods may be either. */
function isStateless({ adapter, recreateGraceMs, suspension }: Workload, { role, template }: Profile): boolean {
  const hasVolume = template.mounts.some(({ storage }) => storage === 'persistent');
  return (
    !adapter.definition &&
    !adapter.hasOrdinals &&
    !suspension &&
    recreateGraceMs === undefined &&
    role !== 'data-store' &&
    !hasVolume
  );
}
