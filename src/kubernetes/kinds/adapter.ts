import type { FieldValue, KindDefinition } from '../../settings/workload-kinds.js';
import type { Kind } from '../api/kinds.js';
import type { KubeObject, Labels } from '../api/objects.js';
import type { Blocker } from '../workloads/blockers.js';
import type { ProbedPod } from '../workloads/probes.js';
import type { Role } from '../workloads/profile.js';
import type { PodContainers, Resources } from '../workloads/requests.js';

/** All that sets one kind of workload apart. No other code asks which kind it has before it. */
export interface Adapter {
  readonly resource: Kind;
  /** Set if it comes from `workloadKinds`. Its pods may then have any owner. */
  readonly definition?: KindDefinition;
  /** The path of its replica count, or of what suspends it. */
  readonly field: readonly string[];
  /** Missing if it sleeps by `/scale`. The lifecycle sees any other as having one replica, or none. */
  readonly suspend?: { readonly asleep: FieldValue; readonly awake?: FieldValue | undefined };
  /** A regular expression for what follows its name in that of a pod. */
  readonly podSuffix: string;
  /** Its pods have numbers, so its controller waits for an old pod by itself, and always stops the last. */
  readonly hasOrdinals?: boolean;
  /** Set where the kind alone says what it is. */
  readonly role?: Role | undefined;
  /** Set if it joins its Namespace's sleep only when this annotation asks. No Service finds it by its selector. */
  readonly optIn?: { readonly key: string; readonly isInherited: boolean };
  /** It has no pods of its own, and no client. Its Jobs may need the other workloads as soon as it is resumed. */
  readonly startsJobs?: boolean;
  /** Throws if a field has the wrong type. */
  read(object: KubeObject): Reading;
  /** A merge patch that replaces its pods, and the program that does so if the status does not show it. */
  restart?(now: string): { readonly spec: object; readonly by?: string };
  /** What forbids stopping it now, other than its clients. */
  blockers?(subject: Subject): Promise<Blocker[]>;
}

type PodSpec = ProbedPod & PodContainers & { readonly terminationGracePeriodSeconds?: number };

/** A workload in the terms of a Deployment. */
export interface Reading {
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
  /** What stops with one replica, where it has no template that says so. */
  readonly requests?: Resources;
  /** The Deployment that has its pod template. */
  readonly templateOf?: string | undefined;
  /** The Services in whose selector it keeps a pod hash. */
  readonly managedServices?: { readonly names: readonly string[]; readonly routesTraffic: boolean };
  /** Set if Argo CD calls it unhealthy during a sleep, and no sync would wake it: the annotation that its manifest lacks. */
  readonly hangsSync?: string | undefined;
  /** Why it must not be put to sleep as it is. */
  readonly trouble?: string | undefined;
}

export interface Subject {
  readonly name: string;
  /** Whether its owner has said that backups may be missed, or has had it woken for them. */
  readonly isBackupCovered: boolean;
  /** The objects of a kind in its namespace. */
  list(kind: Kind): Promise<KubeObject[]>;
}
