import {
  ANNOTATION_PREFIX,
  type ClusterSettings,
  type Mode,
  requestedMode,
  tcpPorts,
} from '../../settings/cluster-settings.js';
import { quote } from '../../support/text.js';
import { keyOf, type RawService } from '../api/objects.js';
import { NEG_ANNOTATION, namedNegOf } from '../integrations/annotations.js';
import {
  type ControllerOfClass,
  controllerOf,
  hasIpTargets,
  IGNORES_OTHER_PORTS,
  whyMisread,
} from '../integrations/ingress-controllers.js';
import { F5_ROUTE_KINDS, type Policy } from '../integrations/policies.js';
import { isGitOps } from '../integrations/reverts.js';
import { frontName } from '../names.js';
import { backendsNaming, describeRoute, ourBackends, type Route } from '../routes/route.js';
import { blockers, type PathBlocker, TRY_SELECTOR_TAKEOVER } from './blockers.js';

/** What names an app's Service, or its front Service. */
export interface RelatedObjects {
  readonly routes: readonly Route[];
  readonly policies: readonly Policy[];
  readonly rollouts: readonly { readonly name: string; readonly routesTraffic: boolean }[];
  readonly controllerOfClass?: ControllerOfClass;
  /** Whether the app's own namespace, or any, is in an Istio ambient mesh. */
  readonly ambient?: 'own' | 'other';
  /** Whether the proxies serve another app on this port. */
  isOthersPort?(port: number): boolean;
  /** Why some client inside the cluster could not reach the proxies. */
  whyShutOut?(): string | undefined;
}

/** How Wakegate may get into one app's path. */
export interface Interception {
  readonly mode: Mode;
  /** Whether Wakegate has chosen this mode, since a GitOps tool manages a route. No such route is then edited. */
  readonly isAutomatic?: boolean;
  /** What leads the app's own Service to the proxies: the safety net at times, or our slices for good. */
  readonly own: 'nothing' | 'safety-net' | 'always';
  readonly takesSelector: boolean;
  /** Something applies to the Service by its name, so no route may be given another. */
  readonly isPinned: boolean;
  /** Istio ambient takes a pod's port from the Service, and any other endpoint's from the slice. */
  readonly hidesPodRefs?: boolean;
  /** A route that named the Service again would misread the safety net. */
  readonly isMisread?: boolean;
  readonly blockers: readonly PathBlocker[];
}

const AMBIENT_AND_CLOUD = `Istio ambient and its cloud load balancer need the proxies listed in different ways. Use the default traffic-autowire, or name its front Service in the route`;
const SLEEP_ANYWAY = `With ${ANNOTATION_PREFIX}safety-net: "false" it sleeps all the same`;

/** The one place where the mode is chosen. `mayChoose` is false if the app's settings or an earlier release have done that. */
export function chooseInterception(
  service: RawService,
  settings: ClusterSettings,
  others: RelatedObjects,
  mayChoose = false,
): Interception {
  const requested = interceptionIn(requestedMode(settings), service, settings, others);
  const route = others.routes.find((one) => isGitOps(one) && backendsNaming(one, service.metadata).length > 0);
  if (!mayChoose || !route || requested.mode !== 'rewire') return requested;
  const takeover = interceptionIn('takeover', service, settings, others);
  const [rollout] = others.rollouts;
  const refusal =
    (!settings.safetyNet && 'its safety-net is off') ||
    takeover.blockers[0]?.message ||
    (rollout && `the Rollout ${rollout.name} keeps the Service's selector`) ||
    others.whyShutOut?.();
  if (!refusal) return { ...takeover, isAutomatic: true };
  const message = `a GitOps tool manages ${describeRoute(route)}, so that is not rewired. In Git, name the Service ${frontName(service.metadata.name)} there. Wakegate would take the Service over instead, but ${refusal}`;
  return { ...requested, isAutomatic: true, blockers: [...blockers('TakeoverUnsafe', message), ...requested.blockers] };
}

function interceptionIn(
  mode: Mode,
  service: RawService,
  settings: ClusterSettings,
  others: RelatedObjects,
): Interception {
  const chosen = { mode, ...termsOf(mode, service, settings, others) };
  if (chosen.own === 'nothing') return chosen;
  const readers = routesReading(service, others.routes);
  const misreading = whyRoutesMisread(service, readers, others);
  // In the default mode the routes are pointed at the front Service, and no longer read the app's own.
  const isReadDirectly = mode !== 'rewire';
  const needsPodRefs =
    isReadDirectly &&
    (hasIpTargets(service) ||
      NEG_ANNOTATION in (service.metadata.annotations ?? {}) ||
      readers.some(({ route }) => route.ingress?.hasIpTargets));
  const strays = (isReadDirectly ? misreading : undefined) ?? whyStrays(service, others);
  const refusal = needsPodRefs && others.ambient === 'own' ? AMBIENT_AND_CLOUD : strays;
  if (refusal)
    return {
      ...chosen,
      own: 'nothing',
      takesSelector: false,
      blockers: [...blockers('EndpointsMisread', refusal), ...chosen.blockers],
    };
  return {
    ...chosen,
    hidesPodRefs: (others.ambient !== undefined && !needsPodRefs) || undefined,
    isMisread: misreading !== undefined || undefined,
  };
}

interface Reader {
  readonly route: Route;
  readonly ports: readonly (string | number | undefined)[];
}

/** The routes that name the Service, or will again once they are restored. */
function routesReading({ metadata }: RawService, routes: readonly Route[]): Reader[] {
  return routes
    .map((route) => {
      const backends = [...backendsNaming(route, metadata), ...ourBackends(route, metadata)];
      return { route, ports: backends.map(({ port }) => port) };
    })
    .filter(({ ports }) => ports.length > 0);
}

/** Why one of these routes could not follow the proxies among the Service's own endpoints. */
function whyRoutesMisread(service: RawService, readers: readonly Reader[], others: RelatedObjects): string | undefined {
  for (const { route, ports } of readers) {
    const cause = whyMisread(controllerOf(route.ingress, others.controllerOfClass), service, ports);
    if (cause) return `${describeRoute(route)} could not wake it: ${cause}`;
  }
  return undefined;
}

/** Why, in any mode, traffic would be lost or reach the wrong app if the proxies were among those endpoints. */
function whyStrays(service: RawService, others: RelatedObjects): string | undefined {
  const f5 = others.policies.find(
    ({ kind, services }) => F5_ROUTE_KINDS.includes(kind) && services.includes(keyOf(service.metadata)),
  );
  if (f5)
    return `${f5.kind} ${keyOf(f5.metadata)} could not wake it: ${IGNORES_OTHER_PORTS}. Set use-cluster-ip: true on its upstream, or name the Service ${frontName(service.metadata.name)} there`;
  const shared = tcpPorts(service.spec).find(
    ({ targetPort }) => typeof targetPort === 'number' && others.isOthersPort?.(targetPort),
  );
  return shared && `the proxies serve another app on its targetPort, ${shared.targetPort}. Give that as a name`;
}

function termsOf(
  mode: Mode,
  service: RawService,
  { safetyNet }: ClusterSettings,
  others: RelatedObjects,
): Omit<Interception, 'mode'> {
  const notTcp = service.spec.ports?.find((port) => !tcpPorts(service.spec).includes(port));
  const dark = blockers(
    'NoSafetyNet',
    safetyNet && notTcp && `its ${notTcp.protocol} port ${notTcp.port} cannot wake it. ${SLEEP_ANYWAY}`,
  );
  const subset = subsetOf(service, others.routes);
  const refusal = whyNoSafetyNet(service) ?? (mode === 'rewire' ? undefined : subset);
  const unedited = { takesSelector: false, isPinned: false };
  if (mode === 'backend') return { ...unedited, own: 'always', blockers: dark };
  if (mode === 'metrics-only') {
    const refused = blockers('NoSafetyNet', refusal && `no safety net could wake it: ${refusal}`);
    return { ...unedited, own: refusal ? 'nothing' : 'safety-net', blockers: [...refused, ...dark] };
  }
  if (mode === 'takeover') {
    const [rollout] = others.rollouts;
    const refused = blockers(
      'TakeoverUnsafe',
      refusal && `its selector cannot be taken over: ${refusal}`,
      rollout && !safetyNet && `the Rollout ${rollout.name} keeps the Service's selector`,
    );
    const takesSelector = !refusal && !rollout;
    return { ...unedited, own: refusal ? 'nothing' : 'always', takesSelector, blockers: [...refused, ...dark] };
  }
  const advice = subset ? 'Give each subset a Service of its own, and opt those in' : `Set ${TRY_SELECTOR_TAKEOVER}`;
  const pins = pinsOf(service, others).map((pin) => `${pin} names the Service, so no route is rewired. ${advice}`);
  const noSafetyNet = safetyNet && refusal && `its Service can have no safety net: ${refusal}. ${SLEEP_ANYWAY}`;
  return {
    own: safetyNet && !refusal ? 'safety-net' : 'nothing',
    takesSelector: false,
    isPinned: pins.length > 0,
    blockers: [...blockers('ServiceNamed', ...pins), ...blockers('NoSafetyNet', noSafetyNet), ...dark],
  };
}

/** Why the Service's endpoints cannot be the proxies. */
export function whyNoSafetyNet({ spec }: RawService): string | undefined {
  if (spec.clusterIP === 'None') return "it is headless, so clients use the pods' own addresses and ports";
  return spec.internalTrafficPolicy === 'Local' ? 'its internalTrafficPolicy is Local' : undefined;
}

function subsetOf({ metadata }: RawService, routes: readonly Route[]): string | undefined {
  const route = routes.find((one) => backendsNaming(one, metadata).some(({ namesSubset }) => namesSubset));
  return route && `${describeRoute(route)} picks pods by their labels, which the proxies lack`;
}

/** What cannot be copied to the front Service. A policy that the user has written for both is no loss. */
function pinsOf({ metadata }: RawService, { policies, rollouts }: RelatedObjects): string[] {
  const front = keyOf({ namespace: metadata.namespace, name: frontName(metadata.name) });
  const own = keyOf(metadata);
  const namingOnly = (one: string, other: string): Policy[] =>
    policies.filter(({ services }) => services.includes(one) && !services.includes(other));
  const countOf = (kind: string, among: Policy[]): number => among.filter((policy) => policy.kind === kind).length;
  const [originals, twins] = [namingOnly(own, front), namingOnly(front, own)];
  const neg = namedNegOf(metadata.annotations);
  return [
    ...originals
      .filter(({ kind }) => !F5_ROUTE_KINDS.includes(kind) && countOf(kind, twins) < countOf(kind, originals))
      .map((policy) => `${policy.kind} ${keyOf(policy.metadata)}`)
      .sort(),
    ...rollouts.filter(({ routesTraffic }) => routesTraffic).map(({ name }) => `Rollout ${metadata.namespace}/${name}`),
    ...(neg ? [`the NEG ${quote(neg)}`] : []),
  ];
}
