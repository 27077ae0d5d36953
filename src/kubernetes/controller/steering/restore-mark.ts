import { z } from 'zod';
import { parseJson } from '../../../support/json.js';
import { type Published, WORKLOAD_REF, wakeReplicas } from '../../record.js';
import type { Service } from '../../ways/selector-mark.js';

export const RESTORE_ANNOTATION = 'wakegate.dev/restore';

/** What a release needs. It is kept on the front Service too, so that it outlives Wakegate's own namespace. */
const RESTORE = z.object({
  version: z.literal(1),
  backend: z.string(),
  workload: WORKLOAD_REF.optional(),
  /** The count for a workload that is found asleep, and the least for one that is not. */
  replicas: z.number().int().min(1),
  atLeast: z.number().int(),
});

export type Restore = z.infer<typeof RESTORE>;

export function restoreOf(published: Published | undefined, front?: Service): Restore | undefined {
  if (!published?.app) return parseJson(RESTORE, front?.metadata.annotations?.[RESTORE_ANNOTATION]);
  const { backend, workload, originalReplicas = 0, scaler } = published.app;
  const atLeast = published.settings?.autoscale && !scaler ? originalReplicas : 0;
  return { version: 1, backend, workload, replicas: wakeReplicas(published), atLeast };
}
