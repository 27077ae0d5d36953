import type { Requests } from '../../../settings/resources.js';
import { messageOf } from '../../../support/errors.js';
import { printable } from '../../../support/text.js';
import { ApiError, hasStatus, retryAfterMs } from '../../api/client.js';
import type { RawPod } from '../../api/objects.js';
import { changeScale, putScale, readScale } from '../../scale.js';
import { resizeRefusal } from '../../standby/blockers.js';
import type { Blocker } from '../../workloads/blockers.js';
import { overlapBlockers } from '../../workloads/live-blockers.js';
import type { Cluster } from '../cluster/cluster.js';
import type { WorkQueue } from '../cluster/work-queue.js';
import type { Workload } from '../cluster/workloads.js';
import type { Fleet } from '../load/index.js';
import { refusalBlocker } from './blockers.js';
import type { DeletionCosts } from './deletion-costs.js';
import { idleBlockers } from './idle-checks.js';
import { liveReader, ownPodsOf, type Reader, shrinkable, shrinkBlockers, stopBlockers } from './inspection.js';
import { type Action, type Failure, type Inspection, type Outcome, STOP_CALL_MS } from './state.js';
import type { TrackedWorkload } from './tracked-workload.js';

/** The ReplicaSet's controller learns of pods and of counts by different watches. */
const COSTS_SPREAD_MS = 500;
const DISMISSED_IDLE_MS = 1000;

/** The lifecycle's I/O. */
export class Actions {
  private readonly reader: Reader;

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly costs: DeletionCosts,
    private readonly workers: Pick<WorkQueue, 'withoutWorker'>,
  ) {
    this.reader = liveReader(cluster.api);
  }

  execute(action: Action, tracked: TrackedWorkload): Promise<Outcome> {
    return this.attempt(action, tracked).catch((error) => failureOf(action, error));
  }

  private async attempt(action: Action, tracked: TrackedWorkload): Promise<Outcome> {
    const { api, records, standbyPods } = this.cluster;
    const { workload, members, dismissal } = tracked;
    const target = { namespace: workload.metadata.namespace, workload: workload.ref };
    const claimsReplicas = workload.managingTool === 'argo-cd' && this.cluster.scope.yieldsReplicas !== false;
    switch (action.kind) {
      case 'store': {
        const data = { sleep: JSON.stringify(action.record) };
        // On condition that it is as it was read: a new leader's cache may lack its predecessor's last write.
        for (const {
          published: { metadata },
        } of members)
          await records.patch(metadata, { metadata: { resourceVersion: metadata.resourceVersion }, data });
        return { kind: 'store' };
      }
      case 'inspect':
        return {
          kind: 'inspect',
          inspection: await this.inspect(tracked, action.replicas, action.standbyRequests),
          scaleAt: this.costs.changedAt(tracked) + COSTS_SPREAD_MS,
        };
      case 'ask': {
        const cooldowns = members.map(({ planner, settings }) => planner.shortestCooldown(settings));
        const idleMs = Math.min(...cooldowns, dismissal.isAsked ? DISMISSED_IDLE_MS : Infinity);
        const apps = members.map(({ app }) => app);
        return {
          kind: 'ask',
          agreement: await this.fleet.agreement(apps, action.markId, tracked.turn?.isOver ? 'yields' : idleMs),
        };
      }
      case 'scale': {
        const choose = (current: number): number => (current === action.from ? action.to : current);
        return { kind: 'scale', version: (await changeScale(api, { ...target, choose, claimsReplicas })).version };
      }
      case 'stop':
        return {
          kind: 'stop',
          version: await putScale(api, {
            ...target,
            replicas: action.replicas,
            version: action.version,
            timeoutMs: STOP_CALL_MS,
            claimsReplicas,
          }),
        };
      case 'shrink':
        await standbyPods.shrink(action.pod, workload.ref, action.requests);
        return { kind: 'shrink' };
      case 'restore':
        await standbyPods.restore(action.pod);
        return { kind: 'restore' };
      case 'vacate':
        return {
          kind: 'vacate',
          isVacated: await this.fleet.haveVacated(
            members.map(({ app }) => app),
            action.pod,
          ),
        };
      case 'read':
        return { kind: 'read', version: (await readScale(api, target)).version };
    }
  }

  private async inspect(
    tracked: TrackedWorkload,
    replicas: number,
    standby: Requests | undefined,
  ): Promise<Inspection> {
    const { workload } = tracked;
    const { resourceVersion: version } = workload.metadata;
    try {
      const ownPods = await ownPodsOf(workload, this.reader);
      const pods = ownPods.map(({ metadata }) => metadata.uid);
      if (workload.replicas === 0)
        return {
          replicas,
          version,
          pods,
          blockers: overlapBlockers(ownPods, (node) => this.cluster.nodes.isLost(node)),
        };
      const blockers = await stopBlockers(workload, ownPods, this.cluster, this.reader);
      const isLowered = replicas < workload.replicas;
      if (blockers.length === 0 && isLowered) blockers.push(...(await this.refusalOf(workload, replicas)));
      if (replicas > 0 && isLowered && tracked.state.isLeading) await this.costs.rank(tracked);
      const [pod, other] = standby ? shrinkable(ownPods, workload) : [];
      if (pod && standby) blockers.push(...(await this.resizeBlockers(workload, pod, standby)));
      // It comes last, so that it is fresh when the pods are stopped.
      blockers.push(...(await this.workers.withoutWorker(idleBlockers(tracked, ownPods, this.cluster.slices))));
      return { replicas, version, pods, blockers, toShrink: other ? undefined : pod };
    } catch (error) {
      const message = `its pods and volume claims cannot be read: ${printable(messageOf(error))}. Check the controller's RBAC rules`;
      const effect = workload.replicas === 0 ? 'no-wake' : 'no-scale-down';
      return { replicas, version, pods: [], blockers: [{ reason: 'InspectionFailed', message, effect }] };
    }
  }

  private async resizeBlockers(workload: Workload, pod: RawPod, requests: Requests): Promise<Blocker[]> {
    const { standbyPods } = this.cluster;
    const blockers = await shrinkBlockers(workload, pod, requests, this.reader);
    if (blockers.length > 0) return blockers;
    return standbyPods.tryShrinking(pod, requests).then(
      () => [],
      (error) => (causeOf(error) === 'refusal' ? resizeRefusal(printable(messageOf(error))) : []),
    );
  }

  /** A dry run, so that no request is held for a write that a policy is going to refuse. */
  private refusalOf({ metadata, ref }: Workload, replicas: number): Promise<Blocker[]> {
    const change = { namespace: metadata.namespace, workload: ref, replicas, version: metadata.resourceVersion };
    return putScale(this.cluster.api, { ...change, isDryRun: true }).then(
      () => [],
      (error) => (causeOf(error) === 'refusal' ? [refusalBlocker(printable(messageOf(error)))] : []),
    );
  }
}

function failureOf({ kind: action }: Action, error: unknown): Failure {
  return {
    kind: 'failed',
    action,
    cause: causeOf(error),
    message: printable(messageOf(error)),
    retryAfterMs: retryAfterMs(error),
  };
}

function causeOf(error: unknown): Failure['cause'] {
  if (hasStatus(error, 409, 429)) return 'conflict';
  return error instanceof ApiError && error.status < 500 && error.status !== 408 ? 'refusal' : 'unknown';
}
