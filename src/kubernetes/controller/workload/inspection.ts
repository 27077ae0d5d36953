import type { Requests } from '../../../settings/resources.js';
import { type ApiClient, unlessMissing } from '../../api/client.js';
import { KINDS, type Kind, pathOf } from '../../api/kinds.js';
import { listActivePods, listAll } from '../../api/list.js';
import type { KubeObject, RawPod } from '../../api/objects.js';
import { podBlockers, type RawVpa, vpaBlockers } from '../../standby/blockers.js';
import { STANDBY_ANNOTATION, standbyMarkOf } from '../../standby/standby-pod.js';
import { type Blocker, specBlockers } from '../../workloads/blockers.js';
import { claimNamesOf, liveBlockers, needsAllPods } from '../../workloads/live-blockers.js';
import { isNamedAsReplica, isPodOf } from '../../workloads/replicas.js';
import { readTemplate } from '../../workloads/template.js';
import type { Cluster } from '../cluster/cluster.js';
import { hasPods, hasSelector, type Workload } from '../cluster/workloads.js';

// The part of an inspection that only reads.

/** What is not watched. No pod in it has ended. */
export interface Reader {
  podsOf(workload: Workload): Promise<RawPod[]>;
  /** At least the pods of `clients`, and those that may block others: all of these, or those that run to completion. */
  podsIn(namespace: string, needsAll: boolean, clients: readonly Workload[]): Promise<RawPod[]>;
  claim(namespace: string, name: string): Promise<KubeObject | undefined>;
  /** Empty if the cluster has no such kind. */
  list(kind: Kind, namespace: string): Promise<KubeObject[]>;
}

export function liveReader(api: ApiClient): Reader {
  return {
    podsOf: ({ metadata, selector }) => listActivePods(api, metadata.namespace, selector),
    podsIn: (namespace, needsAll, clients) =>
      listActivePods(api, namespace, {}, ...(needsAll || clients.length > 0 ? [] : ['spec.restartPolicy!=Always'])),
    claim: (namespace, name) =>
      api.call<KubeObject>({ path: pathOf(KINDS.PersistentVolumeClaim, namespace, name) }).catch(unlessMissing),
    list: async (kind, namespace) =>
      (await listAll<KubeObject>(api, pathOf(kind, namespace), {}).catch(unlessMissing)) ?? [],
  };
}

/** A selector may also match the pods of a Job, or bare ones. */
export async function ownPodsOf(workload: Workload, reader: Pick<Reader, 'podsOf'>): Promise<RawPod[]> {
  const isUnknown = !hasPods(workload) || (workload.ref.definition && !hasSelector(workload));
  return isUnknown ? [] : (await reader.podsOf(workload)).filter((pod) => isPodOf(workload.ref, pod));
}

/** What forbids stopping these pods. */
export async function stopBlockers(
  workload: Workload,
  ownPods: readonly RawPod[],
  cluster: Cluster,
  reader: Reader,
): Promise<Blocker[]> {
  if (!hasPods(workload)) return [];
  const {
    metadata: { namespace },
    ref,
    adapter,
  } = workload;
  const profile = cluster.environments.profileOf(workload);
  const clients = cluster
    .clientsOf(workload)
    .filter((one) => hasPods(one) && (hasSelector(one) || !one.ref.definition));
  const namespacePods = await reader.podsIn(namespace, needsAllPods(profile), clients);
  const claims: KubeObject[] = [];
  for (const name of claimNamesOf(ownPods)) {
    const claim = await reader.claim(namespace, name);
    if (claim) claims.push(claim);
  }
  const blockers = liveBlockers(profile, {
    ownPods,
    namespacePods,
    claims,
    clients: clients.map(({ selector }) => selector),
    kinds: cluster.workloads.adapters.map(({ resource }) => resource),
  });
  // Where no template shows its volumes, its pods do.
  for (const pod of adapter.definition && !profile.hasTemplate ? ownPods.slice(0, 1) : [])
    blockers.push(
      ...specBlockers({ ...profile, hasTemplate: true, template: readTemplate({ spec: { template: pod } }) }),
    );
  const { discardsData, isOptedInItself } = profile;
  for (const other of workload.others ?? [])
    blockers.push(...specBlockers({ ...cluster.environments.profileOf(other), discardsData, isOptedInItself }));
  if (!adapter.blockers) return blockers;
  const isBackupCovered =
    workload.discardsData === true ||
    profile.hasSchedule ||
    cluster.primariesOf(workload).some(({ settings }) => settings?.schedule.length);
  const own = await adapter.blockers({
    name: ref.name,
    isBackupCovered,
    list: (kind) => reader.list(kind, namespace),
  });
  return [...own, ...blockers];
}

/** What forbids shrinking this pod. */
export async function shrinkBlockers(
  { metadata, ref }: Workload,
  pod: RawPod,
  requests: Requests,
  reader: Reader,
): Promise<Blocker[]> {
  const vpas: readonly RawVpa[] = await reader.list(KINDS.VerticalPodAutoscaler, metadata.namespace);
  return [...podBlockers(pod, requests), ...vpaBlockers(vpas, ref)];
}

/** A selector may also match another workload's pods. One with a mark that cannot be read is a later release's. */
export function shrinkable(pods: readonly RawPod[], { ref }: Workload): RawPod[] {
  const running = pods.filter(({ metadata }) => !metadata.deletionTimestamp);
  const own = running.filter(({ metadata }) => isNamedAsReplica(metadata.name, ref));
  return (own.length > 0 ? own : running).filter(
    (pod) => !pod.metadata.annotations?.[STANDBY_ANNOTATION] || standbyMarkOf(pod),
  );
}
