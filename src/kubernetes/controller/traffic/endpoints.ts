import { keyOf, type ServicePort } from '../../api/objects.js';
import { admitted } from '../../interception/reachability.js';
import { type Service, selectsPods } from '../../interception/selector.js';
import { asksForZones } from '../../interception/topology-hints.js';
import { type AppRecord, neededOwnPorts, type ProxyPort } from '../../record.js';
import type { Observed } from './observe.js';
import type { Fronted } from './resolve.js';
import { type PortRoute, routeToPods, slicesFor, type Target, type WantedSlice } from './slices.js';

// Which ports of a Service route to the proxies, and which to the pods. Undefined leaves the slices as they are.

interface Course {
  readonly target: Target;
  /** The ports that should route to the proxies. */
  readonly proxied: readonly ProxyPort[];
  /** The ports that get no endpoints from Kubernetes: what does not route to the proxies routes to the pods. */
  readonly fed: readonly ServicePort[];
}

export function hasReadyPod({ pods }: Observed): boolean {
  return pods.some(({ isReady }) => isReady);
}

export function frontPortRoutes(
  observed: Observed,
  record: AppRecord,
  target: Target,
  fed: readonly ServicePort[],
): PortRoute[] | undefined {
  // ingress-nginx would call each port on the endpoints of the others too.
  const isAllDirect = record.blockedPorts !== undefined && isReadByNginx(observed);
  return portRoutesOf(observed, record, { target, proxied: isAllDirect ? [] : record.ports, fed });
}

export function ownPortRoutes(observed: Observed, resolved: Fronted, awaitsTakeover: boolean): PortRoute[] | undefined {
  const { app, proxies, slices } = observed;
  const { service, record, interception } = resolved;
  const own = neededOwnPorts(record);
  const lasting = interception.mode === 'backend' ? record.ports : own.filter(({ isFronted }) => isFronted);
  const always = interception.own === 'always' ? lasting : [];
  const fallback = own.filter((port) => !always.some(({ name }) => name === port.name));
  // With no ready pod, even a safety net that is misread serves more requests than none.
  const doesHarm = interception.isMisread && record.obstacles.length > 0 && hasReadyPod(observed);
  const wantsSafetyNet =
    !doesHarm && (proxies.wantsSafetyNet(record) ?? slices.whereItRoutes(keyOf(app)) === 'proxies');
  // Proxies of 0.1.0 open no port for the safety net.
  const isSafetyNetUp = wantsSafetyNet && (always.length === 0 || proxies.proxiesServing(record, fallback).length > 0);
  const fed = awaitsTakeover || needsOurEndpoints(service, observed) ? (service.spec.ports ?? []) : [];
  return portRoutesOf(observed, record, {
    target: service,
    proxied: isSafetyNetUp ? [...always, ...fallback] : always,
    fed,
  });
}

/** On the way out. Until a pod is ready, the ports that route to the proxies go on doing so. */
export function directSlices(
  observed: Observed,
  isAwake: boolean,
): Record<'frontSlices' | 'ownSlices', WantedSlice[] | undefined> {
  const slicesFor = (target: Service | undefined): WantedSlice[] | undefined => {
    const ours = target ? observed.slices.ours(keyOf(target.metadata)) : [];
    const hidesPodRefs = ours.some(({ endpoints }) => endpoints?.some(({ targetRef }) => targetRef && !targetRef.kind));
    if (!target || (ours.length === 0 && target !== observed.front)) return undefined;
    return slicesOf(observed, target, leavingPortRoutes(observed, target, isAwake), hidesPodRefs);
  };
  return { frontSlices: slicesFor(observed.front), ownSlices: slicesFor(observed.service) };
}

function leavingPortRoutes(observed: Observed, target: Service, isAwake: boolean): PortRoute[] | undefined {
  const { slices, backend, pods, published } = observed;
  const fed = needsOurEndpoints(target, observed) ? (target.spec.ports ?? []) : [];
  if (isAwake) return fed.length > 0 ? [routeToPods(fed, backend, pods)] : [];
  const record = published?.app;
  if (!record) return undefined;
  const listed = slices.ours(keyOf(target.metadata)).flatMap(({ ports }) => ports ?? []);
  const isListed = ({ proxyPort }: ProxyPort): boolean => listed.some(({ port }) => port === proxyPort);
  const proxied = [...record.ports, ...(record.ownPorts ?? [])].filter(isListed);
  return portRoutesOf(observed, record, { target, proxied, fed });
}

export function slicesOf(
  observed: Observed,
  target: Target,
  portRoutes: readonly PortRoute[] | undefined,
  hidesPodRefs?: boolean,
): WantedSlice[] | undefined {
  const { service, slices } = observed;
  if (!service || !portRoutes) return undefined;
  // In a zone that no hint names, ingress-nginx finds no endpoint at all.
  const hasHints = asksForZones(service) && !isReadByNginx(observed);
  return slicesFor(target, service, portRoutes, {
    hasHints,
    hidesPodRefs,
    beside: slices.ofKubernetes(keyOf(target.metadata)),
  });
}

/** When a Service begins to select its pods again, Kubernetes takes a moment to list them. */
export function needsOurEndpoints(target: Service, { slices, podsService, pods, resolved }: Observed): boolean {
  if (!selectsPods(target)) return true;
  const key = keyOf(target.metadata);
  const wasOurs = podsService !== undefined || (!resolved?.interception && slices.ours(key).length > 0);
  const listed = slices.ofKubernetes(key);
  return wasOurs && !listed.some(({ endpoints }) => endpoints?.length || pods.length === 0);
}

function isReadByNginx({ ingressControllers }: Observed): boolean {
  return ingressControllers.some((one) => one === 'ingress-nginx' || one === 'nginx');
}

function portRoutesOf(
  observed: Observed,
  record: AppRecord,
  { target, proxied, fed }: Course,
): PortRoute[] | undefined {
  const { service, backend, pods, slices } = observed;
  const isOpen = ({ backendPort }: ProxyPort): boolean => !record.blockedPorts?.includes(backendPort);
  const open = observed.proxies.goesDirect(record) ? [] : proxied.filter(isOpen);
  const proxies = open.length > 0 ? proxiesFor(observed, record, target, open) : [];
  // The last proxies may only be slow to answer, and are better than none. If they are gone, the bypass follows.
  if (open.length > 0 && proxies.length === 0 && slices.whereItRoutes(keyOf(target.metadata)) !== 'pods')
    return undefined;
  const portOf = ({ name = '' }: ServicePort): number | undefined =>
    proxies.length > 0 ? open.find((port) => port.name === name)?.proxyPort : undefined;
  const ports = (observed.resolved ? service : target)?.spec.ports?.filter(portOf) ?? [];
  const direct = fed.filter((port) => !portOf(port));
  return [
    ...(ports.length > 0
      ? [{ to: 'proxies', ports, pods: proxies, portOn: (_, port) => portOf(port) } satisfies PortRoute]
      : []),
    ...(direct.length > 0 ? [routeToPods(direct, backend, pods)] : []),
  ];
}

function proxiesFor(
  observed: Observed,
  record: AppRecord,
  target: Target,
  ports: readonly ProxyPort[],
): PortRoute['pods'] {
  const families = target.spec.ipFamilies ?? [];
  const listed = observed.slices.of(keyOf(target.metadata)).flatMap(({ endpoints }) => endpoints ?? []);
  const serving = observed.proxies
    .proxiesServing(record, ports)
    .filter(({ pod }) => families.every((family) => pod.entries.has(family)));
  return admitted(
    serving,
    ports.map(({ backendPort }) => backendPort),
    {
      hasReadyPod: hasReadyPod(observed),
      isListed: ({ pod }) => listed.some(({ targetRef }) => targetRef?.uid === pod.id),
    },
  ).map(({ pod }) => pod);
}
