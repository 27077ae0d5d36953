import { createHash } from 'node:crypto';
import { annotatedChoice, consentIn, discardChoiceIn, ownAnnotations } from '../../../settings/cluster-settings.js';
import { isClaimed, replicasOwnerOf } from '../../api/field-owners.js';
import { controllerOf, hasLabels, identityOf, type KubeObject, type Labels, type Named } from '../../api/objects.js';
import { isDownscaled } from '../../integrations/other-scalers.js';
import { type ManagingTool, managingToolOf, scalingProgramOf } from '../../integrations/reverts.js';
import type { Adapter, Reading } from '../../kinds/adapter.js';
import { mayPatchReplicas, refOf, type WorkloadRef } from '../../kinds/adapters.js';
import { readObject, type Suspension } from '../../kinds/suspension.js';
import { type Readiness, readinessOf } from '../../workloads/probes.js';
import { podRequests, type Resources } from '../../workloads/requests.js';
import { readTemplate, type Template } from '../../workloads/template.js';

export interface Workload
  extends KubeObject,
    Pick<Reading, 'templateOf' | 'managedServices' | 'hangsSync' | 'trouble'> {
  readonly ref: WorkloadRef;
  readonly adapter: Adapter;
  readonly isDeleting: boolean;
  readonly replicas: number;
  readonly ready: number;
  readonly generation: number;
  /** Whether its controller has seen this generation. */
  readonly isStatusCurrent: boolean;
  /** Some of its pods are of an older template. */
  readonly isRollingOut: boolean;
  readonly templateHash: string;
  /** How long its pods get to become ready before it may sleep all the same. */
  readonly startDeadlineMs: number;
  /** Set if its pods must not overlap: how long an old one may take to stop. */
  readonly recreateGraceMs: number | undefined;
  readonly selector: Labels;
  /** Why its controller cannot create a pod. */
  readonly refusal: string | undefined;
  readonly isOptedOut: boolean;
  /** What its own `discard-data` says, if anything. */
  readonly discardsData: boolean | undefined;
  /** Its own `idle-path`, as it was written. */
  readonly idlePath: string | undefined;
  readonly template: Template;
  /** False if its kind does not show the spec of its pods. */
  readonly hasTemplate: boolean;
  /** The workload that lends it its template. */
  readonly source?: Workload;
  /** Further ones that its operator has made, and stops with it. */
  readonly others?: readonly Workload[];
  /** The kind of the object that controls it. */
  readonly owner: string | undefined;
  readonly ownerName: string | undefined;
  readonly podLabels: Labels;
  readonly readiness: Readiness;
  /** Of one pod. */
  readonly requests: Resources;
  readonly isClaimed: boolean;
  readonly managingTool: ManagingTool;
  /** The program that last set its count, unless that was Wakegate, a deploy or an autoscaler. */
  readonly scaledBy: string | undefined;
  /** The field manager of its count, unless that is Wakegate. */
  readonly replicasOwner: string | undefined;
  /** Its own, and not its pods'. */
  readonly labels: Labels | undefined;
  readonly isDownscaled: boolean;
  /** For a kind that sleeps by being suspended. */
  readonly suspension: Suspension | undefined;
  /** For a kind that must be asked to: whether its own annotation joins it to its Namespace's sleep. */
  readonly choice: boolean | undefined;
}

// Kubernetes' own defaults. A StatefulSet has no progress deadline, and gets that of a Deployment.
const DEFAULT_PROGRESS_DEADLINE_SECONDS = 600;
const DEFAULT_GRACE_SECONDS = 30;

export function readWorkload(adapter: Adapter, raw: KubeObject): Workload {
  const { metadata } = raw;
  const { spec, status, suspension, requests, ...reading } = readObject(adapter, raw);
  // Neither an annotation nor our mark changes the generation.
  const generation = suspension ? Number(metadata.resourceVersion) : (metadata.generation ?? 0);
  const graceSeconds = spec?.template?.spec?.terminationGracePeriodSeconds ?? DEFAULT_GRACE_SECONDS;
  const template = readTemplate({ spec });
  const own = ownAnnotations(metadata.annotations);
  const hasOptedOut = annotatedChoice(metadata.annotations) === false;
  const choice = adapter.optIn && !hasOptedOut ? consentIn(own, adapter.optIn.key) : undefined;
  const [owner, managingTool] = [controllerOf(metadata), managingToolOf(metadata)];
  const resumer = managingTool === 'argo-cd' ? 'argocd-controller' : 'another program';
  return {
    ...reading,
    metadata: identityOf(metadata),
    isDeleting: metadata.deletionTimestamp !== undefined,
    ref: refOf(adapter, metadata.name),
    adapter,
    replicas: spec?.replicas ?? 1,
    ready: status?.readyReplicas ?? 0,
    generation,
    isStatusCurrent: !(Number(status?.observedGeneration) < generation),
    isRollingOut: (status?.updatedReplicas ?? 0) < (status?.replicas ?? 0),
    templateHash: createHash('sha256')
      .update(JSON.stringify(spec?.template ?? {}))
      .digest('hex')
      .slice(0, 16),
    startDeadlineMs: (spec?.progressDeadlineSeconds ?? DEFAULT_PROGRESS_DEADLINE_SECONDS) * 1000,
    recreateGraceMs: template.forbidsOverlap && !adapter.hasOrdinals ? graceSeconds * 1000 : undefined,
    selector: spec?.selector?.matchLabels ?? spec?.template?.metadata?.labels ?? {},
    refusal: status?.conditions?.find((one) => one.type === 'ReplicaFailure' && one.status === 'True')?.message,
    isOptedOut: hasOptedOut || choice === false || isSuspendedByOwner({ suspension }),
    discardsData: discardChoiceIn(own),
    idlePath: adapter.optIn ? undefined : own.get('idle-path'),
    template,
    hasTemplate: !(adapter.optIn ?? adapter.definition) || spec?.template?.spec !== undefined,
    owner: owner?.kind,
    ownerName: owner?.name,
    podLabels: { ...spec?.selector?.matchLabels, ...spec?.template?.metadata?.labels },
    readiness: readinessOf(spec?.template?.spec),
    requests: requests ?? podRequests(spec?.template?.spec),
    isClaimed: isClaimed(metadata) && (suspension !== undefined || mayPatchReplicas(adapter)),
    managingTool,
    scaledBy: suspension ? (suspension.hasStaleMark ? resumer : undefined) : scalingProgramOf(metadata),
    replicasOwner: suspension ? undefined : replicasOwnerOf(metadata),
    labels: metadata.labels,
    isDownscaled: isDownscaled(metadata.annotations),
    suspension,
    choice,
  };
}

/** Without any that would stop with it, its sleep saves no replica. */
export function hasPods({ adapter }: Workload): boolean {
  return !adapter.startsJobs;
}

/** An empty selector would match every pod. */
export function hasSelector({ selector }: Workload): boolean {
  return Object.keys(selector).length > 0;
}

export function managedServiceKeys({ metadata, managedServices }: Workload): string[] {
  return managedServices?.names.map((name) => `${metadata.namespace}/${name}`) ?? [];
}

export function workloadKey(namespace: string, { kind, name }: { kind: string; name: string }): string {
  return `${namespace}/${kind}/${name}`;
}

export function labelKeys(namespace: string, labels: Labels): string[] {
  return Object.entries(labels).map(([key, value]) => `${namespace} ${key}=${value}`);
}

/** What matches a selector has all of its labels, so one is enough to index it by. Its own name is likely the rarest. */
export function oneLabelKey({ namespace, name }: Named, selector: Labels): string[] {
  const keys = labelKeys(namespace, selector);
  const key = keys.find((one) => one.includes(name, namespace.length)) ?? keys[0];
  return key === undefined ? [] : [key];
}

export function isSelected({ podLabels, adapter }: Workload, selector: Labels): boolean {
  return !adapter.optIn && hasLabels(podLabels, selector);
}

/** It reads as one replica, so that nothing wakes it, but no pod is to come. */
export function isSuspendedByOwner({ suspension }: Pick<Workload, 'suspension'>): boolean {
  return suspension?.suspendedBy === 'owner';
}
