import { type Load, NO_LOAD } from '../../../scaling/index.js';
import { type ClientsReport, type NamedCause, newlyEjected } from '../../../status/index.js';
import type { Log } from '../../../support/log.js';
import { keyOf, namedBy } from '../../api/objects.js';
import type { Reporter } from '../../interception/reachability.js';
import type { AppLoad } from '../../load-report.js';
import type { Pod } from '../../pods.js';
import { type AppRecord, isWorker, type ProxyPort } from '../../record.js';
import { PolledProxy } from './polled-proxy.js';

/** One app's load over all proxies. */
export interface Metrics {
  readonly load: Load;
  readonly inFlight: number;
  readonly held: number;
  readonly peakHeld: number;
  /** Since this controller began to poll the present proxies. */
  readonly requests: number;
  readonly idleMs: number;
  /** Since a client last came by the app's own Service. */
  readonly ownIdleMs: number;
  /** The pods that some proxy sends no requests. */
  readonly ejected: readonly NamedCause[];
  /** Why some of its load may be missing. */
  readonly blocker: string | undefined;
  /** Whether that is a proxy which has been out of reach for a while, and not one that restarts. */
  readonly isProxyUnreachable?: boolean;
}

export interface ServingProxy extends Reporter {
  readonly pod: Pod;
}

export type Agreement = 'agreed' | 'pending' | 'busy';

/** After an outage of the API server, the proxies find it again within this time of each other. */
const RECONNECT_MS = 5000;
const LONG_SILENCE_MS = 10_000;
/** Their names must fit into a URL. */
const APPS_A_CALL = 50;
const NEVER = Number.POSITIVE_INFINITY;
const NO_CLIENTS: Metrics = {
  load: NO_LOAD,
  inFlight: 0,
  held: 0,
  peakHeld: 0,
  requests: 0,
  idleMs: NEVER,
  ownIdleMs: NEVER,
  ejected: [],
  blocker: undefined,
};

/** All proxies. Polling them gives the load, and is also their health check. */
export class Fleet {
  private readonly proxies = new Map<string, PolledProxy>();
  /** The last time at which a request may have come that no report will show. */
  private blindAt = performance.now();

  constructor(
    private readonly listPods: () => readonly Pod[],
    private readonly isLost: (node: string | undefined) => boolean,
    private readonly log: Log,
    private readonly adminToken: string | undefined,
  ) {}

  get hasHealthyProxy(): boolean {
    return this.usable().some((proxy) => proxy.isAnswering);
  }

  get usableCount(): number {
    return this.usable().length;
  }

  /** The address of a proxy that responds. */
  get someHost(): string | undefined {
    return this.usable().find((proxy) => proxy.isAnswering)?.pod.host;
  }

  /** The uids of the proxies that do not respond, as long as another does. */
  get silent(): string[] {
    return this.hasHealthyProxy ? [...this.proxies].flatMap(([id, { isSilent }]) => (isSilent ? [id] : [])) : [];
  }

  /** Takes in what Kubernetes says of the proxies' pods. */
  refresh(): void {
    const pods = new Map(this.listPods().map((pod) => [pod.id, pod]));
    for (const [id, proxy] of this.proxies) {
      if (pods.has(id)) continue;
      this.proxies.delete(id);
      if (proxy.report) this.blindAt = performance.now();
    }
    for (const [id, pod] of pods) {
      const proxy = this.proxies.get(id) ?? new PolledProxy(pod, this.adminToken);
      proxy.pod = pod;
      this.proxies.set(id, proxy);
    }
  }

  /** Resolves with the apps of which some proxy has news. */
  async poll(): Promise<Set<string>> {
    this.refresh();
    return new Set((await Promise.all([...this.proxies.values()].map((proxy) => this.pollOne(proxy)))).flat());
  }

  /** Changes when the proxies that can serve an app may have changed, for every app at once. */
  get lineUp(): string {
    return JSON.stringify(this.usable().map(({ pod, report }) => [pod.id, pod.entries.size, report?.instance]));
  }

  /** The proxies that can take this app's traffic on these ports now. */
  serving(app: AppRecord, ports: readonly ProxyPort[]): ServingProxy[] {
    return this.usable()
      .flatMap(({ pod, report }) => {
        const load = report?.get(keyOf(app));
        return hasPorts(load, ports) ? [{ pod, reach: load?.reach }] : [];
      })
      .sort((a, b) => (a.pod.id < b.pod.id ? -1 : 1));
  }

  tlsProblemOf(app: AppRecord): string | undefined {
    return this.loadsOf(app).find(({ tlsProblem }) => tlsProblem !== undefined)?.tlsProblem;
  }

  /** What each proxy has last said of an app. */
  loadsOf(app: AppRecord): AppLoad[] {
    return this.living().flatMap(({ report }) => report?.get(keyOf(app)) ?? []);
  }

  metrics(appKey: string, now: number): Metrics {
    if (isWorker(namedBy(appKey))) return NO_CLIENTS;
    const proxies = this.living();
    const sum = { requestRate: 0, concurrency: 0, inFlight: 0, held: 0, peakHeld: 0, requests: 0 };
    let idleMs = now - this.blindAt;
    let ownIdleMs = Number.POSITIVE_INFINITY;
    const ejected: NamedCause[] = [];
    let blocker = proxies.length === 0 ? 'no proxy is running' : undefined;
    for (const proxy of proxies) {
      const counts = proxy.report?.get(appKey);
      const { requestRate, concurrency } = proxy.report?.rateOf(appKey) ?? NO_LOAD;
      sum.requestRate += requestRate;
      sum.concurrency += concurrency;
      sum.inFlight += counts?.inFlight ?? 0;
      sum.held += counts?.held ?? 0;
      sum.peakHeld += counts?.peakHeld ?? 0;
      sum.requests += proxy.report?.requestsOf(appKey) ?? 0;
      idleMs = Math.min(idleMs, counts?.idleMs ?? 0);
      ownIdleMs = Math.min(ownIdleMs, counts?.ownIdleMs ?? ownIdleMs);
      if (counts?.leftOut) ejected.push(...newlyEjected(counts.leftOut, ejected));
      if (!proxy.isAnswering) blocker = `the proxy ${proxy.name} does not respond`;
      else if (!counts) blocker ??= `the proxy ${proxy.name} does not serve it yet`;
    }
    const { requestRate, concurrency, ...counts } = sum;
    const unreachable = proxies.map(whyUnreachable).find(Boolean);
    const why = { blocker: unreachable ?? blocker, isProxyUnreachable: unreachable !== undefined };
    return { load: { requestRate, concurrency }, ...counts, idleMs, ownIdleMs, ejected, ...why };
  }

  /** Asks every proxy afresh whether it has agreed to a drain mark, with no request for `idleMs`. At the end of a turn, requests may be held. */
  async agreement(all: readonly AppRecord[], markId: string, idleMs: number | 'yields'): Promise<Agreement> {
    const apps = all.filter((app) => !isWorker(app));
    if (apps.length === 0) return 'agreed';
    const loads = await this.askAll(apps);
    const isBusy = (load: AppLoad): boolean =>
      idleMs === 'yields' ? load.requestsLeft !== 0 : load.inFlight > 0 || load.idleMs < idleMs;
    if (loads.some(({ load }) => load && isBusy(load))) return 'busy';
    const isAgreed =
      loads.length > 0 && loads.every(({ app, load }) => load?.drained === markId && hasPorts(load, app.ports));
    return isAgreed ? 'agreed' : 'pending';
  }

  /** Asks every proxy afresh whether it has left a pod that is being replaced. */
  async haveVacated(apps: readonly AppRecord[], podId: string): Promise<boolean> {
    const loads = await this.askAll(apps);
    return loads.length > 0 && loads.every(({ load }) => load?.vacated === podId);
  }

  /** What stopping each pod would disturb, by its uid, over all proxies that answer. */
  async busyness(apps: readonly AppRecord[]): Promise<Map<string, number>> {
    const sums = new Map<string, number>();
    for (const { load } of await this.askAll(apps))
      for (const [id, value] of Object.entries(load?.busyness ?? {})) sums.set(id, (sums.get(id) ?? 0) + value);
    return sums;
  }

  /** Asks the proxies that respond afresh. Each app gets one entry for each of them that serves it. */
  async clientsOf(
    appKeys: readonly string[],
  ): Promise<Map<string, (ClientsReport & { readonly isWaiting: boolean })[]>> {
    const found = new Map(appKeys.map((key): [string, (ClientsReport & { isWaiting: boolean })[]] => [key, []]));
    const ask = async (proxy: PolledProxy): Promise<void> => {
      for (let from = 0; from < appKeys.length; from += APPS_A_CALL) {
        const { apps } = await proxy.ask(appKeys.slice(from, from + APPS_A_CALL), true);
        for (const [key, { clients, held, isAwaited = false }] of Object.entries(apps))
          if (clients) found.get(key)?.push({ ...clients, isWaiting: held > 0 || isAwaited });
      }
    };
    await Promise.allSettled(
      this.living()
        .filter(({ isAnswering }) => isAnswering)
        .map(ask),
    );
    return found;
  }

  /** One entry for each proxy and app. It has no load if the proxy did not respond, or does not serve the app. */
  async askAll(apps: readonly AppRecord[]): Promise<{ app: AppRecord; load: AppLoad | undefined }[]> {
    this.refresh();
    const reports = await Promise.all(this.living().map((proxy) => proxy.ask(apps.map(keyOf)).catch(() => undefined)));
    return reports.flatMap((report) => apps.map((app) => ({ app, load: report?.apps[keyOf(app)] })));
  }

  private living(): PolledProxy[] {
    return [...this.proxies.values()].filter((proxy) => !proxy.isDead);
  }

  /** One that is cut off from the API server gets traffic only while all are, since it can wake no app. */
  private usable(): PolledProxy[] {
    const usable = this.living().filter(({ isUsable }) => isUsable);
    const hasConnected = usable.some(({ connectedMs }) => connectedMs > RECONNECT_MS);
    return hasConnected ? usable.filter(({ isCutOff }) => !isCutOff) : usable;
  }

  private async pollOne(proxy: PolledProxy): Promise<string[]> {
    const { isAnswering: wasAnswering, report: earlier } = proxy;
    const news = await proxy.poll(this.isLost(proxy.pod.node));
    if (earlier && (proxy.isDead || proxy.report?.instance !== earlier.instance)) this.blindAt = performance.now();
    if (proxy.isDead) proxy.report = undefined;
    if (wasAnswering && !proxy.isAnswering && !proxy.pod.isTerminating) {
      this.log.warn('%s', `the proxy ${proxy.name} does not respond: ${proxy.lastError}`);
    }
    return news;
  }
}

function whyUnreachable({ name, silentMs, isCutOff }: PolledProxy): string | undefined {
  if (silentMs > LONG_SILENCE_MS)
    return `the proxy ${name} does not respond, and may still hold requests. This ends when it responds or is gone, or its node is NotReady`;
  return isCutOff ? `the proxy ${name} cannot reach the API server, so its clients could not wake the app` : undefined;
}

function hasPorts(load: AppLoad | undefined, ports: readonly ProxyPort[]): boolean {
  return load !== undefined && ports.every(({ proxyPort }) => load.ports.includes(proxyPort));
}
