import {
  type Format,
  hostName,
  isBlank,
  istioService,
  type Reading,
  splitRequest,
  traefikName,
  withoutPort,
} from './entry.js';
import { parseTime } from './timestamps.js';

const COMMON: Format = { name: 'the common or combined log format of nginx and Apache' };
const VIRTUAL_HOSTS: Format = { name: 'a web server log with virtual hosts' };
const INGRESS_NGINX: Format = { name: "ingress-nginx's log", backendIs: 'upstream', prefersBackend: true };
const TRAEFIK: Format = { name: "Traefik's text log", backendIs: 'router', prefersBackend: true };
const ENVOY: Format = { name: "Envoy's or Istio's text log", backendIs: 'Service', prefersBackend: true };
const HAPROXY: Format = { name: "HAProxy's log", backendIs: 'backend', prefersBackend: true };
const AWS: Format = { name: "an AWS load balancer's log", backendIs: 'target group' };
const PROXY_MANAGER: Format = { name: "Nginx Proxy Manager's log" };
const OWN: Format = { name: "Wakegate's text log", backendIs: 'name', prefersBackend: true };

// Each may follow a prefix, such as that of `kubectl logs --prefix`, Compose or a syslog.
const TIMED_REQUEST = /\[([^[\]]{19,40})\] (?:\S+ )?"((?:[^"\\]|\\.)*)"?/;
const REFERRER_AND_AGENT = /^ \d{3} \S+ "(?:[^"\\]|\\.)*" "((?:[^"\\]|\\.)*)"/;
const VIRTUAL_HOST = /(?:^| )([\w.-]+:\d+|[\w.-]*\.[a-z][\w-]*) \S+ \S+ \S+ $|^([a-z][\w-]*) \S+ \S+ \S+ $/i;
const UPSTREAM = /" \d+ [\d.]+ \[([^\]]*)\] (?:\[[^\]]*\] )?(\S*)/;
const ROUTER = /" \d+ "([^"]*)" \S+ \d+ms$/;
const HAPROXY_LINE = /:\d+ \[([^\]]{20,26})\] (\S+) ([^\s/]+)\/(\S+) [-+\d]+\/[-+\d/]+ (?:[^"]*"([^"]*))?/;
const AWS_LINE =
  /^(?:\w+ )?(\d{4}-\S+Z) \S+ \S+:\d+ [^"]+"([^"]*)"(?: "((?:[^"\\]|\\.)*)")?(?:[^"]*:targetgroup\/([^/]+))?/;
const PROXY_MANAGER_LINE = /\[([^\]]{26})\] [^[]*? ([A-Z]+) https? (\S+) "([^"]*)" \[Client [^"]*"([^"]*)"/;
const OWN_LINE = /^(\d\d):(\d\d):(\d\d) (?:(\S+): ([A-Z-]+) ([^/\s]*)(\S*) \d{3} in \S+$)?/;
const SOURCE = /^(?:\[pod\/([\w.-]+?)(?:-\w{8,10})?(?:-\w{5}|-\d+)?\/|([\w.-]+?)(?:[-_]\d+)? +\| )/;
const LONGEST_LINE = 65_536;
const DAY_MS = 86_400_000;

export function sourceOf(line: string): string | undefined {
  const [, pod, service] = SOURCE.exec(line) ?? [];
  return pod ?? service;
}

/** Reads the lines of one file. */
export class TextLogReader {
  private lastClockAt = 0;
  /** Varnish logs whole URLs. Elsewhere only scanners send one. */
  private hasWholeUrls: boolean | undefined;

  read(whole: string): Reading {
    const line = whole.slice(0, LONGEST_LINE);
    return (
      this.readBracketed(line) ?? readHaproxy(line) ?? readAws(line) ?? readProxyManager(line) ?? this.readOwn(line)
    );
  }

  private readBracketed(line: string): Reading {
    const found = TIMED_REQUEST.exec(line);
    const at = found && parseTime(found[1] ?? '');
    if (!found || typeof at !== 'number') return undefined;
    const { method, target, host: named } = splitRequest(found[2]);
    const rest = line.slice(found.index + found[0].length);
    const request = { at, method, target, source: sourceOf(line) };
    if (/^\d{4}-.*Z$/.test(found[1] ?? '')) {
      if (/^ \d+ (?:\S+,)?NR\b/.test(rest) || target === '-') return 'unrouted';
      const { agent, authority, cluster } = envoyFieldsIn(rest);
      const direction = /(?:in|out)bound(?=\|)/.exec(cluster)?.[0];
      return { ...request, format: ENVOY, agent, host: hostName(authority), backend: istioService(cluster), direction };
    }
    const agent = REFERRER_AND_AGENT.exec(rest)?.[1];
    const [, upstream, address] = UPSTREAM.exec(rest) ?? [];
    if (upstream !== undefined) {
      const isRouted =
        !isBlank(upstream) && upstream !== 'upstream-default-backend' && (address !== '-' || /^ 5/.test(rest));
      return isRouted ? { ...request, format: INGRESS_NGINX, agent, backend: withoutPort(upstream) } : 'unrouted';
    }
    const router = ROUTER.exec(rest)?.[1];
    if (router !== undefined) {
      const backend = traefikName(router, false);
      return backend ? { ...request, format: TRAEFIK, agent: isBlank(agent) ? undefined : agent, backend } : 'unrouted';
    }
    // What was no request, and the calls by which Apache wakes its own workers.
    if (method === undefined || target === '*') return 'unrouted';
    const [, dotted, plain] = VIRTUAL_HOST.exec(line.slice(0, found.index).slice(-400)) ?? [];
    this.hasWholeUrls ??= named !== undefined;
    const host = hostName(dotted ?? plain) ?? (this.hasWholeUrls ? named : undefined);
    return { ...request, format: host ? VIRTUAL_HOSTS : COMMON, agent, host };
  }

  /** A terminal's log has only the time of day, so a jump back is the next day. */
  private readOwn(line: string): Reading {
    const [whole, hours, minutes, seconds, backend, method, host, target] = OWN_LINE.exec(line) ?? [];
    if (whole === undefined) return undefined;
    const clock = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
    this.lastClockAt = clock + Math.max(0, Math.ceil((this.lastClockAt - clock - 60_000) / DAY_MS)) * DAY_MS;
    return backend === undefined ? 'other' : { format: OWN, at: this.lastClockAt, backend, method, host, target };
  }
}

/**
 * After the sizes and times, the default formats quote the client, its agent, an id, the authority and the upstream. Other
 * formats add fields before or after those, so the id is looked for first.
 */
function envoyFieldsIn(rest: string): { agent?: string; authority?: string; cluster: string } {
  const quoted = [...rest.matchAll(/"([^"]*)"/g)];
  const numbersAt = rest.search(/ \d+ \d+ \d+ \S+ "/);
  const byId = quoted.findIndex(([, field = '']) => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(field));
  const byPlace = numbersAt < 0 ? quoted.length - 3 : quoted.findIndex(({ index }) => index > numbersAt) + 2;
  const isUpstream = (at: number): boolean => /^(-|\w+:\/\/.*|\/.*|.*:\d+)$/.test(quoted[at]?.[1] ?? '');
  const id = [byId, byPlace, quoted.length - 3].find((at) => at >= 1 && isUpstream(at + 2));
  const [agent, , authority, upstream] = id === undefined ? [] : quoted.slice(id - 1);
  return {
    agent: agent?.[1],
    authority: authority?.[1],
    cluster: rest.slice(upstream?.index ?? rest.lastIndexOf('"')),
  };
}

function readHaproxy(line: string): Reading {
  const [, time = '', frontend = '', backend, server = '', request] = HAPROXY_LINE.exec(line) ?? [];
  const at = parseTime(time);
  if (at === undefined) return undefined;
  // What HAProxy answers itself has a server in angle brackets. So has a backend that is down, whose request counts.
  const isOwn = server.startsWith('<') && (server !== '<NOSRV>' || backend === frontend.replace(/~$/, ''));
  return isOwn ? 'unrouted' : { ...splitRequest(request), format: HAPROXY, at, backend };
}

function readAws(line: string): Reading {
  const [, time = '', request, agent, backend] = AWS_LINE.exec(line) ?? [];
  const at = parseTime(time);
  if (at === undefined) return undefined;
  // With no target and no 5xx, the load balancer has answered by a rule of its own.
  return / - -1 -1 -1 [1-4]\d\d /.test(line)
    ? 'unrouted'
    : { ...splitRequest(request), format: AWS, at, agent, backend };
}

function readProxyManager(line: string): Reading {
  const [, time = '', method, host, target, agent] = PROXY_MANAGER_LINE.exec(line) ?? [];
  const at = parseTime(time);
  return at === undefined ? undefined : { format: PROXY_MANAGER, at, method, host: hostName(host), target, agent };
}
