import { isSameJson } from '../../support/json.js';
import type { ServicePort } from '../api/objects.js';

// kube-proxy and ingresses match a Service's port to its endpoints by name, and refuse traffic while the two differ. So the
// slices of a front Service list both names first, then the Service is renamed, and later the former name goes.

/** What the port with this number was called. */
export interface FormerName {
  readonly name: string;
  readonly port: number;
}

export interface Renames {
  /** The ports whose new name the front Service does not have yet. */
  readonly pending: readonly ServicePort[];
  /** Since when the slices have had the new names. */
  readonly listedAt?: number | undefined;
  /** The slices list these beside the present names. */
  readonly former: readonly (FormerName & { readonly until: number })[];
}

export const NO_RENAMES: Renames = { pending: [], former: [] };

/** Services and slices come to their readers by separate watches, so the order of two writes alone is not enough. */
const HEAD_START_MS = 1000;

export function followRenames(
  before: Renames,
  front: readonly ServicePort[],
  wanted: readonly ServicePort[],
  now: number,
  settleMs: number,
): Renames {
  const isFree = (name = ''): boolean => wanted.every((one) => (one.name ?? '') !== name);
  const outdated = front.filter(({ name, port }) => isFree(name) && wanted.some((one) => one.port === port));
  const pending = wanted.filter(({ port }) => outdated.some((old) => old.port === port));
  const fresh = outdated.map(({ name = '', port }) => ({ name, port, until: now + settleMs }));
  const lasting = before.former.filter(
    ({ name, until }) => until > now && isFree(name) && fresh.every((one) => one.name !== name),
  );
  const listedAt = isSameJson(pending, before.pending) ? before.listedAt : undefined;
  return { pending, listedAt, former: [...lasting, ...fresh] };
}

/** Whether the front Service keeps its ports as they are. A route that already uses a new name is not kept waiting. */
export function holdsFront({ pending, listedAt }: Renames, now: number, isInUse: (name: string) => boolean): boolean {
  if (pending.length === 0) return false;
  return listedAt === undefined || (now < listedAt + HEAD_START_MS && !pending.some(({ name = '' }) => isInUse(name)));
}
