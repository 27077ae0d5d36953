import { isSameJson } from '../../../support/json.js';
import { unlessMissing } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import {
  type EndpointSlice,
  keyOf,
  type Named,
  type ServicePort,
  type SliceEndpoint,
  type SlicePort,
} from '../../api/objects.js';
import type { FormerName } from '../../interception/port-renames.js';
import type { Service } from '../../interception/selector-mark.js';
import { hintsFor } from '../../interception/topology-hints.js';
import { LABELS, SLICE_MANAGER } from '../../names.js';
import type { Pod } from '../../pods.js';
import type { AppRecord } from '../../record.js';
import { isReplica } from '../../workloads/replicas.js';
import type { Cluster } from '../cluster/cluster.js';
import { ownerOf } from './front-service.js';
import { backendPortOf } from './resolved.js';

export type RoutesTo = 'proxies' | 'pods';

/** Where some ports of a Service lead. */
export interface PortRoute {
  readonly to: RoutesTo;
  readonly ports: readonly ServicePort[];
  readonly pods: readonly Pod[];
  portOn(pod: Pod, port: ServicePort): number | undefined;
}

interface Content {
  readonly to: RoutesTo;
  readonly addressType: string;
  readonly ports: SlicePort[];
  readonly endpoints: SliceEndpoint[];
}

interface EndpointStyle {
  readonly hasHints: boolean;
  /** An endpoint whose port is not the `targetPort` is then not said to be a pod. */
  readonly hidesPodRefs: boolean;
}

const MOST_ENDPOINTS = 1000;
/** Kubernetes sets it at every change, and only metrics read it. */
const CHANGE_TIME = 'endpoints.kubernetes.io/last-change-trigger-time';

export function routeToPods(
  ports: readonly ServicePort[],
  backend: Service | undefined,
  app: AppRecord | undefined,
  cluster: Cluster,
): PortRoute {
  return {
    to: 'pods',
    ports,
    pods: backend ? cluster.slices.pods(keyOf(backend.metadata)).filter((pod) => isReplica(pod, app)) : [],
    portOn: (pod, port) => {
      const backendPort = backend && backendPortOf(port, backend);
      return backendPort && pod.ports.get(backendPort.name ?? '');
    },
  };
}

/** Lists each renamed port under its former names too. */
export function withFormerNames(portRoute: PortRoute, formerNames: readonly FormerName[]): PortRoute {
  const namesOf = ({ port }: ServicePort): string[] =>
    formerNames.filter((former) => former.port === port).map(({ name }) => name);
  return {
    ...portRoute,
    ports: portRoute.ports.flatMap((port) => [port, ...namesOf(port).map((name) => ({ ...port, name }))]),
    portOn: (pod, listed) => {
      const port = portRoute.ports.includes(listed) ? listed : portRoute.ports.find((one) => one.port === listed.port);
      // Kubernetes' own slices may not have the new name yet.
      const asBefore = portRoute.to === 'pods' ? namesOf(listed).map((name) => pod.ports.get(name)) : [];
      return (port && portRoute.portOn(pod, port)) ?? asBefore.find(Boolean);
    },
  };
}

/** Undefined while the Service has no slice of ours. */
export function whereItRoutes(service: Named, cluster: Cluster): RoutesTo | undefined {
  const targets = cluster.slices.ours(keyOf(service)).map(({ metadata }) => metadata.labels?.[LABELS.routesTo]);
  if (targets.length === 0) return undefined;
  return targets.includes('proxies') ? 'proxies' : 'pods';
}

/** By name, the ports that our slices list for the pods, where all pods have the same. */
export function podPortsOf({ metadata }: Service, cluster: Cluster): Map<string, number> {
  const ports = cluster.slices
    .ours(keyOf(metadata))
    .flatMap((slice) => (slice.metadata.labels?.[LABELS.routesTo] === 'pods' && slice.ports) || []);
  const agreed = ports.filter(({ name, port }) => ports.every((other) => other.name !== name || other.port === port));
  return new Map(agreed.flatMap(({ name = '', port }) => (port === undefined ? [] : [[name, port]])));
}

export function sliceName(service: string, family: string, index = 0): string {
  return `${service}.wakegate.${family.toLowerCase()}.${index}`;
}

/** Makes our slices of `target` say what `portRoutes` do. The first is changed in place, so a switch leaves no gap. */
export async function syncSlices(
  target: Service,
  owner: Service,
  portRoutes: readonly PortRoute[],
  cluster: Cluster,
  style: EndpointStyle = { hasHints: false, hidesPodRefs: false },
): Promise<void> {
  const { namespace, name: service } = target.metadata;
  const before = [...cluster.slices.ours(keyOf(target.metadata))];
  const spare = new Map(before.map((slice) => [slice.metadata.name, slice]));
  const beside = target.liveSelector ? cluster.slices.foreign(keyOf(target.metadata)) : [];
  const patches: (() => Promise<unknown>)[] = [];
  for (const family of target.spec.ipFamilies ?? ['IPv4']) {
    for (const [index, { to, ...content }] of portRoutes
      .flatMap((portRoute) => contentsOf(portRoute, family, target, beside, style))
      .entries()) {
      const name = sliceName(service, family, index);
      const labels = { [LABELS.serviceName]: service, [LABELS.managedBy]: SLICE_MANAGER, [LABELS.routesTo]: to };
      const wanted = { metadata: { namespace, name, labels, ownerReferences: ownerOf(owner) }, ...content };
      const existing = spare.get(name);
      spare.delete(name);
      if (!existing) await cluster.slices.create(wanted);
      else if (!isSameJson(comparable(existing), wanted))
        patches.push(() => cluster.slices.patch(wanted.metadata, wanted));
    }
  }
  // After the new ones, as a port may be moving to one of those.
  for (const patch of patches) await patch();
  // Linkerd forgets a pod that one slice drops, though another lists it, until that other changes.
  if (patches.length + spare.size > 0 && sharePods(before, beside)) {
    for (const { metadata } of spare.values()) await cluster.slices.patch(metadata, { endpoints: [] });
    const annotations = { [CHANGE_TIME]: new Date().toISOString() };
    for (const { metadata } of beside)
      await cluster.slices.patch(metadata, { metadata: { annotations } }).catch(unlessMissing);
  }
  for (const { metadata } of spare.values()) await cluster.slices.remove(metadata);
}

/** Kubernetes leaves a Service's endpoints behind when it loses its selector. Until they may go, they are emptied. */
export async function removeForeignSlices(service: Service, cluster: Cluster, mayDelete = true): Promise<void> {
  const { namespace, name } = service.metadata;
  const foreign = cluster.slices
    .foreign(keyOf(service.metadata))
    .filter(({ endpoints }) => mayDelete || endpoints?.length);
  if (foreign.length === 0) return;
  await cluster.api.call({ method: 'DELETE', path: pathOf(KINDS.Endpoints, namespace, name) }).catch(unlessMissing);
  for (const { metadata } of foreign)
    await (mayDelete
      ? cluster.slices.remove(metadata)
      : cluster.slices.patch(metadata, { endpoints: [] }).catch(unlessMissing));
}

function sharePods(some: readonly EndpointSlice[], others: readonly EndpointSlice[]): boolean {
  const ids = new Set(others.flatMap(podIdsIn));
  return some.flatMap(podIdsIn).some((id) => ids.has(id));
}

function podIdsIn({ endpoints }: EndpointSlice): string[] {
  return (endpoints ?? []).flatMap(({ targetRef }) => targetRef?.uid ?? []);
}

function comparable({ metadata, addressType, ports, endpoints }: EndpointSlice): object {
  const { namespace, name, labels, ownerReferences } = metadata;
  return {
    metadata: { namespace, name, labels, ownerReferences },
    addressType,
    ports: ports ?? [],
    endpoints: endpoints ?? [],
  };
}

/** One slice for each set of port numbers, as a named target port may differ from pod to pod. */
function contentsOf(
  portRoute: PortRoute,
  addressType: string,
  target: Service,
  beside: readonly EndpointSlice[],
  style: EndpointStyle,
): Content[] {
  const contents: Content[] = [];
  const open = new Map<string, Content>();
  for (const pod of portRoute.pods) {
    const entry = pod.entries.get(addressType);
    if (!entry) continue;
    const ports = portRoute.ports
      .map((port) => ({
        name: port.name ?? '',
        protocol: port.protocol,
        appProtocol: port.appProtocol,
        port: portRoute.portOn(pod, port),
      }))
      .filter(({ port }) => port !== undefined);
    const key = JSON.stringify(ports);
    let content = open.get(key);
    if (!content || content.endpoints.length >= MOST_ENDPOINTS) {
      content = { to: portRoute.to, addressType, ports, endpoints: [] };
      open.set(key, content);
      contents.push(content);
    }
    const { addresses, nodeName, zone } = entry;
    const isTargetPort = ({ name, port }: SlicePort): boolean => {
      const { targetPort } = target.spec.ports?.find((one) => (one.name ?? '') === name) ?? {};
      return typeof targetPort === 'string' ? portRoute.to === 'pods' : targetPort === port;
    };
    const isHidden = style.hidesPodRefs && !ports.every(isTargetPort);
    const targetRef = isHidden ? { ...entry.targetRef, kind: undefined } : entry.targetRef;
    const hints = style.hasHints ? hintsFor(entry, beside) : undefined;
    const conditions = { ready: pod.isReady, serving: pod.isServing, terminating: pod.isTerminating };
    content.endpoints.push({ addresses, conditions, targetRef, nodeName, zone, hints });
  }
  return contents.length > 0 ? contents : [{ to: portRoute.to, addressType, ports: [], endpoints: [] }];
}
