import { isSameJson } from '../../../support/json.js';
import type { EndpointSlice, Named } from '../../api/objects.js';
import type { Service } from '../../interception/selector.js';
import type { Count } from './counts.js';
import { essentialsOf, liveSelectorOf, type WantedService } from './services.js';
import type { WantedSlice } from './slices.js';

/** One call to the API server. An `edit` is a patch of a user's object, whose fields keep their owners. */
export interface Write {
  readonly verb: 'create' | 'patch' | 'edit' | 'delete' | 'unclaim' | 'scale';
  readonly kind: string;
  readonly metadata: Named & { readonly uid?: string };
  readonly body: object;
  /** For people, where the write is worth telling of. */
  readonly what?: string | undefined;
  readonly count?: Count;
}

/** Kubernetes sets it at every change, and only metrics read it. */
const CHANGE_TIME = 'endpoints.kubernetes.io/last-change-trigger-time';
const SLICE = 'EndpointSlice';

export function write(verb: Write['verb'], kind: string, to: Pick<Write, 'metadata'>, body = {}, what?: string): Write {
  return { verb, kind, metadata: to.metadata, body, what };
}

export function serviceWrites(existing: Service | undefined, wanted: WantedService): Write[] {
  const { metadata, spec, initial, what } = wanted;
  if (!existing) return [write('create', 'Service', wanted, { metadata, spec: { ...spec, ...initial } }, what)];
  if (isCurrent(existing, wanted)) return [];
  // A merge patch keeps the fields and the labels that it does not name.
  const removals = (of: object = {}): object => Object.fromEntries(Object.keys(of).map((key) => [key, null]));
  const selector = spec.selector && { selector: { ...removals(liveSelectorOf(existing)), ...spec.selector } };
  const patch = { ...removals(spec), ...JSON.parse(JSON.stringify(spec)), ...selector };
  if (!wanted.isLeftToOwner) return [write('patch', 'Service', existing, { metadata, spec: patch })];
  const { resourceVersion } = existing.metadata;
  return [write('edit', 'Service', existing, { metadata: { ...metadata, resourceVersion }, spec: patch }, what)];
}

function isCurrent(existing: Service, { metadata, spec }: WantedService): boolean {
  const { annotations = {}, ownerReferences = existing.metadata.ownerReferences } = metadata;
  const fieldsOf = (one: Service['spec']): object => ({ ...one, ports: one.ports?.map(essentialsOf) });
  const live = fieldsOf({ ...existing.spec, selector: liveSelectorOf(existing) });
  return (
    isSameJson(live, { ...live, ...fieldsOf(spec) }) &&
    Object.entries(annotations).every(([key, value]) => (existing.metadata.annotations?.[key] ?? null) === value) &&
    isSameJson(existing.metadata.ownerReferences, ownerReferences)
  );
}

/** New slices come first, as a port may be moving to one of those. `beside` are Kubernetes' own of the same Service. */
export function sliceWrites(
  [before, beside]: readonly [EndpointSlice[], EndpointSlice[]],
  wanted: readonly WantedSlice[],
  date: number,
  what?: string,
): Write[] {
  const spare = before.filter(({ metadata }) => wanted.every((slice) => slice.metadata.name !== metadata.name));
  const writes = wanted.flatMap((slice) => {
    const existing = before.find(({ metadata }) => metadata.name === slice.metadata.name);
    if (!existing) return [write('create', SLICE, slice, slice, what)];
    return isSameSlice(existing, slice) ? [] : [write('patch', SLICE, existing, slice)];
  });
  const [created, changed] = [
    writes.filter(({ verb }) => verb === 'create'),
    writes.filter(({ verb }) => verb === 'patch'),
  ];
  // Linkerd forgets a pod that one slice drops, though another lists it, until that other changes.
  if (changed.length + spare.length > 0 && sharePods(before, beside)) {
    const metadata = { annotations: { [CHANGE_TIME]: new Date(date).toISOString() } };
    changed.push(...spare.map((one) => write('patch', SLICE, one, { endpoints: [] })));
    changed.push(...beside.map((one) => write('patch', SLICE, one, { metadata })));
  }
  return [...created, ...changed, ...spare.map((one) => write('delete', SLICE, one))];
}

function isSameSlice({ metadata, addressType, ports, endpoints }: EndpointSlice, wanted: WantedSlice): boolean {
  const { namespace, name, labels, ownerReferences } = metadata;
  const content = { addressType, ports: ports ?? [], endpoints: endpoints ?? [] };
  return isSameJson({ metadata: { namespace, name, labels, ownerReferences }, ...content }, wanted);
}

function sharePods(some: readonly EndpointSlice[], others: readonly EndpointSlice[]): boolean {
  const uidsIn = (one: EndpointSlice): string[] =>
    one.endpoints?.flatMap(({ targetRef }) => targetRef?.uid ?? []) ?? [];
  const uids = new Set(others.flatMap(uidsIn));
  return some.flatMap(uidsIn).some((uid) => uids.has(uid));
}
