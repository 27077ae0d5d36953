import type { OpenStream, RecentClient } from '../proxy/index.js';

// Guesses at why a client keeps an app awake, each with the setting that would let it sleep.
// People paste these into a shell, so a client's text is used only where it has harmless characters.

const MONITOR =
  /uptime[\w-]*|pingdom|statuscake|site24x7|blackbox[ -]exporter|datadog|gatus|checkly|newrelic\w*|zabbix|check_http/i;
const SCANNER = /[\w-]{0,30}(?:bot|crawler|spider|scanner)\b|zgrab|nuclei|nikto|masscan|censys\w*|nmap/i;
/** Real clients use these too, so they must not be ignored by name. */
const GENERAL_CLIENT =
  /^(mozilla|curl|wget|go-http-client|python|node|undici|axios|java|okhttp|apache-http|ruby|grpc|dart|bun|deno)/i;
const PRODUCT = /^[a-z][\w.-]{2,40}/i;
const PLAIN_PATH = /^\/[\w./~-]{0,100}$/;

const LEAST_REQUESTS = 4;
const SHORTEST_POLL_MS = 400;
const FORGOTTEN_MS = 60_000;

export function adviceOnClient(client: RecentClient): string | undefined {
  const { method = '', path = '', userAgent = '', requests, notFound, repeats, repeatsMs } = client;
  if (!['GET', 'HEAD', 'OPTIONS'].includes(method)) return undefined;
  const byAgent = (name: string): string => `set ignore-user-agents to "${name}"`;
  const [monitor] = MONITOR.exec(userAgent) ?? [];
  const [scanner] = SCANNER.exec(userAgent) ?? [];
  if (monitor) return `It looks like a monitor: ${byAgent(monitor.slice(0, 40))}.`;
  if (scanner) return `It looks like a scanner: ${byAgent(scanner)}.`;
  const [product] = GENERAL_CLIENT.test(userAgent) ? [] : (PRODUCT.exec(userAgent) ?? []);
  const plainPath = PLAIN_PATH.test(path) && path !== '/' ? path : undefined;
  if (repeats >= LEAST_REQUESTS && repeatsMs / (repeats - 1) >= SHORTEST_POLL_MS) {
    if (userAgent.startsWith('Mozilla/') && plainPath)
      return `It looks like a forgotten tab that polls: set ignore-paths to "${plainPath}".`;
    const remedy = product ? byAgent(product) : plainPath && `set healthcheck-path to "${plainPath}"`;
    return `It looks like a monitor: ${remedy ?? 'have it call a path of its own, and set healthcheck-path to that'}.`;
  }
  if (notFound < LEAST_REQUESTS || notFound < requests * 0.8) return undefined;
  return `It looks like a scanner: ${product ? byAgent(product) : 'set ignore-paths to what it asks for, such as "/*.php,/.*"'}.`;
}

export function adviceOnStream({ kind, silentMs, userAgent = '' }: OpenStream): string | undefined {
  if (silentMs < FORGOTTEN_MS || (kind !== 'WebSocket' && kind !== 'event stream')) return undefined;
  const what = userAgent.startsWith('Mozilla/') ? 'a forgotten tab' : 'an idle client';
  return `It looks like ${what}: set ignore-streams-after, for example to "10m".`;
}
