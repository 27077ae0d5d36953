import { type ClusterSettings, frontedPorts, isPort, type Mode } from '../../settings/cluster-settings.js';
import { keyOf, type Named, type RawService } from '../api/objects.js';
import { type ControllerOfClass, controllerOf, READS_ONLY_ENDPOINTS } from '../integrations/ingress-controllers.js';
import { isTlsPort, schemeOf } from '../integrations/protocols.js';
import { isGitOps } from '../integrations/reverts.js';
import { frontName } from '../names.js';
import type { Backend } from '../routes/backends.js';
import {
  backendsNaming,
  describeRoute,
  isWiredFor,
  ourBackends,
  type Route,
  restoringPatch,
  wiringPatch,
} from '../routes/route.js';
import { blockers, type PathBlocker, TRY_METRICS_ONLY, TRY_SELECTOR_TAKEOVER } from './blockers.js';

export interface WiringFacts {
  readonly service: RawService;
  readonly settings: ClusterSettings;
  readonly mode: Mode;
  readonly isAutomatic?: boolean | undefined;
  /** Those that name the Service, or did before we wired them. */
  readonly routes: readonly Route[];
  /** No route may name the front Service in its place. */
  readonly isPinned: boolean;
  readonly controllerOfClass?: ControllerOfClass;
  mayReach(route: Route, service: Named): boolean;
}

export interface RouteChange {
  readonly route: Route;
  readonly patch: object[];
}

export interface WiringPlan {
  readonly toWire: RouteChange[];
  readonly toRestore: RouteChange[];
  /** Routes that somebody has pointed back at the app. Their mark would claim an edit that the owner makes later. */
  readonly toUnmark: RouteChange[];
  readonly blockers: PathBlocker[];
}

/** Decides which routes to point at an app's front Service, and which back at the app. */
export function planWiring(facts: WiringFacts, isPaused: (route: Route) => boolean): WiringPlan {
  const { service, settings, mode, isPinned } = facts;
  const { metadata: app } = service;
  const plan: WiringPlan = { toWire: [], toRestore: [], toUnmark: [], blockers: [] };
  for (const route of facts.routes) {
    const ours = ourBackends(route, app);
    const needsWiring = mode === 'rewire' && facts.mayReach(route, app);
    const mayStay =
      isChosen(route, settings) &&
      !isPinned &&
      mode !== 'takeover' &&
      ours.every((backend) => !whyNotCarried(route, backend, facts));
    if (ours.length > 0 && !mayStay) {
      plan.toRestore.push({ route, patch: restoringPatch(route, app) });
      plan.blockers.push(
        ...blockers('RouteNotRewired', needsWiring && `${describeRoute(route)} is being pointed back at the app`),
      );
      continue;
    }
    if (ours.length === 0 && isWiredFor(route, app)) plan.toUnmark.push({ route, patch: restoringPatch(route, app) });
    if (needsWiring && !isPinned && !(facts.isAutomatic && isGitOps(route)))
      planRoute(plan, route, facts, isPaused(route));
  }
  return plan;
}

function planRoute(plan: WiringPlan, route: Route, facts: WiringFacts, isPaused: boolean): void {
  const { metadata: app } = facts.service;
  const direct = backendsNaming(route, app);
  const refusals = direct.map((backend) => whyNotWired(route, backend, facts));
  const wirable = direct.filter((_, index) => refusals[index] === undefined);
  const notRewired = `${describeRoute(route)} is not rewired`;
  const refusal = refusals.find((one) => one !== undefined);
  plan.blockers.push(...blockers('RouteNotRewired', refusal && `${notRewired}: ${refusal}`));
  if (wirable.length === 0) return;
  const advice = `In its source, name the Service ${frontName(app.name)} in place of ${app.name}; or ${TRY_METRICS_ONLY}`;
  if (isPaused)
    plan.blockers.push(
      ...blockers('EditReverted', `${notRewired}: something such as Argo CD or Flux reverts it. ${advice}`),
    );
  else plan.toWire.push({ route, patch: wiringPatch(route, app, wirable) });
}

/** A backend that is new on a wired route is an edit, and no revert. */
export function isIntact(route: Route, app: Named): boolean {
  const ours = ourBackends(route, app).length;
  return ours > 0 && ours >= route.wired.filter((entry) => keyOf(entry) === keyOf(app)).length;
}

function whyNotWired(route: Route, backend: Backend, facts: WiringFacts): string | undefined {
  const { namespace, name } = facts.service.metadata;
  const front = { namespace, name: frontName(name) };
  if (!isChosen(route, facts.settings)) return `traffic-autowire excludes it. Point it at the Service ${front.name}`;
  const notCarried = whyNotCarried(route, backend, facts);
  if (notCarried) return notCarried;
  if (route.isMarkUnreadable) return 'its wakegate.dev/wired annotation is damaged, or from a later release';
  if (!facts.mayReach(route, front)) return `no ReferenceGrant lets it reach ${keyOf(front)}`;
  if (backend.namesSubset) return 'it names a subset';
  return backend.streams && `it is a ${backend.streams} route. Set ${TRY_SELECTOR_TAKEOVER}`;
}

/** Why the front Service could not carry this backend's traffic. */
function whyNotCarried(
  route: Route,
  { port: wanted }: Backend,
  { service, settings, controllerOfClass }: WiringFacts,
): string | undefined {
  if (controllerOf(route.ingress, controllerOfClass) === 'azure') return READS_ONLY_ENDPOINTS;
  const fronted = frontedPorts(settings, service.spec);
  const port = fronted.find((one) => wanted === undefined || isPort(one, wanted));
  if (!port || (wanted === undefined && fronted.length !== service.spec.ports?.length))
    return 'it uses a port that wakegate.dev/port does not list. Add that port';
  const scheme = schemeOf(service.metadata.annotations, port) ?? route.scheme;
  if (scheme === 'FastCGI' || scheme === 'TCP') return `it speaks ${scheme}. Set ${TRY_SELECTOR_TAKEOVER}`;
  if (settings.tlsSecretName) return undefined;
  if (scheme === 'TLS') return `it speaks TLS to the app. Set tls-secret-name, or ${TRY_SELECTOR_TAKEOVER}`;
  return isTlsPort(port) && !settings.protocol
    ? 'its port seems to speak TLS. Set tls-secret-name, or set protocol if it does not'
    : undefined;
}

function isChosen({ kind }: Route, { trafficAutowire }: ClusterSettings): boolean {
  return trafficAutowire.some((word) => word === kind.toLowerCase() || (word === 'httproute' && kind === 'GRPCRoute'));
}
