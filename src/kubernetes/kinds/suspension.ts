import { z } from 'zod';
import { parseJson } from '../../support/json.js';
import { ApiError } from '../api/client.js';
import type { KubeObject } from '../api/objects.js';
import { nested, valueAt } from '../api/paths.js';
import type { Adapter, Reading } from './adapter.js';

/** It is written and removed together with the suspension, so the object itself says whose that is. */
const SUSPENDED_ANNOTATION = 'wakegate.dev/suspended';
/** `was` is the number that a wake restores. The admission policy compares the text, so the order of the keys is fixed. */
const MARK = z.object({ version: z.literal(1), was: z.int().min(1).optional() });

export const UNMARKING = { annotations: { [SUSPENDED_ANNOTATION]: null } };

export interface Suspension {
  /** A mark that is damaged, or of a later version, counts as the owner's. */
  readonly suspendedBy: 'wakegate' | 'owner' | undefined;
  /** Somebody else has resumed it, and has left our mark. */
  readonly hasStaleMark: boolean;
}

/** The adapter's reading, with the count of one that is suspended. */
export function readObject(adapter: Adapter, object: KubeObject): Reading & { readonly suspension?: Suspension } {
  const reading = adapter.read(object);
  if (!adapter.suspend) return reading;
  const suspension = suspensionOf(adapter, object);
  const readyReplicas = Number(!suspension.suspendedBy && Number(reading.status?.readyReplicas) > 0);
  const spec = { ...reading.spec, replicas: replicasIn(suspension) };
  return { ...reading, spec, status: { readyReplicas }, suspension };
}

/** Only Wakegate's own suspension reads as 0, so no wake can undo the owner's. */
export function replicasIn({ suspendedBy }: Suspension): number {
  return Number(suspendedBy !== 'wakegate');
}

export function suspensionOf({ field, suspend }: Adapter, object: KubeObject): Suspension {
  // A file has text for every scalar.
  const isSuspended = String(valueAt(object, field)) === String(suspend?.asleep);
  const mark = markOf(object);
  const isOurs = mark !== undefined && (suspend?.awake ?? mark.was) !== undefined;
  return {
    suspendedBy: isSuspended ? (isOurs ? 'wakegate' : 'owner') : undefined,
    hasStaleMark: mark !== undefined && !isSuspended,
  };
}

/** A merge patch that fails with 409 if the object has changed. */
export function suspendingPatch({ field, suspend }: Adapter, object: KubeObject, isSuspended: boolean): object {
  const { resourceVersion } = object.metadata;
  const was = suspend?.awake === undefined ? Number(valueAt(object, field)) : undefined;
  if (isSuspended && was !== undefined && !MARK.safeParse({ version: 1, was }).success)
    throw new ApiError(422, `${field.join('.')} holds no number above 0, which a wake could restore`);
  const value = isSuspended ? suspend?.asleep : (suspend?.awake ?? markOf(object)?.was);
  const mark = { [SUSPENDED_ANNOTATION]: isSuspended ? JSON.stringify({ version: 1, was }) : null };
  const [top, , key = ''] = field;
  return top === 'metadata'
    ? { metadata: { resourceVersion, annotations: { [key]: value, ...mark } } }
    : { metadata: { resourceVersion, annotations: mark }, ...nested(field, value) };
}

function markOf({ metadata }: KubeObject): z.infer<typeof MARK> | undefined {
  return parseJson(MARK, metadata.annotations?.[SUSPENDED_ANNOTATION]);
}
