import { healthCheckOf } from '../../proxy/index.js';
import type { AppSettings } from '../../settings/app-settings.js';
import { plural, quote } from '../../support/text.js';
import type { Trace } from '../trace.js';
import type { AppKey } from './choices.js';
import type { Entry, Skipped } from './entry.js';

const MOST_REMEMBERED = 10_000;
const SKIPPED: Readonly<Record<Skipped, string>> = {
  'health check': 'health check',
  unrouted: 'unrouted request',
  other: 'other line',
};

/** What names the entry's app: what was asked for or suits its format, and else what it has. */
function keyFor(entry: Entry, asked: AppKey | undefined): AppKey {
  const wanted = asked ?? (entry.format.prefersBackend ? 'backend' : 'host');
  if (wanted === 'file' || entry[wanted] !== undefined) return wanted;
  return (['host', 'backend'] as const).find((key) => entry[key] !== undefined) ?? 'file';
}

/** Gives one file's requests to their apps, and keeps account of the guesses that that takes. */
export class Requests {
  private readonly skipped = new Map<Skipped, number>();
  /** How many requests were named in each way, by the sentence that says so. */
  private readonly ways = new Map<string, number>();
  private readonly backendOfHost = new Map<string, string>();
  private readonly sources = new Set<string>();
  private readonly directions = new Set<string>();
  private readonly hostOfBackend = new Map<string, string>();
  private sharedBackend: string | undefined;
  private hasOtherKey = false;
  private sharedHost: string | undefined;
  private hasTargets = false;
  private hasAgents = false;
  private unnamed = 0;
  private readonly quotedName: string;
  /** Lines that have only a time count in a file that has nothing surer. */
  private bare: Entry[] | undefined = [];

  constructor(
    private readonly trace: Trace,
    private readonly settings: AppSettings,
    private readonly defaultName: string,
    private readonly appBy: AppKey | undefined,
  ) {
    this.quotedName = quote(defaultName);
  }

  skip(kind: Skipped, count = 1): void {
    if (count > 0) this.skipped.set(kind, (this.skipped.get(kind) ?? 0) + count);
  }

  add(entry: Entry): void {
    if (entry.isBare) {
      if (this.bare) this.bare.push(entry);
      else this.skip('other');
      return;
    }
    this.skip('other', this.bare?.length ?? 0);
    this.bare = undefined;
    this.count(entry);
  }

  finish(emit: (text: string) => void, warn: (text: string) => void): void {
    const { settings, sources, bare = [] } = this;
    for (const entry of bare) this.count(entry);
    const left = [...this.skipped].map(([kind, count]) => plural(count, SKIPPED[kind]));
    for (const [way, count] of this.ways) emit(`${way} (${plural(count, 'request')})`);
    if (left.length > 0) warn(`ignored: ${left.join(', ')}`);
    if (bare.length > 0) warn('its lines have no method or status; each is taken for a request');
    if (this.unnamed > 0 && sources.size > 1)
      warn(
        `its lines come from ${[...sources]
          .slice(0, 3)
          .map((name) => quote(name))
          .join(', ')}; if those are several apps, give a file for each`,
      );
    if (this.sharedHost)
      warn(`the host ${quote(this.sharedHost)} routes to several backends; --app-by backend tells them apart`);
    if (this.sharedBackend)
      warn(`the backend ${quote(this.sharedBackend)} has several hosts; if it is one app, use --app-by backend`);
    if (this.hasOtherKey) warn(`some lines name no ${this.appBy}, so --app-by does not hold for them`);
    if (this.directions.size > 1) warn('it has both inbound and outbound lines, so a request may count twice');
    if (settings.healthcheckPath.length > 0 && !this.hasTargets)
      warn('it has no paths, so healthcheck-path filters nothing');
    if (settings.ignorePaths.length > 0 && !this.hasTargets) warn('it has no paths, so ignore-paths filters nothing');
    if (settings.ignoreUserAgents.length > 0 && !this.hasAgents)
      warn('it has no user agents, so ignore-user-agents filters nothing');
  }

  isHealthCheck({ method = 'GET', target, agent: userAgent }: Entry): boolean {
    this.hasTargets ||= target !== undefined;
    this.hasAgents ||= userAgent !== undefined;
    const path = target?.split('?', 1)[0] ?? '';
    const head = {
      method,
      path,
      userAgent,
      body: 'none',
      upgrade: undefined,
      isGrpc: path.startsWith('/grpc.'),
    } as const;
    const kind = healthCheckOf(this.settings, head);
    return kind !== undefined && (kind !== 'ignored' || target !== undefined);
  }

  private count(entry: Entry): void {
    const { format, at, host, backend, source, direction } = entry;
    if (this.isHealthCheck(entry)) {
      this.skip('health check');
      return;
    }
    const key = keyFor(entry, this.appBy);
    this.hasOtherKey ||= key !== (this.appBy ?? key);
    const name = key === 'file' ? undefined : entry[key];
    const appIs = {
      file: `it is taken for one app, ${this.quotedName}`,
      host: 'an app is its host',
      backend: `an app is its ${format.backendIs}`,
    };
    const way = `${format.name}; ${appIs[key]}`;
    this.ways.set(way, (this.ways.get(way) ?? 0) + 1);
    this.trace.addRequest(name ?? this.defaultName, at);
    if (name === undefined) this.unnamed++;
    if (source !== undefined && this.sources.size < MOST_REMEMBERED) this.sources.add(source);
    if (direction !== undefined) this.directions.add(direction);
    if (this.appBy || format.prefersBackend || !host || !backend || this.backendOfHost.size >= MOST_REMEMBERED) return;
    if ((this.backendOfHost.get(host) ?? backend) !== backend) this.sharedHost = host;
    if ((this.hostOfBackend.get(backend) ?? host) !== host) this.sharedBackend = backend;
    this.backendOfHost.set(host, backend);
    if (this.hostOfBackend.size < MOST_REMEMBERED) this.hostOfBackend.set(backend, host);
  }
}
