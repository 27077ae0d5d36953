import { createHash } from 'node:crypto';
import {
  annotatedChoice,
  discardChoiceIn,
  ownAnnotations,
  suspendChoiceIn,
} from '../../../settings/cluster-settings.js';
import { isSuspendedKind, type SuspendedKind, type WorkloadKind } from '../../../settings/workload-names.js';
import { isClaimed, replicasOwnerOf } from '../../api/field-owners.js';
import { controllerOf, hasLabels, identityOf, type KubeObject, type Labels, type Named } from '../../api/objects.js';
import { isDownscaled } from '../../integrations/other-scalers.js';
import { rolloutServicesOf } from '../../integrations/policies.js';
import { type ManagingTool, managingToolOf, scalingProgramOf } from '../../integrations/reverts.js';
import type { WorkloadRef } from '../../record.js';
import { replicasIn, type Suspension, suspensionOf } from '../../suspension/suspension.js';
import { type ProbedPod, type Readiness, readinessOf } from '../../workloads/probes.js';
import { type PodContainers, podRequests, type Resources } from '../../workloads/requests.js';
import { readTemplate, type Template } from '../../workloads/template.js';

type PodSpec = ProbedPod & PodContainers & { readonly terminationGracePeriodSeconds?: number };

export interface RawWorkload extends KubeObject {
  readonly status?: {
    /** Text for a Rollout. */
    readonly observedGeneration?: number | string;
    readonly replicas?: number;
    readonly updatedReplicas?: number;
    readonly readyReplicas?: number;
    readonly conditions?: readonly { readonly type: string; readonly status: string; readonly message?: string }[];
  };
  readonly spec?: {
    readonly replicas?: number;
    readonly workloadRef?: { readonly kind?: string; readonly name?: string };
    readonly progressDeadlineSeconds?: number;
    readonly selector?: { readonly matchLabels?: Labels };
    readonly template?: { readonly metadata?: { readonly labels?: Labels }; readonly spec?: PodSpec };
  };
}

export interface Workload extends KubeObject {
  readonly ref: WorkloadRef;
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
  /** The kind of the object that controls it. */
  readonly owner: string | undefined;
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
  /** For a Rollout: the Deployment that has its pod template. */
  readonly templateOf: string | undefined;
  /** For a Rollout: the Services that it steers. */
  readonly managedServices: ReturnType<typeof rolloutServicesOf> | undefined;
  /** For a kind that sleeps by being suspended. `choice` is whether its own annotation joins it to its Namespace's sleep. */
  readonly suspension?: Suspension & { readonly choice: boolean | undefined };
}

// Kubernetes' own defaults. A StatefulSet has no progress deadline, and gets that of a Deployment.
const DEFAULT_PROGRESS_DEADLINE_SECONDS = 600;
const DEFAULT_GRACE_SECONDS = 30;

export function readWorkload(kind: WorkloadKind, raw: RawWorkload): Workload {
  return isSuspendedKind(kind) ? readSuspendable(kind, raw) : readScaled(kind, raw);
}

function readSuspendable(kind: SuspendedKind, raw: KubeObject): Workload {
  const { metadata } = raw;
  const plain = readScaled(kind, { metadata });
  const suspension = suspensionOf(kind, raw);
  const { suspendedBy, isReady, pods, hasStaleMark } = suspension;
  const choice =
    kind === 'CronJob' ? suspendChoiceIn(ownAnnotations(metadata.annotations)) : annotatedChoice(metadata.annotations);
  return {
    ...plain,
    ...pods,
    replicas: replicasIn(suspension),
    ready: Number(isReady && !suspendedBy),
    // An annotation does not change the generation.
    generation: Number(metadata.resourceVersion),
    isOptedOut: plain.isOptedOut || choice === false || suspendedBy === 'owner',
    idlePath: undefined,
    scaledBy: hasStaleMark ? (plain.managingTool === 'argo-cd' ? 'argocd-controller' : 'another program') : undefined,
    suspension: { ...suspension, choice: plain.isOptedOut ? undefined : choice },
  };
}

function readScaled(kind: WorkloadKind, { metadata, spec, status }: RawWorkload): Workload {
  const { generation = 0 } = metadata;
  const graceSeconds = spec?.template?.spec?.terminationGracePeriodSeconds ?? DEFAULT_GRACE_SECONDS;
  const template = readTemplate({ spec });
  return {
    metadata: identityOf(metadata),
    isDeleting: metadata.deletionTimestamp !== undefined,
    ref: { kind, name: metadata.name },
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
    // A StatefulSet's controller waits for the old pod by itself.
    recreateGraceMs: template.forbidsOverlap && kind !== 'StatefulSet' ? graceSeconds * 1000 : undefined,
    selector: spec?.selector?.matchLabels ?? spec?.template?.metadata?.labels ?? {},
    refusal: status?.conditions?.find((one) => one.type === 'ReplicaFailure' && one.status === 'True')?.message,
    isOptedOut: annotatedChoice(metadata.annotations) === false,
    discardsData: discardChoiceIn(ownAnnotations(metadata.annotations)),
    idlePath: ownAnnotations(metadata.annotations).get('idle-path'),
    template,
    owner: controllerOf(metadata)?.kind,
    podLabels: spec?.template?.metadata?.labels ?? spec?.selector?.matchLabels ?? {},
    readiness: readinessOf(spec?.template?.spec),
    requests: podRequests(spec?.template?.spec),
    isClaimed: isClaimed(metadata),
    managingTool: managingToolOf(metadata),
    scaledBy: scalingProgramOf(metadata),
    replicasOwner: replicasOwnerOf(metadata),
    labels: metadata.labels,
    isDownscaled: isDownscaled(metadata.annotations),
    templateOf: kind === 'Rollout' && spec?.workloadRef?.kind === 'Deployment' ? spec.workloadRef.name : undefined,
    managedServices: kind === 'Rollout' ? rolloutServicesOf({ spec }) : undefined,
  };
}

/** A CronJob has none that would stop with it, so its sleep saves no replica. */
export function hasPods({ suspension }: Workload): boolean {
  return !suspension || suspension.pods !== undefined;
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

export function isSelected({ podLabels }: Workload, selector: Labels): boolean {
  return hasLabels(podLabels, selector);
}
