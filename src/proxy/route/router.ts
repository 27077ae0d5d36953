import { type Claim, claimsOf } from '../../settings/app-settings.js';
import type { Gate } from '../hold/gate.js';
import { tokensOf } from '../message/headers.js';
import type { RequestHead } from '../message/request-head.js';
import type { App } from './app.js';
import type { RuleCount } from './meter.js';

export interface Route {
  readonly app: App;
  readonly gate: Gate;
  readonly rule: RuleCount;
  /** The name of the gate's port. */
  readonly port: string;
}

/** An app, and the name of its port that requests go to. */
export interface Destination {
  readonly app: App;
  readonly port: string;
  /** By default, all that its settings ask for. */
  readonly claims?: readonly Claim[];
  /** Hosts that reach the app by other ways. No wildcard of another namespace gets a request that strays here. */
  readonly reservedHosts?: readonly string[];
}

type Sought = Pick<RequestHead, 'method' | 'host' | 'path' | 'headers'>;

export interface Routes {
  readonly isShedding: boolean;
  readonly hasTls: boolean;
  /** On an app's own port: where a connection leads before any request is read. */
  readonly whole?: Route;
  /** The app whose certificate is shown to a client that asks for this name, which may be empty. */
  tlsApp(serverName: string): App | undefined;
  find(request: Sought): Route | undefined;
}

export interface LostClaim {
  readonly app: App;
  readonly holder: App;
  readonly rule: RuleCount;
}

interface Candidate {
  readonly route: Route;
  readonly headers: string;
  /** Each name in lower case, with the value that it must have, if any. */
  readonly conditions: readonly (readonly string[])[];
}

interface HostRules {
  readonly namespace: string;
  longestPrefix: number;
  /** The one with the most conditions first. */
  readonly byPrefix: Map<string, Candidate[]>;
}

/** Exact host, then wildcard, then `*`; within each, the longest prefix whose headers match. */
export class Router implements Routes {
  readonly isShedding = false;
  hasTls = false;
  readonly lostClaims: LostClaim[] = [];
  private readonly byHost = new Map<string, HostRules>();

  /** Oldest first: of two apps with one claim, the earlier keeps it. */
  constructor(destinations: Iterable<Destination>) {
    const all = [...destinations];
    for (const { app, port, claims = claimsOf(app.settings) } of all) {
      for (const { host, path, headers = '' } of claims)
        this.claim({ app, port, gate: app.gate(port), rule: app.meter.rule(host, path) }, headers);
    }
    for (const { app, reservedHosts = [] } of all) for (const host of reservedHosts) this.reserve(host, app);
  }

  find(request: Sought): Route | undefined {
    const { host } = request;
    const exact = this.byHost.get(host);
    const route = exact && longestMatch(exact, request);
    if (route) return route;
    const wildcard = this.wildcardOver(host);
    const any = this.byHost.get('*');
    const wider = (wildcard && longestMatch(wildcard, request)) ?? (any && longestMatch(any, request));
    // A path that the host's owner has not claimed is still not another namespace's.
    return wider?.app.id.namespace === (exact ?? wildcard ?? any)?.namespace ? wider : undefined;
  }

  tlsApp(serverName: string): App | undefined {
    const host = serverName.toLowerCase().replace(/\.$/, '');
    const routes = (this.byHost.get(host) ?? this.wildcardOver(host) ?? this.byHost.get('*'))?.byPrefix.values() ?? [];
    return [...routes].flat().find(({ route: { app } }) => app.isTlsOnly && app.certificate)?.route.app;
  }

  private wildcardOver(host: string): HostRules | undefined {
    const dot = host.indexOf('.');
    return dot > 0 ? this.byHost.get(`*${host.slice(dot)}`) : undefined;
  }

  private reserve(host: string, { id: { namespace } }: App): void {
    const wider = this.wildcardOver(host) ?? this.byHost.get('*');
    if (wider && wider.namespace !== namespace && !this.byHost.has(host))
      this.byHost.set(host, { namespace, longestPrefix: 0, byPrefix: new Map() });
  }

  private claim(route: Route, headers: string): void {
    const { app, rule } = route;
    this.hasTls ||= app.isTlsOnly;
    const rules = this.byHost.get(rule.host) ?? {
      namespace: app.id.namespace,
      longestPrefix: 0,
      byPrefix: new Map<string, Candidate[]>(),
    };
    this.byHost.set(rule.host, rules);
    const others = rules.byPrefix.get(rule.path) ?? [];
    const holder = others.find((other) => other.headers === headers)?.route.app;
    const conditions = headers === '' ? [] : headers.split(',').map((one) => one.split(/=(.*)/, 2));
    if (holder) this.lostClaims.push({ app, holder, rule });
    else
      rules.byPrefix.set(
        rule.path,
        [...others, { route, headers, conditions }].sort((a, b) => weightOf(b) - weightOf(a)),
      );
    rules.longestPrefix = Math.max(rules.longestPrefix, rule.path.length);
  }
}

/** A value counts for more than a name alone. */
function weightOf({ conditions }: Candidate): number {
  return conditions.flat().length;
}

function firstMatch(candidates: readonly Candidate[] | undefined, request: Sought): Route | undefined {
  for (const { route, conditions } of candidates ?? [])
    if (conditions.every(([name = '', value]) => hasHeader(request, name, value))) return route;
  return undefined;
}

/** A CORS preflight has none of the headers of the request that it asks about, and lists only their names. */
export function hasHeader({ method, headers }: Sought, name: string, value: string | undefined): boolean {
  return headers.some((one, index) => {
    const [own, text = ''] = [index % 2 === 0 && one.toLowerCase(), headers[index + 1]];
    if (own === name) return value === undefined || text === value;
    return method === 'OPTIONS' && own === 'access-control-request-headers' && tokensOf(text).includes(name);
  });
}

function longestMatch(rules: HostRules, request: Sought): Route | undefined {
  const { path } = request;
  for (let end = Math.min(path.length, rules.longestPrefix); end > 1; end--) {
    const route =
      end === path.length || path[end] === '/'
        ? firstMatch(rules.byPrefix.get(path.slice(0, end)), request)
        : undefined;
    if (route) return route;
  }
  return firstMatch(rules.byPrefix.get('/'), request);
}

/** On an app's own port every request is that app's. Its hosts and paths only label the counts. */
export class OwnPortRoutes implements Routes {
  private made: { readonly from: App['settings']; readonly router: Router } | undefined;
  private anyHost: Route | undefined;

  constructor(private readonly destination: Destination) {}

  get isShedding(): boolean {
    return this.destination.app.isShedding;
  }

  get hasTls(): boolean {
    return this.destination.app.isTlsOnly;
  }

  tlsApp(): App {
    return this.destination.app;
  }

  get whole(): Route {
    const { app, port } = this.destination;
    this.anyHost ??= { app, port, gate: app.gate(port), rule: app.meter.rule('*', '/') };
    return this.anyHost;
  }

  find(request: Sought): Route {
    const { settings } = this.destination.app;
    if (this.made?.from !== settings) this.made = { from: settings, router: new Router([this.destination]) };
    return this.made.router.find(request) ?? this.whole;
  }
}
