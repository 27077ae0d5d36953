import { z } from 'zod';
import type { SuspendedKind } from '../../settings/workload-names.js';
import { parseJson } from '../../support/json.js';
import type { KubeObject } from '../api/objects.js';
import type { Adapter, Reading } from './adapter.js';
import { CLOUDNATIVE_PG } from './cloudnative-pg.js';
import { CRON_JOB } from './cron-job.js';

export const ADAPTERS: Readonly<Record<SuspendedKind, Adapter>> = { CronJob: CRON_JOB, Cluster: CLOUDNATIVE_PG };

/** It is written and removed together with the suspension, so the object itself says whose that is. */
const SUSPENDED_ANNOTATION = 'wakegate.dev/suspended';
const MARK = z.object({ version: z.literal(1) });

export const UNMARKING = { annotations: { [SUSPENDED_ANNOTATION]: null } };

export interface Suspension extends Omit<Reading, 'isSuspended'> {
  /** A mark that is damaged, or of a later version, counts as the owner's. */
  readonly suspendedBy: 'wakegate' | 'owner' | undefined;
  /** Somebody else has resumed it, and has left our mark. */
  readonly hasStaleMark: boolean;
}

export function suspensionOf(kind: SuspendedKind, object: KubeObject): Suspension {
  const { isSuspended, ...reading } = ADAPTERS[kind].read(object);
  const isMarked = parseJson(MARK, object.metadata.annotations?.[SUSPENDED_ANNOTATION]) !== undefined;
  const suspendedBy = isSuspended ? (isMarked ? 'wakegate' : 'owner') : undefined;
  return { ...reading, suspendedBy, hasStaleMark: isMarked && !isSuspended };
}

/** Only Wakegate's own suspension reads as 0, so no wake can undo the owner's. */
export function replicasIn({ suspendedBy }: Suspension): number {
  return Number(suspendedBy !== 'wakegate');
}

/** A merge patch that fails with 409 unless the object still has this resource version. */
export function suspendingPatch(kind: SuspendedKind, isSuspended: boolean, resourceVersion: string): object {
  const { annotations, spec } = ADAPTERS[kind].patch(isSuspended);
  const mark = isSuspended ? JSON.stringify({ version: 1 }) : null;
  return { metadata: { resourceVersion, annotations: { ...annotations, [SUSPENDED_ANNOTATION]: mark } }, spec };
}
