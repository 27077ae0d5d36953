import { primaryOf } from '../../../scaling/index.js';
import { wakeReplicas } from '../../record.js';
import { forbidsStandby } from '../../standby/blockers.js';
import { type Blocker, severityOf } from '../../workloads/blockers.js';
import type { Cluster } from '../cluster/cluster.js';
import { type Workload, workloadKey } from '../cluster/workloads.js';
import type { TrafficState } from './controller-state.js';
import { decide } from './decision.js';
import { ownPodsOf, type Reader, shrinkable, shrinkBlockers, stopBlockers } from './inspection.js';
import type { ObservedMember } from './member.js';
import { observe } from './observe.js';
import { firstState } from './step.js';

export interface IdleVerdict {
  readonly outcome: 'sleep' | 'standby' | 'awake';
  readonly reason: string;
  /** With those that end by themselves, and so do not change the outcome. */
  readonly blockers: readonly Blocker[];
}

const SETTLED: TrafficState = {
  isLeading: true,
  isBypassed: false,
  isBypassStarting: false,
  handOffs: { has: () => false },
  safetyNets: { hasSpread: () => true },
};

const isPassing = (blocker: Blocker): boolean => severityOf(blocker) === 'Normal';

/** What the lifecycle decides for this workload once it has run, and is idle. It makes none of the dry runs. */
export async function verdictWhenIdle(
  found: Workload,
  members: readonly [ObservedMember, ...ObservedMember[]],
  cluster: Cluster,
  reader: Reader,
): Promise<IdleVerdict> {
  const primary = primaryOf(members) ?? members[0];
  const workload = { ...found, replicas: found.replicas || wakeReplicas(primary.published) };
  const { metadata, ref, replicas, generation } = workload;
  const demand = { replicas, generation, reason: 'it is idle', idleBecause: 'it is idle' };
  const key = workloadKey(metadata.namespace, ref);
  const seen = observe(
    { key, workload, members, primary, ready: replicas, demand, dismissal: { isAsked: false } },
    cluster,
    SETTLED,
    0,
  );
  const observed = { ...seen, blockers: seen.blockers.filter((one) => !isPassing(one)) };
  const state = firstState(observed, 0);
  const due = decide(state, observed, 0);
  const inspected: Blocker[] = [];
  if (due.toInspect !== undefined) {
    const pods = await ownPodsOf(workload, reader);
    const [pod] = shrinkable(pods, workload);
    const requests = due.isForStandby ? observed.standby.requests : undefined;
    const stopping = await stopBlockers(workload, pods, cluster, reader);
    inspected.push(...stopping.filter((one) => !requests || forbidsStandby(one, replicas)));
    if (pod && requests) inspected.push(...(await shrinkBlockers(workload, pod, requests, reader)));
  }
  const inspection = {
    replicas: due.toInspect ?? -1,
    version: metadata.resourceVersion,
    pods: [],
    at: 0,
    blockers: inspected.filter((one) => !isPassing(one)),
  };
  const { decision, blockers, isForStandby } = decide({ ...state, inspection }, observed, 0);
  const isStandby = isForStandby && blockers.length === 0;
  return {
    outcome: decision.replicas === 0 ? 'sleep' : isStandby ? 'standby' : 'awake',
    reason: decision.reason,
    blockers: [...blockers, ...[...seen.blockers, ...inspected].filter(isPassing)],
  };
}
