import { z } from 'zod';
import { parseJson } from '../support/json.js';
import type { KubeObject } from './api/objects.js';
import { WORKLOAD_REF } from './kinds/adapters.js';
import { type Published, wakeReplicas } from './record.js';

export const RESTORE_ANNOTATION = 'wakegate.dev/restore';

/** What a detach needs. It is kept on the front Service too, so that it outlives Wakegate's own namespace. */
const RESTORE = z.object({
  version: z.literal(1),
  backend: z.string(),
  workload: WORKLOAD_REF.optional(),
  /** The count for a workload that is found asleep, and the least for one that is not. */
  replicas: z.number().int().min(1),
  atLeast: z.number().int(),
  /** Only with `sleep-by: shrink`: the counts above zero that are Wakegate's doing, and so are restored too. */
  standbyCounts: z.array(z.number()).optional(),
  /** It is in an exclusive-group, so only a controller may wake it. */
  awaitsTurn: z.boolean().optional(),
  /** The workloads that wake with it, and have no front Service to carry a mark. */
  companions: z.array(z.object({ workload: WORKLOAD_REF, replicas: z.number().int().min(1) })).optional(),
});

export type Restore = z.infer<typeof RESTORE>;

export function restoreIn(front: KubeObject | undefined): Restore | undefined {
  return parseJson(RESTORE, front?.metadata.annotations?.[RESTORE_ANNOTATION]);
}

export function restoreOf(published: Published | undefined, front?: KubeObject): Restore | undefined {
  if (!published?.app) return restoreIn(front);
  const { backend, workload, originalReplicas = 0, scaler } = published.app;
  const atLeast = published.settings?.autoscale && !scaler ? originalReplicas : 0;
  const { scaled = [] } = published.sleep ?? {};
  const hasStandby = published.settings?.sleepBy === 'shrink' || scaled.includes(1);
  const standbyCounts = hasStandby ? scaled.filter((count) => count > 0) : undefined;
  const awaitsTurn = published.settings?.exclusiveGroup !== undefined || undefined;
  return { version: 1, backend, workload, replicas: wakeReplicas(published), atLeast, standbyCounts, awaitsTurn };
}

/** The count that a workload gets when Wakegate stops looking after it. */
export function restoredCount(restore: Omit<Restore, 'version' | 'backend'>, current: number): number {
  const isOurs = current === 0 || restore.standbyCounts?.includes(current) === true;
  return Math.max(isOurs ? restore.replicas : current, restore.atLeast);
}

// A restore from a backup makes Services before workloads. Until those come, only the front Service knows their counts.
const BACKUP_RESTORE_MS = 3_600_000;

/** The mark of a front Service that is new enough to have come from a backup. */
export function recentRestoreIn(front: KubeObject | undefined): Restore | undefined {
  const age = Date.now() - Date.parse(front?.metadata.creationTimestamp ?? '');
  return age < BACKUP_RESTORE_MS ? restoreIn(front) : undefined;
}
