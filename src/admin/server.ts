import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Registry } from 'prom-client';
import type { AppId } from '../proxy/index.js';
import { parseTime, pastTime } from '../settings/time.js';
import type { AppEvent, AppStatus, Exclusion, RecentStatuses, Report, ReportQuery } from '../status/index.js';
import { type Address, listen } from '../support/address.js';
import { messageOf } from '../support/errors.js';
import { type AccessPolicy, refusalOf } from './access.js';
import { costReport } from './costs.js';
import { CONTENT_POLICY, dashboardFile } from './dashboard.js';
import { LoadHistory, OBSERVE_MS } from './load-history.js';

export interface AdminSource {
  readonly registry: Registry;
  access(): AccessPolicy;
  isReady(): boolean;
  isStarting?(): boolean;
  statuses(): readonly AppStatus[];
  /** Where one can be had without the others. */
  statusOf?(id: AppId): AppStatus | undefined;
  /** Where those can be had without the sleepers. Only then is a history kept. */
  recentStatuses?(): RecentStatuses;
  exclusions?(): readonly Exclusion[];
  /** Those of no single app. */
  problems?(): readonly string[];
  withClients?(apps: readonly AppStatus[]): Promise<readonly AppStatus[]>;
  report?(query: ReportQuery): Report;
  events(): readonly AppEvent[];
  /** Further JSON routes, by path. */
  readonly routes?: ReadonlyMap<string, (query: URLSearchParams) => unknown>;
}

export interface AdminPort {
  readonly address: Address;
  close(): void;
}

interface Page {
  readonly status: number;
  readonly type: string;
  readonly body: string;
}

const APP_PATH = /^\/api\/v1\/apps\/([^/]+)\/([^/]+)$/;

export async function openAdminPort(address: Address, source: AdminSource): Promise<AdminPort> {
  const history = new LoadHistory(() => source.statuses());
  const server = createServer({ keepAliveTimeout: 75_000 }, (request, response) => {
    pageFor(request, source, history)
      .catch((error) => json({ error: messageOf(error) }, error instanceof URIError ? 400 : 500))
      .then((page) => send(request, response, page));
  });
  const bound = await listen(server, address);
  const sampler = setInterval(() => {
    if (source.recentStatuses && !source.isStarting?.()) history.observe(source.recentStatuses().apps, Date.now());
  }, OBSERVE_MS).unref();
  return {
    address: bound,
    close(): void {
      clearInterval(sampler);
      server.close();
    },
  };
}

async function pageFor(
  { method, url = '', headers, socket }: IncomingMessage,
  source: AdminSource,
  history: LoadHistory,
): Promise<Page> {
  const [path = '', search] = url.split('?', 2);
  const refusal = refusalOf({ path, headers, localAddress: socket.localAddress ?? '' }, source.access());
  if (refusal) return json({ error: refusal.error }, refusal.status);
  if (method !== 'GET' && method !== 'HEAD') return json({ error: 'the admin port is read-only' }, 405);
  const query = new URLSearchParams(search);
  if (path === '/healthz') return text('ok');
  if (path === '/readyz') return source.isReady() ? text('ok') : text('not ready', 503);
  if (path === '/metrics')
    return { status: 200, type: source.registry.contentType, body: await source.registry.metrics() };
  // Empty metrics from a process that is still starting must not pass for real ones.
  if (path.startsWith('/api/') && source.isStarting?.()) return json({ error: 'still starting' }, 503);
  if (path === '/api/v1/events') return eventsSince(source.events(), query.get('since') || '1970');
  if (path === '/api/v1/history') return json(history.of(query.get('app') ?? undefined));
  if (path === '/api/v1/apps') return json({ ...(await appsFor(query, source)), problems: source.problems?.() });
  if (path === '/api/v1/report' && source.report) return reportFor(query, source.report);
  if (path === '/api/v1/costs') return json(costReport(source.statuses()));
  const file = await dashboardFile(path);
  if (file) return { status: 200, ...file };
  const route = source.routes?.get(path);
  if (route) return json(await route(query));
  const [, namespace = '', name] = APP_PATH.exec(path)?.map(decodeURIComponent) ?? [];
  if (name === undefined) return json({ error: 'no such route' }, 404);
  const status = source.statusOf
    ? source.statusOf({ namespace, name })
    : source.statuses().find((app) => app.namespace === namespace && app.name === name);
  if (!status) return json({ error: 'no such app' }, 404);
  return json((query.has('clients') && (await source.withClients?.([status]))?.[0]) || status);
}

async function appsFor(query: URLSearchParams, source: AdminSource): Promise<object> {
  if (query.has('recent') && source.recentStatuses) return source.recentStatuses();
  const apps = (query.has('clients') && (await source.withClients?.(source.statuses()))) || source.statuses();
  return { apps, left: source.exclusions?.() };
}

function reportFor(query: URLSearchParams, report: (query: ReportQuery) => Report): Page {
  const read = (name: string): string | undefined => query.get(name) || undefined;
  const [since, until] = [pastTime.safeParse(read('since') ?? '7d'), pastTime.optional().safeParse(read('until'))];
  if (!since.success) return json({ error: `since: ${since.error.issues[0]?.message}` }, 400);
  if (!until.success) return json({ error: `until: ${until.error.issues[0]?.message}` }, 400);
  return json(report({ since: since.data, until: until.data, by: read('by'), namespace: read('namespace') }));
}

function eventsSince(events: readonly AppEvent[], written: string): Page {
  const since = parseTime(written);
  if (since === undefined) return json({ error: 'since: expected a time such as 2027-01-31T18:00:00Z' }, 400);
  return json({ events: events.filter((event) => Date.parse(event.time) >= since) });
}

function text(line: string, status = 200): Page {
  return { status, type: 'text/plain; charset=utf-8', body: `${line}\n` };
}

function json(value: unknown, status = 200): Page {
  return { status, type: 'application/json', body: `${JSON.stringify(value)}\n` };
}

function send({ headers }: IncomingMessage, response: ServerResponse, { status, type, body }: Page): void {
  // The dashboard's script asks for the token itself. The browser's own prompt would come back at every poll.
  const basic = 'x-requested-with' in headers ? [] : ['Basic realm="Wakegate"'];
  if (status === 401) response.setHeader('WWW-Authenticate', ['Bearer', ...basic]);
  if (status === 405) response.setHeader('Allow', 'GET, HEAD');
  response.writeHead(status, {
    'Content-Type': type,
    'Content-Length': Buffer.byteLength(body),
    'Content-Security-Policy': CONTENT_POLICY,
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
  });
  response.end(body);
}
