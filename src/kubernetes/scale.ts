import { type ApiClient, ApiError, hasStatus } from './api/client.js';
import { withReplicasOwner } from './api/field-owners.js';
import { pathOf } from './api/kinds.js';
import { listActivePods } from './api/list.js';
import type { KubeObject, Labels } from './api/objects.js';
import { adapterOf, mayPatchReplicas, type WorkloadRef, withinReach } from './kinds/adapters.js';
import { replicasIn, suspendingPatch, suspensionOf } from './kinds/suspension.js';
import { isPodOf } from './workloads/replicas.js';

interface Scale extends KubeObject {
  /** `replicas` is left out at zero. */
  readonly spec?: { readonly replicas?: number };
}

const TIMEOUT_MS = 5000;
const MAX_CONFLICTS = 5;

interface ScaleTarget {
  readonly namespace: string;
  readonly workload: WorkloadRef;
  readonly timeoutMs?: number;
  /** Whether Wakegate is to be the count's field manager. `/scale` records none for a 0, or for a count that had none. */
  readonly claimsReplicas?: boolean;
}

export interface ScaleChange extends ScaleTarget {
  /** Given the count as it is now, the count to set. It is asked again if another writer came first. */
  choose(current: number): number;
}

export interface ScaleWrite extends ScaleTarget {
  readonly replicas: number;
  /** The write fails with 409 unless the workload still has this resource version. */
  readonly version: string;
  readonly isDryRun?: boolean;
}

/** Whether a workload that is at 0 still has pods, which new ones must not overlap. */
export async function hasOldPods(
  api: ApiClient,
  { namespace, workload }: ScaleTarget,
  selector: Labels,
): Promise<boolean> {
  if (Object.keys(selector).length === 0) return false;
  return (await listActivePods(api, namespace, selector)).some((pod) => isPodOf(workload, pod));
}

/** Changes a count, through `/scale` or by suspending, on condition that nobody has changed the workload since it was read. */
export async function changeScale(
  api: ApiClient,
  change: ScaleChange,
): Promise<{ before: number; after: number; version: string }> {
  for (let conflicts = 0; ; conflicts++) {
    const { replicas: before, version } = await readScale(api, change);
    const after = withinReach(change.workload, change.choose(before));
    if (after === before) return { before, after, version };
    try {
      // A wake need not wait for this, since its 0 was claimed.
      const current = change.claimsReplicas && before > 0 ? await ensureOwner(api, change, version) : version;
      return { before, after, version: await putScale(api, { ...change, replicas: after, version: current }) };
    } catch (error) {
      if (!hasStatus(error, 409) || conflicts >= MAX_CONFLICTS) throw error;
    }
  }
}

export async function readScale(api: ApiClient, target: ScaleTarget): Promise<{ replicas: number; version: string }> {
  const adapter = adapterOf(target.workload);
  const object = await api.call<Scale>({ path: scalePath(target), timeoutMs: target.timeoutMs ?? TIMEOUT_MS });
  const replicas = adapter.suspend ? replicasIn(suspensionOf(adapter, object)) : (object.spec?.replicas ?? 0);
  return { replicas, version: object.metadata.resourceVersion };
}

/** Resolves with the workload's new resource version. */
export async function putScale(api: ApiClient, write: ScaleWrite): Promise<string> {
  const { namespace, workload, replicas, version: resourceVersion, isDryRun, timeoutMs = TIMEOUT_MS } = write;
  const adapter = adapterOf(workload);
  if (adapter.suspend) return putSuspension(api, write);
  const metadata = { namespace, name: workload.name, resourceVersion };
  const query = { dryRun: isDryRun ? 'All' : undefined };
  if (write.claimsReplicas && replicas === 0 && mayPatchReplicas(adapter)) {
    const [path, body] = [objectPath(write), { metadata, spec: { replicas } }];
    const patched = await api.call<Scale>({ method: 'PATCH', path, body, query, timeoutMs }).catch(unlessRefused);
    if (patched) return patched.metadata.resourceVersion;
  }
  const body = { apiVersion: 'autoscaling/v1', kind: 'Scale', metadata, spec: { replicas } };
  return (await api.call<Scale>({ method: 'PUT', path: scalePath(write), body, query, timeoutMs })).metadata
    .resourceVersion;
}

async function putSuspension(api: ApiClient, write: ScaleWrite): Promise<string> {
  const { workload, replicas, version, isDryRun, timeoutMs = TIMEOUT_MS } = write;
  const [adapter, path] = [adapterOf(workload), objectPath(write)];
  const object = await api.call<KubeObject>({ path, timeoutMs });
  if (object.metadata.resourceVersion !== version) throw new ApiError(409, 'it has changed since it was read');
  if (suspensionOf(adapter, object).suspendedBy === 'owner') throw new ApiError(409, 'its owner has suspended it');
  const body = suspendingPatch(adapter, object, replicas === 0);
  // The API server would drop a field that the resource's schema lacks, and report success.
  const query = isDryRun ? { dryRun: 'All', fieldValidation: 'Strict' } : {};
  return (await api.call<KubeObject>({ method: 'PATCH', path, body, query, timeoutMs })).metadata.resourceVersion;
}

/** Gives a count with no field manager one, from which `/scale` can take it. Resolves with the version to write on. */
async function ensureOwner(api: ApiClient, target: ScaleTarget, resourceVersion: string): Promise<string> {
  const { workload, timeoutMs = TIMEOUT_MS } = target;
  if (!mayPatchReplicas(adapterOf(workload))) return resourceVersion;
  const path = objectPath(target);
  const managedFields = withReplicasOwner((await api.call<KubeObject>({ path, timeoutMs })).metadata);
  if (!managedFields) return resourceVersion;
  const body = { metadata: { resourceVersion, managedFields } };
  const patched = await api.call<KubeObject>({ method: 'PATCH', path, body, timeoutMs }).catch(unlessRefused);
  return patched?.metadata.resourceVersion ?? resourceVersion;
}

/** A policy that checks whole workloads may refuse a patch, and allow `/scale`. */
function unlessRefused(error: unknown): undefined {
  if (!hasStatus(error, 400, 403, 422)) throw error;
}

export function objectPath({ namespace, workload }: ScaleTarget): string {
  return pathOf(adapterOf(workload).resource, namespace, workload.name);
}

function scalePath(target: ScaleTarget): string {
  return objectPath(target) + (adapterOf(target.workload).suspend ? '' : '/scale');
}
