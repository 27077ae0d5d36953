import { isMetricsOnly, takesOverSelector } from '../../settings/cluster-settings.js';
import { duration } from '../../settings/values.js';
import { formatDuration } from '../../support/text.js';
import { find, rootOf, textAt } from '../api/paths.js';
import { POLICY_KINDS, readPolicy, rolloutServicesOf } from '../integrations/policies.js';
import { managingToolOf } from '../integrations/reverts.js';
import { chooseInterception, type Interception, TRY_SELECTOR_TAKEOVER } from '../interception/modes.js';
import { planWiring, type WiringPlan } from '../interception/wiring-plan.js';
import { frontName } from '../names.js';
import { ROUTE_KINDS } from '../routes/backends.js';
import { backendsNaming, type Route, readRoute } from '../routes/route.js';
import type { Manifest } from './manifest.js';
import { inSameNamespace, type Subject, type Warning } from './subject.js';

/** Where routes that Wakegate does not rewire name a Service. */
export const OTHER_ROUTES = new Map([
  ['IngressRoute', 'spec/routes/*/services/*/name'],
  ['TraefikService', 'spec/weighted/services/*/name'],
  ['HTTPProxy', 'spec/routes/*/services/*/name'],
  ['VirtualServer', 'spec/upstreams/*/service'],
  ['Route', 'spec/to/name'],
]);
const NGINX_TIMEOUT = 'nginx.ingress.kubernetes.io/proxy-read-timeout';
const ALB_CHECK_PORT = 'alb.ingress.kubernetes.io/healthcheck-port';

/** What concerns the ways by which traffic comes to the Service. */
export function ingressWarnings(subject: Subject): Warning[] {
  const { at, service, settings, others } = subject;
  const { namespace, name } = service.metadata;
  const found = others.flatMap((manifest) => {
    const kind = ROUTE_KINDS.find((one) => one === manifest.kind);
    const route = kind && readRoute(kind, manifest);
    const names = (one: string): boolean => Boolean(route && backendsNaming(route, { namespace, name: one }).length);
    return route && (names(name) || names(frontName(name))) ? [{ manifest, route }] : [];
  });
  const routes = found.map(({ route }) => route);
  const controllerOfClass = (className: string): string | undefined => {
    const named = others.find(({ kind, metadata }) => kind === 'IngressClass' && metadata.name === className);
    return named && textAt(rootOf(named), 'spec/controller');
  };
  const interception = chooseInterception(service, settings, {
    controllerOfClass,
    routes,
    policies: others
      .filter(({ kind }) => POLICY_KINDS.some((one) => one.kind === kind))
      .map((one) => readPolicy(one.kind, one)),
    rollouts: inSameNamespace(subject, 'Rollout').flatMap((rollout) => {
      const { names, routesTraffic } = rolloutServicesOf(rollout);
      return names.includes(name) ? [{ name: rollout.metadata.name, routesTraffic }] : [];
    }),
  });
  const wiring = planWiring(
    { service, settings, routes, isPinned: interception.isPinned, controllerOfClass, mayReach: () => true },
    new Map(),
    0,
  );
  const isOutside =
    interception.own !== 'always' && (service.spec.type === 'LoadBalancer' || service.spec.externalIPs?.length);
  const blockers = [
    ...interception.blockers,
    ...wiring.blockers,
    ...(isOutside ? [`it takes traffic from outside straight to the pods; set ${TRY_SELECTOR_TAKEOVER}`] : []),
  ];
  return [
    ...blockers.map((blocker) => ({ at, text: `the app will be kept awake: ${blocker}` })),
    ...mismatchWarnings(subject, { found, interception, wiring, isKeptAwake: blockers.length > 0 }),
  ];
}

interface Path {
  /** The routes that name the Service. */
  readonly found: readonly { readonly manifest: Manifest; readonly route: Route }[];
  readonly interception: Interception;
  readonly wiring: WiringPlan;
  readonly isKeptAwake: boolean;
}

/** Where an ingress or a GitOps tool will not go along with the path that was chosen. */
export function mismatchWarnings(subject: Subject, { found, interception, wiring, isKeptAwake }: Path): Warning[] {
  const { at, service, settings } = subject;
  const isFought = takesOverSelector(settings) && managingToolOf(service.metadata) === 'gitops';
  return [
    ...(isFought ? [{ at, text: 'Argo CD or Flux will put the selector back; have it ignore /spec/selector' }] : []),
    ...found.flatMap(({ manifest, route }) => {
      const isToBeWired = wiring.toWire.some((change) => change.route === route);
      return aboutRoute(manifest, route, isToBeWired, subject).map((text) => ({ at: manifest, text }));
    }),
    ...(interception.own === 'always' || isMetricsOnly(settings) || isKeptAwake
      ? []
      : unwiredRoutes(subject, interception.own === 'safety-net')),
  ];
}

function aboutRoute(manifest: Manifest, route: Route, isToBeWired: boolean, { service, settings }: Subject): string[] {
  const texts: string[] = [];
  const own = manifest.metadata.annotations ?? {};
  const both = { ...own, ...service.metadata.annotations };
  const ingressClass = route.ingress?.className;
  if (isToBeWired && route.managingTool === 'gitops')
    texts.push(
      `Argo CD or Flux will revert the rewired route; name the Service ${frontName(service.metadata.name)} here`,
    );
  const timeoutMs = timeoutOf(manifest, ingressClass);
  if (timeoutMs < settings.holdTimeout) {
    const [gives, holds] = [timeoutMs, settings.holdTimeout].map(formatDuration);
    texts.push(`the ingress gives up after ${gives}, so a slower wake fails, though hold-timeout is ${holds}`);
  }
  if (ingressClass === 'alb' && /^\d+$/.test(both[ALB_CHECK_PORT] ?? ''))
    texts.push(`the proxies do not serve the port in ${ALB_CHECK_PORT}; use traffic-port`);
  const hasOwnCheck = Object.keys(both).some((key) => key.endsWith('cloud.google.com/backend-config'));
  if (ingressClass?.startsWith('gce') && !hasOwnCheck && settings.healthcheckResponse !== 'static')
    texts.push('GKE will want a 200 on /, as it finds no readiness probe; name the path in a BackendConfig');
  return texts;
}

function timeoutOf(manifest: Manifest, ingressClass: string | undefined): number {
  const nginx = manifest.metadata.annotations?.[NGINX_TIMEOUT] ?? (ingressClass === 'nginx' ? '60' : undefined);
  const written = ['spec/rules/*/timeouts/*', 'spec/http/*/timeout'].flatMap((path) => find(rootOf(manifest), path));
  const times = [nginx, ...written.map(({ value }) => value)].map(
    (text) => duration().safeParse(text).data || Infinity,
  );
  return Math.min(...times);
}

function unwiredRoutes(subject: Subject, hasSafetyNet: boolean): Warning[] {
  const { name } = subject.service.metadata;
  const outcome = hasSafetyNet
    ? 'only the safety net will see its traffic, which keeps the app awake and wakes it, but does not scale it'
    : 'with no safety net its traffic will neither keep the app awake nor wake it';
  return inSameNamespace(subject, ...OTHER_ROUTES.keys())
    .filter((route) => find(rootOf(route), OTHER_ROUTES.get(route.kind) ?? '').some(({ value }) => value === name))
    .map((at) => ({
      at,
      text: `this kind of route is not rewired, so ${outcome}. Name the Service ${frontName(name)} here, or set ${TRY_SELECTOR_TAKEOVER}`,
    }));
}
