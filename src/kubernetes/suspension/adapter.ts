import type { Kind } from '../api/kinds.js';
import type { KubeObject, Labels } from '../api/objects.js';
import type { Blocker } from '../workloads/blockers.js';
import type { Role } from '../workloads/profile.js';
import type { Resources } from '../workloads/requests.js';

/** How one kind of object that has no replica count is put to sleep. The lifecycle sees it as having one replica, or none. */
export interface Adapter {
  readonly role: Role;
  read(object: KubeObject): Reading;
  /** A merge patch. */
  patch(isSuspended: boolean): { readonly annotations?: Labels; readonly spec?: object };
  /** What forbids suspending it now, other than its clients. */
  blockers?(subject: Subject): Promise<Blocker[]>;
}

export interface Reading {
  /** Whoever has suspended it. */
  readonly isSuspended: boolean;
  readonly isReady: boolean;
  /** Of the pods that stop when it is suspended, if any do, and what they request together. */
  readonly pods?: { readonly selector: Labels; readonly requests: Resources };
  /** Set if Argo CD calls it unhealthy during a sleep, and no sync would wake it: the annotation that its manifest lacks. */
  readonly hangsSync?: string | undefined;
  /** Why it must not be suspended as it is. */
  readonly trouble?: string | undefined;
}

export interface Subject {
  readonly name: string;
  /** Whether its owner has said that backups may be missed, or has had it woken for them. */
  readonly isBackupCovered: boolean;
  /** The objects of a kind in its namespace. */
  list(kind: Kind): Promise<KubeObject[]>;
}
