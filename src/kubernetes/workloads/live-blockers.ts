import { groupOf, type Kind } from '../api/kinds.js';
import { controllerOf, hasLabels, type KubeObject, type Labels, type RawPod } from '../api/objects.js';
import { describeStranded, FREE_LOST_NODE } from '../integrations/unready-cause.js';
import { type Blocker, type BlockerReason, OPT_IN_ITSELF } from './blockers.js';
import type { Profile } from './profile.js';

// The blockers that follow from what is running in a workload's namespace.

/** No pod in it has ended. */
export interface Inspection {
  readonly ownPods: readonly RawPod[];
  /** At least those that `needsAllPods` asks for, or else those that run to completion. */
  readonly namespacePods: readonly RawPod[];
  /** Those that its own pods mount. */
  readonly claims: readonly KubeObject[];
  /** The selectors of the workloads that must be gone first. */
  readonly clients: readonly Labels[];
  /** The kinds of workload. */
  readonly kinds?: readonly Kind[];
}

const HASH_LABELS = ['pod-template-hash', 'rollouts-pod-template-hash'];

/** A Namespace's annotation stops a data store or a backend only when nothing that may use it keeps running. */
export function needsAllPods({ role, isOptedInItself }: Profile): boolean {
  return role !== 'web' && !isOptedInItself;
}

export function liveBlockers(profile: Profile, inspection: Inspection): Blocker[] {
  const { ownPods, namespacePods, claims, clients, kinds } = inspection;
  // The proxies count the connections of a pod that was made later.
  const unseen = namespacePods.filter(
    ({ metadata }) => !(Date.parse(metadata.creationTimestamp ?? '') > profile.seenSince),
  );
  const others = needsAllPods(profile) ? unseen : [];
  const claim = claims.find(isDeletedWithPod);
  const debugged = [...ownPods, ...others].find(isDebugged);
  const job = unseen.find((pod) => runsToCompletion(pod) && mayUse(pod, profile));
  const unmanaged = others.find((pod) => !runsToCompletion(pod) && !belongsToWorkload(pod, kinds));
  const isOwn = ({ metadata }: RawPod): boolean => ownPods.some((own) => own.metadata.uid === metadata.uid);
  const client = namespacePods.find(
    (pod) =>
      belongsToWorkload(pod, kinds) &&
      clients.some((selector) => hasLabels(pod.metadata.labels, selector)) &&
      !isOwn(pod),
  );
  const blockers: Blocker[] = [];
  const add = (reason: BlockerReason, message: string, effect: Blocker['effect'] = 'no-sleep'): number =>
    blockers.push({ reason, message, effect });
  if (claim && !profile.discardsData) {
    const message = `the volume claim ${claim.metadata.name} is marked for deletion, and lasts only as long as the pod. Copy its data to a new claim`;
    add('ClaimTerminating', message, 'no-scale-down');
  }
  if (debugged)
    add('DebugSession', `a debug container is running in the pod ${debugged.metadata.name}. Exit it when you are done`);
  if (job) add('JobRunning', `${describePod(job)} has not ended, and may be using it. Wait for that pod, or delete it`);
  if (unmanaged) {
    const message = `${describePod(unmanaged)} keeps running, and may be using it. If it is not, ${OPT_IN_ITSELF}`;
    add('UnmanagedPod', message);
  }
  if (client)
    add(
      'ClientsRunning',
      `the pod ${client.metadata.name} may still write to it, and stops first. This ends once that pod's app is at zero`,
    );
  return blockers;
}

/** For a sleeping workload whose pods must not overlap. */
export function overlapBlockers(pods: readonly RawPod[], isLost: (node: string | undefined) => boolean): Blocker[] {
  const stranded = pods.find(({ spec }) => isLost(spec?.nodeName));
  if (stranded) {
    const message = `it has a persistent volume or the strategy Recreate, and ${describeStranded(stranded)}. ${FREE_LOST_NODE}`;
    return [{ reason: 'PodOnLostNode', message, effect: 'no-wake' }];
  }
  const [pod] = pods;
  const message = `it has a persistent volume or the strategy Recreate, and the old pod ${pod?.metadata.name} has not ended. Requests are held until it has`;
  return pod ? [{ reason: 'PodsTerminating', message, effect: 'no-wake' }] : [];
}

export function claimNamesOf(pods: readonly RawPod[]): string[] {
  const volumes = pods.flatMap(({ spec }) => spec?.volumes ?? []);
  return [...new Set(volumes.flatMap(({ persistentVolumeClaim: source }) => source?.claimName ?? []))];
}

export function describePod({ metadata }: KubeObject): string {
  const owner = controllerOf(metadata);
  return `the pod ${metadata.name}${owner ? ` of the ${owner.kind} ${owner.name}` : ''}`;
}

/** Kubernetes puts off the deletion of a claim until no pod uses it, and deletes one that a pod owns with that pod. */
function isDeletedWithPod({ metadata: { deletionTimestamp, ownerReferences = [] } }: KubeObject): boolean {
  const isOwnedByPods = ownerReferences.length > 0 && ownerReferences.every(({ kind }) => kind === 'Pod');
  return deletionTimestamp !== undefined || isOwnedByPods;
}

function isDebugged({ status }: RawPod): boolean {
  return status?.ephemeralContainerStatuses?.some(({ state }) => state?.running) ?? false;
}

/** Not only a Job's: Helm's tests, Argo Workflows, Tekton and Spark make such pods too. */
function runsToCompletion({ spec }: RawPod): boolean {
  return (spec?.restartPolicy ?? 'Always') !== 'Always';
}

/** Whether it can keep any workload awake but its own, and those that wake with that. */
export function mayBlockOthers(pod: RawPod): boolean {
  return isDebugged(pod) || runsToCompletion(pod) || !belongsToWorkload(pod);
}

/** Whether a workload has made it. The Namespace's plan accounts for those, and an operator's database is nobody's client. */
function belongsToWorkload({ metadata }: RawPod, kinds: readonly Kind[] = []): boolean {
  const { kind, apiVersion } = controllerOf(metadata) ?? {};
  if (kinds.some((one) => one.kind === kind && groupOf(one.apiVersion) === groupOf(apiVersion))) return true;
  return kind === 'StatefulSet' || (kind === 'ReplicaSet' && HASH_LABELS.some((key) => metadata.labels?.[key]));
}

/** A database's address usually comes from a Secret, so any Job may be its client. A web app sleeps unless the Job names it. */
function mayUse({ spec }: RawPod, { role, services }: Profile): boolean {
  if (role !== 'web') return true;
  const text = [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])]
    .flatMap(({ command = [], args = [], env = [] }) => [...command, ...args, ...env.map(({ value }) => value)])
    .join(' ');
  // A Service's name has only letters, digits and hyphens.
  return services.some((name) => new RegExp(`(//|@)${name}(?![\\w-])|(?<![\\w./-])${name}:\\d`).test(text));
}
