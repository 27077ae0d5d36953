import { duration } from '../../settings/values.js';
import { formatDuration } from '../../support/text.js';
import { KINDS } from '../api/kinds.js';
import type { KubeObject } from '../api/objects.js';
import { find, rootOf } from '../api/paths.js';
import { isGitOps } from '../integrations/reverts.js';
import { TRY_SELECTOR_TAKEOVER } from '../interception/blockers.js';
import { frontName } from '../names.js';
import { backendsNaming, type Route } from '../routes/route.js';
import type { Subject, Warning } from './subject.js';

const NGINX_TIMEOUT = 'nginx.ingress.kubernetes.io/proxy-read-timeout';
const ALB_CHECK_PORT = 'alb.ingress.kubernetes.io/healthcheck-port';

/** Where an ingress or a GitOps tool will not go along with the path that was chosen. */
export async function ingressWarnings(subject: Subject): Promise<Warning[]> {
  const { record, interception, cluster, objects } = subject;
  const warnings: Warning[] = [];
  for (const route of cluster.routesTo(record)) {
    const whole = (await objects.get(KINDS[route.kind], route.metadata)) ?? route;
    warnings.push(...aboutRoute(whole, route, subject).map((text) => ({ at: route, text })));
  }
  if (interception.mode !== 'rewire' || record.obstacles.length > 0) return warnings;
  const outcome =
    interception.own === 'safety-net'
      ? 'only the safety net will see its traffic, which keeps the app awake and wakes it, but does not scale it'
      : 'with no safety net its traffic will neither keep the app awake nor wake it';
  const text = `this kind of route is not rewired, so ${outcome}. Name the Service ${frontName(record.name)} here, or set ${TRY_SELECTOR_TAKEOVER}`;
  return [...warnings, ...(await objects.otherRoutesTo(record)).map((at) => ({ at, text }))];
}

function aboutRoute(manifest: KubeObject, route: Route, { service, settings, interception }: Subject): string[] {
  const isToBeWired =
    interception.mode === 'rewire' && !interception.isAutomatic && backendsNaming(route, service.metadata).length > 0;
  const texts: string[] = [];
  const own = manifest.metadata.annotations ?? {};
  const both = { ...own, ...service.metadata.annotations };
  const ingressClass = route.ingress?.className;
  if (isToBeWired && isGitOps(route))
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

function timeoutOf(manifest: KubeObject, ingressClass: string | undefined): number {
  const nginx = manifest.metadata.annotations?.[NGINX_TIMEOUT] ?? (ingressClass === 'nginx' ? '60' : undefined);
  const written = ['spec/rules/*/timeouts/*', 'spec/http/*/timeout'].flatMap((path) => find(rootOf(manifest), path));
  const times = [nginx, ...written.map(({ value }) => value)].map(
    (text) => duration().safeParse(text).data || Infinity,
  );
  return Math.min(...times);
}
