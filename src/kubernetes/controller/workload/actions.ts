import type { Requests } from '../../../settings/resources.js';
import { messageOf } from '../../../support/errors.js';
import { printable } from '../../../support/text.js';
import { ApiError, hasStatus, retryAfterMs, unlessMissing } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import { listActivePods, listAll } from '../../api/list.js';
import type { KubeObject, RawPod } from '../../api/objects.js';
import { changeScale, putScale, readScale } from '../../scale.js';
import { podBlockers, type RawVpa, resizeRefusal, vpaBlockers } from '../../standby/blockers.js';
import { STANDBY_ANNOTATION, standbyMarkOf } from '../../standby/standby-pod.js';
import type { Blocker } from '../../workloads/blockers.js';
import { claimNamesOf, liveBlockers, needsAllPods, overlapBlockers } from '../../workloads/live-blockers.js';
import { isNamedAsReplica, isWorkloadPod } from '../../workloads/replicas.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Workload } from '../cluster/workloads.js';
import type { Fleet } from '../load/index.js';
import { refusalBlocker } from './blockers.js';
import type { DeletionCosts } from './deletion-costs.js';
import { idleBlockers } from './idle-checks.js';
import { type Action, type Failure, type Inspection, type Outcome, STOP_CALL_MS } from './state.js';
import type { TrackedWorkload } from './tracked-workload.js';

/** The ReplicaSet's controller learns of pods and of counts by different watches. */
const COSTS_SPREAD_MS = 500;
const DISMISSED_IDLE_MS = 1000;

/** The lifecycle's I/O. */
export class Actions {
  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly costs: DeletionCosts,
  ) {}

  execute(action: Action, tracked: TrackedWorkload): Promise<Outcome> {
    return this.attempt(action, tracked).catch((error) => failureOf(action, error));
  }

  private async attempt(action: Action, tracked: TrackedWorkload): Promise<Outcome> {
    const { api, records, standbyPods } = this.cluster;
    const { workload, members, dismissal } = tracked;
    const target = { namespace: workload.metadata.namespace, workload: workload.ref };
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
        return { kind: 'ask', agreement: await this.fleet.agreement(apps, action.markId, idleMs) };
      }
      case 'scale': {
        const choose = (current: number): number => (current === action.from ? action.to : current);
        return { kind: 'scale', version: (await changeScale(api, { ...target, choose })).version };
      }
      case 'stop':
        return {
          kind: 'stop',
          version: await putScale(api, {
            ...target,
            replicas: action.replicas,
            version: action.version,
            timeoutMs: STOP_CALL_MS,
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
    const { namespace, resourceVersion: version } = workload.metadata;
    try {
      const ownPods = (await listActivePods(this.cluster.api, namespace, workload.selector)).filter(isWorkloadPod);
      const pods = ownPods.map(({ metadata }) => metadata.uid);
      if (workload.replicas === 0) return { replicas, version, pods, blockers: overlapBlockers(ownPods) };
      const blockers = await this.blockersAround(workload, ownPods);
      const isLowered = replicas < workload.replicas;
      if (blockers.length === 0 && isLowered) blockers.push(...(await this.refusalOf(workload, replicas)));
      if (replicas > 0 && isLowered && tracked.state.isLeading) await this.costs.rank(tracked);
      const [pod, other] = standby ? shrinkable(ownPods, workload) : [];
      if (pod && standby) blockers.push(...(await this.resizeBlockers(workload, pod, standby)));
      // It comes last, so that it is fresh when the pods are stopped.
      blockers.push(...(await idleBlockers(tracked, ownPods, this.cluster.slices)));
      return { replicas, version, pods, blockers, toShrink: other ? undefined : pod };
    } catch (error) {
      const message = `its pods and volume claims cannot be read: ${printable(messageOf(error))}. Check the controller's RBAC rules`;
      const effect = workload.replicas === 0 ? 'no-wake' : 'no-scale-down';
      return { replicas, version, pods: [], blockers: [{ reason: 'InspectionFailed', message, effect }] };
    }
  }

  private async blockersAround(workload: Workload, ownPods: readonly RawPod[]): Promise<Blocker[]> {
    const { api, environments } = this.cluster;
    const { namespace } = workload.metadata;
    const profile = environments.profileOf(workload);
    const clients = this.cluster.clientsOf(workload).map(({ selector }) => selector);
    const fields = needsAllPods(profile) || clients.length > 0 ? [] : ['spec.restartPolicy!=Always'];
    const namespacePods = await listActivePods(api, namespace, {}, ...fields);
    const claims: KubeObject[] = [];
    for (const name of claimNamesOf(ownPods)) {
      const path = pathOf(KINDS.PersistentVolumeClaim, namespace, name);
      const claim = await api.call<KubeObject>({ path }).catch(unlessMissing);
      if (claim) claims.push(claim);
    }
    return liveBlockers(profile, { ownPods, namespacePods, claims, clients });
  }

  private async resizeBlockers({ metadata, ref }: Workload, pod: RawPod, requests: Requests): Promise<Blocker[]> {
    const { api, standbyPods } = this.cluster;
    const vpas = await listAll<RawVpa>(api, pathOf(KINDS.VerticalPodAutoscaler, metadata.namespace), {}).catch(
      unlessMissing,
    );
    const blockers = [...podBlockers(pod, requests), ...vpaBlockers(vpas ?? [], ref)];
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

/** A selector may also match another workload's pods. One with a mark that cannot be read is a later release's. */
function shrinkable(pods: readonly RawPod[], { ref }: Workload): RawPod[] {
  const running = pods.filter(({ metadata }) => !metadata.deletionTimestamp);
  const own = running.filter(({ metadata }) => isNamedAsReplica(metadata.name, ref));
  return (own.length > 0 ? own : running).filter(
    (pod) => !pod.metadata.annotations?.[STANDBY_ANNOTATION] || standbyMarkOf(pod),
  );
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
