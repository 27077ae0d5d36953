import { type ApiClient, hasStatus } from './api/client.js';
import { KINDS, pathOf } from './api/kinds.js';
import type { KubeObject } from './api/objects.js';
import type { WorkloadRef } from './record.js';

interface Scale extends KubeObject {
  /** `replicas` is left out at zero. */
  readonly spec?: { readonly replicas?: number };
}

const TIMEOUT_MS = 5000;
const MAX_CONFLICTS = 5;

export interface ScaleChange {
  readonly namespace: string;
  readonly workload: WorkloadRef;
  /** Given the count as it is now, the count to set. It is asked again if another writer came first. */
  choose(current: number): number;
  readonly timeoutMs?: number;
}

/** Changes a count through `/scale`, on condition that nobody has changed the workload since it was read. */
export async function changeScale(api: ApiClient, change: ScaleChange): Promise<{ before: number; after: number }> {
  const { namespace, workload, timeoutMs = TIMEOUT_MS } = change;
  const path = `${pathOf(KINDS[workload.kind], namespace, workload.name)}/scale`;
  for (let conflicts = 0; ; conflicts++) {
    const scale = await api.call<Scale>({ path, timeoutMs });
    const before = scale.spec?.replicas ?? 0;
    const after = change.choose(before);
    try {
      if (after !== before)
        await api.call({ method: 'PUT', path, body: { ...scale, spec: { replicas: after } }, timeoutMs });
      return { before, after };
    } catch (error) {
      if (!hasStatus(error, 409) || conflicts >= MAX_CONFLICTS) throw error;
    }
  }
}
