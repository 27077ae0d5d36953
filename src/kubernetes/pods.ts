import { Informer, type Namespaces } from './api/informer.js';
import { KINDS, pathOf } from './api/kinds.js';
import { listAll } from './api/list.js';
import { type EndpointSlice, identityOf, namedBy, type SliceEndpoint } from './api/objects.js';
import type { Connection } from './api/reflector.js';
import { LABELS, SLICE_MANAGER } from './names.js';

/** A pod as the EndpointSlices of a Service show it. */
export interface Pod {
  readonly id: string;
  readonly name: string;
  readonly host: string;
  readonly node?: string | undefined;
  /** Port numbers by the name of the Service's port. */
  readonly ports: ReadonlyMap<string, number>;
  /** It passes its readiness probe, and is not terminating. */
  readonly isReady: boolean;
  readonly isServing: boolean;
  readonly isTerminating: boolean;
  /** Its entry for each address family. */
  readonly entries: ReadonlyMap<string, SliceEndpoint>;
}

const KUBERNETES = 'endpointslice-controller.k8s.io';

/** EndpointSlices, by the Service that they belong to. */
export class Slices extends Informer<EndpointSlice> {
  readonly of = this.index((slice) => [serviceKeyOf(slice)]);
  private readonly standingFor = this.index((slice) => serviceKeysOf(slice).slice(1));

  /** Our own namespace is always included, for the proxies' slices. */
  constructor(connection: Connection, namespaces: Namespaces, ownNamespace: string) {
    super(connection, { kind: KINDS.EndpointSlice, trim }, namespaces && [...new Set([...namespaces, ownNamespace])]);
  }

  pods(serviceKey: string, preferredType = 'IPv4'): Pod[] {
    return podsIn(this.standingFor(serviceKey), this.of(serviceKey), preferredType);
  }

  ours(serviceKey: string): EndpointSlice[] {
    return this.of(serviceKey).filter(isOurSlice);
  }

  /** Those that Kubernetes makes from the Service's selector. */
  ofKubernetes(serviceKey: string): EndpointSlice[] {
    return this.of(serviceKey).filter(({ metadata }) => metadata.labels?.[LABELS.managedBy] === KUBERNETES);
  }

  /** Those of other authors than Wakegate that have endpoints. */
  ofOthers(serviceKey: string): EndpointSlice[] {
    return this.of(serviceKey).filter((slice) => !isOurSlice(slice) && slice.endpoints?.length);
  }

  /** Undefined while the Service has no slice of ours. */
  whereItRoutes(serviceKey: string): 'proxies' | 'pods' | undefined {
    const targets = this.ours(serviceKey).map(({ metadata }) => metadata.labels?.[LABELS.routesTo]);
    if (targets.length === 0) return undefined;
    return targets.includes('proxies') ? 'proxies' : 'pods';
  }

  /** Asks the API server, for when it matters that a watch may lag. */
  async readPods(serviceKey: string): Promise<Pod[]> {
    const { namespace, name } = namedBy(serviceKey);
    const list = (label: string): Promise<EndpointSlice[]> =>
      listAll(this.api, pathOf(this.kind, namespace), { labelSelector: `${label}=${name}` });
    const [standIns, own] = await Promise.all([list(LABELS.podsOf), list(LABELS.serviceName)]);
    return podsIn(standIns, own, 'IPv4');
  }
}

/**
 * A Service that is taken over has its pods listed under another, in `standIns`. A pod with two address
 * families is listed once, at its address of the preferred one.
 */
function podsIn(standIns: EndpointSlice[], own: EndpointSlice[], preferredType: string): Pod[] {
  const pods = new Map<string, Pod>();
  const rank = (slice: EndpointSlice): number => Number(slice.addressType === preferredType);
  // Our own slices route to the proxies, which must never be taken for an app's pods.
  const slices = standIns.length > 0 ? standIns : own.filter((one) => !isOurSlice(one));
  for (const slice of slices.sort((a, b) => rank(a) - rank(b))) {
    const ports = new Map<string, number>();
    for (const { name = '', port } of slice.ports ?? []) if (port !== undefined) ports.set(name, port);
    for (const entry of slice.endpoints ?? []) {
      const [host] = entry.addresses;
      if (host === undefined || slice.addressType === 'FQDN') continue;
      const id = entry.targetRef?.uid ?? host;
      // `ready` is always true on a Service that publishes unready addresses.
      const { ready = true, serving: isServing = ready, terminating: isTerminating = false } = entry.conditions ?? {};
      const entries = new Map(pods.get(id)?.entries).set(slice.addressType, entry);
      pods.set(id, {
        id,
        name: entry.targetRef?.name ?? host,
        host,
        node: entry.nodeName,
        ports,
        isServing,
        isTerminating,
        isReady: isServing && !isTerminating,
        entries,
      });
    }
  }
  return [...pods.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

export function isOurSlice({ metadata }: EndpointSlice): boolean {
  return metadata.labels?.[LABELS.managedBy] === SLICE_MANAGER;
}

export function serviceKeyOf({ metadata }: EndpointSlice): string {
  return `${metadata.namespace}/${metadata.labels?.[LABELS.serviceName] ?? ''}`;
}

/** The slice's Service, and then the one whose pods it lists in that Service's place, if any. */
export function serviceKeysOf(slice: EndpointSlice): string[] {
  const { namespace, labels } = slice.metadata;
  const taken = labels?.[LABELS.podsOf];
  return taken === undefined ? [serviceKeyOf(slice)] : [serviceKeyOf(slice), `${namespace}/${taken}`];
}

function trim({ metadata, addressType, endpoints, ports }: EndpointSlice): EndpointSlice {
  const kept = [LABELS.serviceName, LABELS.managedBy, LABELS.routesTo, LABELS.podsOf];
  const labels = Object.fromEntries(Object.entries(metadata.labels ?? {}).filter(([key]) => kept.includes(key)));
  const { ownerReferences } = metadata;
  return { metadata: { ...identityOf(metadata), labels, ownerReferences }, addressType, endpoints, ports };
}
