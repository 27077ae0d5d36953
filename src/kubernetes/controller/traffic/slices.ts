import type {
  EndpointSlice,
  Labels,
  Named,
  OwnerReference,
  RawService,
  ServicePort,
  SliceEndpoint,
  SlicePort,
} from '../../api/objects.js';
import type { FormerName } from '../../interception/port-renames.js';
import type { Service } from '../../interception/selector.js';
import { hintsFor } from '../../interception/topology-hints.js';
import { LABELS, SLICE_MANAGER } from '../../names.js';
import type { Pod } from '../../pods.js';
import { backendPortOf, ownerOf } from './services.js';

// The EndpointSlices that Wakegate writes.

type RoutesTo = 'proxies' | 'pods';

export interface WantedSlice extends Omit<Content, 'to'> {
  readonly metadata: Named & { readonly labels: Labels; readonly ownerReferences: readonly OwnerReference[] };
}

/** The Service that the slices are for. */
export type Target = { readonly metadata: Named } & Pick<RawService, 'spec'>;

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

export interface EndpointStyle {
  readonly hasHints?: boolean;
  /** Kubernetes' own slices of the same Service. */
  readonly beside?: readonly EndpointSlice[];
  /** An endpoint whose port is not the `targetPort` is then not said to be a pod. */
  readonly hidesPodRefs?: boolean | undefined;
}

const MOST_ENDPOINTS = 1000;

export function routeToPods(
  ports: readonly ServicePort[],
  backend: Service | undefined,
  pods: readonly Pod[],
): PortRoute {
  return {
    to: 'pods',
    ports,
    pods,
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

/** By name, the ports that our slices list for the pods, where all pods have the same. */
export function podPortsIn(ours: readonly EndpointSlice[]): Map<string, number> {
  const ports = ours.flatMap((slice) => (slice.metadata.labels?.[LABELS.routesTo] === 'pods' && slice.ports) || []);
  const agreed = ports.filter(({ name, port }) => ports.every((other) => other.name !== name || other.port === port));
  return new Map(agreed.flatMap(({ name = '', port }) => (port === undefined ? [] : [[name, port]])));
}

/** The slices have the same names wherever they route, so that a switch changes them in place and leaves no gap. */
export function slicesFor(
  target: Target,
  owner: Service,
  portRoutes: readonly PortRoute[],
  style: EndpointStyle = {},
): WantedSlice[] {
  const { namespace, name: service } = target.metadata;
  return (target.spec.ipFamilies ?? ['IPv4']).flatMap((family) =>
    portRoutes
      .flatMap((portRoute) => contentsOf(portRoute, family, target, style))
      .map(({ to, ...content }, index) => {
        const name = `${service}.wakegate.${family.toLowerCase()}.${index}`;
        const labels = { [LABELS.serviceName]: service, [LABELS.managedBy]: SLICE_MANAGER, [LABELS.routesTo]: to };
        return { metadata: { namespace, name, labels, ownerReferences: ownerOf(owner) }, ...content };
      }),
  );
}

/** One slice for each set of port numbers, as a named target port may differ from pod to pod. */
function contentsOf(portRoute: PortRoute, addressType: string, target: Target, style: EndpointStyle): Content[] {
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
    const hints = style.hasHints ? hintsFor(entry, style.beside ?? []) : undefined;
    const conditions = { ready: pod.isReady, serving: pod.isServing, terminating: pod.isTerminating };
    content.endpoints.push({ addresses, conditions, targetRef, nodeName, zone, hints });
  }
  return contents.length > 0 ? contents : [{ to: portRoute.to, addressType, ports: [], endpoints: [] }];
}
