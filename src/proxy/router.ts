import type { App } from './app.js';
import type { Gate } from './gate.js';
import type { RuleCount } from './meter.js';

export interface Route {
  readonly app: App;
  readonly gate: Gate;
  readonly rule: RuleCount;
}

/** An app, and the name of its port that requests go to. */
export interface Destination {
  readonly app: App;
  readonly port: string;
}

export interface Routes {
  find(host: string, path: string): Route | undefined;
}

export interface LostClaim {
  readonly app: App;
  readonly holder: App;
  readonly rule: RuleCount;
}

interface HostRules {
  longestPrefix: number;
  readonly byPrefix: Map<string, Route>;
}

/** Exact host, then wildcard, then `*`; within each, the longest prefix. */
export class Router implements Routes {
  readonly lostClaims: LostClaim[] = [];
  private readonly byHost = new Map<string, HostRules>();

  /** Oldest first: of two apps with one claim, the earlier keeps it. */
  constructor(destinations: Iterable<Destination>) {
    for (const { app, port } of destinations) {
      for (const host of app.settings.hosts) {
        for (const prefix of app.settings.pathPrefixes) {
          this.claim({ app, gate: app.gate(port), rule: app.meter.rule(host, prefix) });
        }
      }
    }
  }

  find(host: string, path: string): Route | undefined {
    const exact = this.within(host, path);
    if (exact) return exact;
    const dot = host.indexOf('.');
    return (dot > 0 ? this.within(`*${host.slice(dot)}`, path) : undefined) ?? this.within('*', path);
  }

  private claim(route: Route): void {
    const { app, rule } = route;
    const rules = this.byHost.get(rule.host) ?? { longestPrefix: 0, byPrefix: new Map<string, Route>() };
    this.byHost.set(rule.host, rules);
    const holder = rules.byPrefix.get(rule.path)?.app;
    if (holder) this.lostClaims.push({ app, holder, rule });
    else rules.byPrefix.set(rule.path, route);
    rules.longestPrefix = Math.max(rules.longestPrefix, rule.path.length);
  }

  private within(host: string, path: string): Route | undefined {
    const rules = this.byHost.get(host);
    if (!rules) return undefined;
    for (let end = Math.min(path.length, rules.longestPrefix); end > 1; end--) {
      const route = end === path.length || path[end] === '/' ? rules.byPrefix.get(path.slice(0, end)) : undefined;
      if (route) return route;
    }
    return rules.byPrefix.get('/');
  }
}

/** On an app's own port every request is that app's. Its hosts and paths only label the counts. */
export class OwnPortRoutes implements Routes {
  private made: { readonly from: App['settings']; readonly router: Router; readonly other: Route } | undefined;

  constructor(private readonly destination: Destination) {}

  find(host: string, path: string): Route {
    const { app, port } = this.destination;
    if (this.made?.from !== app.settings) {
      const other = { app, gate: app.gate(port), rule: app.meter.rule('*', '/') };
      this.made = { from: app.settings, router: new Router([this.destination]), other };
    }
    return this.made.router.find(host, path) ?? this.made.other;
  }
}
