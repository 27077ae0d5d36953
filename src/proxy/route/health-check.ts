import type { AppSettings } from '../../settings/app-settings.js';
import type { RequestHead } from '../message/request-head.js';
import { matchesPattern } from './path-pattern.js';

/**
 * What marks a request as a health check: a path that the user named, or only what the client says of itself. One for
 * `ignore-paths` counts as little, but never gets a 200 in the app's place.
 */
export type HealthCheck = 'path' | 'ignored' | 'agent' | 'scraper';

type Head = Pick<RequestHead, 'method' | 'path' | 'userAgent' | 'body' | 'upgrade' | 'isGrpc'>;

const PROBES = [
  'ELB-HealthChecker/',
  'Amazon-Route53-Health-Check-Service',
  'GoogleHC/',
  'Edge Health Probe',
  'Azure Traffic Manager Endpoint Monitor',
  'Load Balancer Agent',
  'kube-probe/',
  'Envoy/HC',
  'Consul Health Check',
];
const PROBE = new RegExp(`^(?:${PROBES.join('|')})`);
const SCRAPER = /^(?:Prometheus\/|vm_promscrape)/;
const READING = new Set(['GET', 'HEAD', 'OPTIONS']);
const GRPC_HEALTH = '/grpc.health.v1.Health/Check';

export function healthCheckOf(settings: AppSettings, head: Head): HealthCheck | undefined {
  if (settings.healthcheckPath.includes(head.path)) return 'path';
  for (const pattern of settings.ignorePaths) if (matchesPattern(pattern, head.path)) return 'ignored';
  const byAgent = head.userAgent === undefined ? undefined : kindOfAgent(settings, head.userAgent);
  return byAgent && onlyLooks(head) ? byAgent : undefined;
}

function kindOfAgent({ ignoreProbes, ignoreUserAgents }: AppSettings, agent: string): HealthCheck | undefined {
  if (ignoreProbes && SCRAPER.test(agent)) return 'scraper';
  if (ignoreProbes && PROBE.test(agent)) return 'agent';
  return ignoreUserAgents.some((ignored) => agent.toLowerCase().includes(ignored)) ? 'agent' : undefined;
}

/** Anything else would be lost if we answered for the app. Prometheus, for one, also writes. */
function onlyLooks({ method, body, upgrade, isGrpc, path }: Head): boolean {
  return isGrpc ? path === GRPC_HEALTH : READING.has(method) && body === 'none' && upgrade === undefined;
}
