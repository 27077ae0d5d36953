import type { Decision } from '../../../scaling/index.js';
import type { Requests } from '../../../settings/resources.js';
import type { EventType } from '../../../status/index.js';
import type { RawPod } from '../../api/objects.js';
import type { AppRecord, DrainMark, SleepRecord } from '../../record.js';
import type { StandbyPod } from '../../standby/standby-pod.js';
import type { Blocker } from '../../workloads/blockers.js';
import type { Workload } from '../cluster/workloads.js';
import type { Agreement } from '../load/index.js';
import type { Baseline } from './baseline.js';
import type { UndoneSleeps } from './undone-sleeps.js';

/** None is stored. A new leader derives it from the count, the pods and the drain mark. */
export type Phase =
  | { readonly name: 'asleep' }
  | { readonly name: 'waking' }
  | { readonly name: 'awake' }
  /** Idle, and waiting for the safety net to settle and for an inspection. */
  | { readonly name: 'intercepting' }
  /** Its one pod is shrunk. */
  | { readonly name: 'standby' }
  /**
   * The pod with this uid has no room to grow back. An extra pod starts, the proxies leave the old one once it `isRelieved`,
   * and then the count is lowered, to `last.replicas`.
   */
  | {
      readonly name: 'replacing';
      readonly pod: string;
      readonly isRelieved: boolean;
      readonly last?: { readonly replicas: number; readonly since: number };
    }
  /** Every proxy must agree to the mark. `version` is that of the workload that was found safe to stop. */
  | { readonly name: 'draining'; readonly mark: DrainMark; readonly version: string; readonly since: number }
  /** From the write of the mark's count until the cache shows what came of it. If no answer says that, the count is read at `readAt`. */
  | { readonly name: 'stopping'; readonly mark: DrainMark; readonly readAt?: number; readonly isAnswered?: boolean };

export interface Inspection {
  /** The count that it was made for, and the workload's version at the time. */
  readonly replicas: number;
  readonly version: string;
  readonly blockers: readonly Blocker[];
  /** The uids of the workload's pods. */
  readonly pods: readonly string[];
  /** Before a standby: the workload's one pod. */
  readonly toShrink?: RawPod | undefined;
}

export interface State {
  readonly phase: Phase;
  /** The count that it should have, and why. */
  readonly decision: Decision;
  readonly blockers: readonly Blocker[];
  /** As of the last step. */
  readonly replicas: number;
  readonly isLeading: boolean;
  /** The hash of the pod template that last ran. */
  readonly template: string;
  /** The last time at which it had a reason to be awake that the proxies know nothing of. */
  readonly activeAt: number;
  /** Since when nothing has asked for it to be awake. */
  readonly idleSince?: number;
  /** Set while a pod from standby cannot grow back: why, and what happens next. */
  readonly noRoom?: string;
  /** Since when some replica has not been ready. */
  readonly startingSince?: number;
  /** Since when a change has been due that needs an inspection. */
  readonly dueSince?: number;
  readonly inspection?: Inspection & { readonly at: number };
  /** The last drain mark that is over. It is cancelled only if no pod can have been stopped. */
  readonly endedMark?: DrainMark;
  /** Nothing is decided on a cache that is older than this version of the workload. */
  readonly awaitedVersion?: string;
  readonly undoneSleeps: UndoneSleeps;
  readonly pauses: Readonly<Partial<Record<Action['kind'] | 'drain', Pause>>>;
}

export interface Pause {
  readonly until: number;
  readonly failures: number;
  readonly message?: string;
}

export interface Standby {
  /** Missing unless the workload sleeps by shrinking. */
  readonly requests: Requests | undefined;
  readonly stopAfterMs: number;
  /** The pod that is shrunk, or has been, and how long ago that began. */
  readonly pod: StandbyPod | undefined;
  readonly ageMs: number;
  /** Those that are known without an inspection. They also end a standby. */
  readonly blockers: readonly Blocker[];
}

/** What has been found out about a workload that has had no ready pod for some seconds. */
export interface SlowWake {
  readonly cause: string;
  /** Whether a node autoscaler is adding a node for it. */
  readonly awaitsNode: boolean;
  /** False while its start is only under way. */
  readonly isFailing: boolean;
  /** Its pods on lost nodes. Kubernetes replaces those only after five minutes. */
  readonly stranded: number;
}

/** How it stands in its exclusive-group. */
export interface Turn {
  /** It may be woken. */
  readonly isGiven: boolean;
  /** It is to be stopped for another app, and then whether every proxy has let its requests run out. */
  readonly isOver: boolean;
  readonly isDrained: boolean;
  /** For people: the apps that have the places. */
  readonly after: string;
}

/** All that a step knows of the world. */
export interface Observed {
  readonly isLeading: boolean;
  /** False outside a worker, where a step may only ask for one. */
  readonly canAct: boolean;
  /** How the last action has ended. */
  readonly outcome?: Outcome;
  /** For a new drain mark, which only a worker can make. */
  readonly nonce: string;
  readonly workload: Workload;
  readonly ready: number;
  /** What load, schedules and other apps ask for. Missing if the workload has changed since that was worked out. */
  readonly demand: Decision | undefined;
  readonly baseline: Baseline;
  /** The count that a wake asks for. */
  readonly wakeReplicas: number;
  /** As each of its apps' records has it. */
  readonly records: readonly (SleepRecord | undefined)[];
  /** Those that follow from its traffic and from its manifests. */
  readonly blockers: readonly Blocker[];
  readonly scaler: AppRecord['scaler'];
  readonly isWorker: boolean;
  /** Whether load sets its count above zero, by Wakegate or by another scaler. */
  readonly isAutoscaled: boolean;
  readonly wakesOnDeploy: boolean;
  /** Whether `argocd-cm` has Argo CD leave a sleep alone. Undefined if that is not known, or it is not Argo CD's workload. */
  readonly isIgnoredByArgoCd: boolean | undefined;
  /** Whether any client of its Services would now wake it. */
  readonly isIntercepted: boolean;
  /** True while requests may be arriving unseen, so idle time does not count. */
  readonly isOutOfSight: boolean;
  readonly isDismissed: boolean;
  /** Missing unless it is in an exclusive-group. */
  readonly turn?: Turn | undefined;
  readonly standby: Standby;
  readonly slowWake: SlowWake | undefined;
  /** Whether a further pod may run beside one that is shrunk or stranded, and take its place. */
  readonly isReplaceable: boolean;
}

export type Action =
  | { readonly kind: 'store'; readonly record: SleepRecord }
  | { readonly kind: 'inspect'; readonly replicas: number; readonly standbyRequests?: Requests | undefined }
  | { readonly kind: 'scale'; readonly from: number; readonly to: number }
  | { readonly kind: 'ask'; readonly markId: string }
  | { readonly kind: 'stop'; readonly version: string; readonly replicas: number }
  | { readonly kind: 'shrink'; readonly pod: RawPod; readonly requests: Requests }
  | { readonly kind: 'restore'; readonly pod: StandbyPod }
  | { readonly kind: 'vacate'; readonly pod: string }
  | { readonly kind: 'read' };

export interface Failure {
  readonly kind: 'failed';
  readonly action: Action['kind'];
  /** After a `refusal` or a `conflict` nothing was written. After an `unknown` one it may have been, or still be. */
  readonly cause: 'refusal' | 'conflict' | 'unknown';
  readonly message: string;
  readonly retryAfterMs: number;
}

export type Outcome =
  | { readonly kind: 'store' | 'shrink' | 'restore' }
  | { readonly kind: 'vacate'; readonly isVacated: boolean }
  | { readonly kind: 'inspect'; readonly inspection: Inspection; readonly scaleAt: number }
  | { readonly kind: 'ask'; readonly agreement: Agreement }
  | { readonly kind: 'scale' | 'stop' | 'read'; readonly version: string }
  | Failure;

export interface LifecycleEvent {
  readonly type: EventType;
  readonly message: string;
  readonly reason?: string;
  /** For a wake, whose message still lacks its cause: what the lifecycle knows of that. */
  readonly wake?: WakeFacts;
}

export interface WakeFacts {
  /** This controller's own reason, if it had decided on the wake. */
  readonly decidedBecause: string | undefined;
  readonly isFromZero: boolean;
  readonly hasNewTemplate: boolean;
}

export interface Step {
  readonly state: State;
  readonly events: readonly LifecycleEvent[];
  readonly action?: Action;
  readonly requeueAt?: number;
}

// A proxy holds requests for longer than the time to agree and the deadline of the write together.
export const AGREE_MS = 2500;
export const STOP_CALL_MS = 2000;
export const HOLD_MS = 6000;
