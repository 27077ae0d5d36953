import { randomUUID } from 'node:crypto';
import type { App, Destination } from '../../proxy/index.js';
import { wakeDependenciesOf } from '../../scaling/index.js';
import { groupSizeOf } from '../../settings/app-settings.js';
import type { AppStatus } from '../../status/index.js';
import { withEjected, withLimit } from '../../status/index.js';
import { isSameSecret } from '../../support/bearer.js';
import { isSameJson } from '../../support/json.js';
import type { Log } from '../../support/log.js';
import { waitUntil } from '../../support/wait.js';
import { sync } from '../api/informer.js';
import { keyOf, type Named, namedBy } from '../api/objects.js';
import type { LoadReport } from '../load-report.js';
import { recordName } from '../names.js';
import { type Pod, serviceKeysOf } from '../pods.js';
import { isWorker, type Published, proxyPortsOf, type Records } from '../record.js';
import { ApiCheck } from './api-check.js';
import { CreditPeers, creditAskIn, type Holdings } from './credit-peers.js';
import { Credits, claimsOf } from './credits.js';
import { type ProxyContext, type Servable, ServedApp, type Surroundings } from './served-app.js';
import { SessionSharing } from './session-sharing.js';
import { WorkerWakes } from './worker-wakes.js';

/** How long an app that has left is still served on the connections that were open. */
const RETIRE_MS = 60_000;
/** Every controller polls each second. */
const NO_CONTROLLER_MS = 10_000;
const SECRETS_LIMIT_MS = 10_000;
/** When clients connect anew after a proxy has joined. It first has to appear in the slices. */
const SPREAD_MS = [5000, 30_000] as const;
/** How long a request is held while a node autoscaler adds a node. That usually takes three or four minutes. */
const NEW_NODE_MS = 10 * 60_000;

/** What one proxy knows of the cluster: the published apps and their pods. */
export class ProxyView {
  isReady = false;
  readonly sharing: SessionSharing;
  private readonly instance = randomUUID();
  /** By the name of their ConfigMap. */
  private readonly served = new Map<string, ServedApp>();
  private readonly byBackend = new Map<string, Set<ServedApp>>();
  private readonly retiredAt = new Map<ServedApp, number>();
  private readonly peers: CreditPeers;
  /** When a controller last asked for a report. */
  private polledAt = performance.now();
  private proxyIds = new Set<string>();
  /** The apps whose sessions or ignored streams are kept in the table. */
  private readonly tabled = new Set<string>();
  private isRoutingDue = false;
  private readonly workerWakes: WorkerWakes;
  private readonly apiCheck: ApiCheck;
  private readonly surroundings: Surroundings = {
    onRequestWaits: (served) => this.wake(served),
    hasController: () => performance.now() - this.polledAt < NO_CONTROLLER_MS && !this.apiCheck.isCutOff,
    hasRoomInGroup: (served) => this.hasRoomInGroup(served),
  };

  constructor(
    private readonly context: ProxyContext,
    private readonly records: Records,
    /** The Service whose endpoints are the proxies, as `namespace/name`. */
    private readonly proxyService: string,
    private readonly log: Log,
  ) {
    this.peers = new CreditPeers(({ host }) => context.ownAddresses.includes(host), log, context.adminToken);
    this.apiCheck = new ApiCheck(context.api);
    this.workerWakes = new WorkerWakes(context.api, context.journal, (name) => this.recordNamed(name));
    const peers = (): Pod[] => (this.tabled.size > 0 ? context.slices.pods(proxyService) : []);
    this.sharing = new SessionSharing(context.proxy.sessions, peers, log, context.adminToken);
  }

  async start(): Promise<void> {
    const { slices, certificates } = this.context;
    certificates.start();
    await sync([slices, this.records]);
    // Secrets that may not be read cost their apps, and not the whole proxy.
    await waitUntil(() => certificates.isSynced, SECRETS_LIMIT_MS);
    certificates.onChange((now, before) => {
      const { namespace, name } = (now ?? before)?.metadata ?? {};
      for (const served of this.served.values()) {
        if (served.app.id.namespace === namespace && served.published.settings.tlsSecretName === name)
          served.refreshCertificate();
      }
    });
    this.records.onChange((now, before) => this.onRecord(now, before));
    slices.onChange((now, before) => {
      for (const slice of [now, before]) for (const key of slice ? serviceKeysOf(slice) : []) this.onPods(key);
    });
    this.onPods(this.proxyService);
    for (const published of this.records.values()) this.onRecord(published, undefined);
    this.route();
    await waitUntil(() => ![...this.served.values()].some((served) => served.isOpening), Number.POSITIVE_INFINITY);
    await this.sharing.start();
    void this.apiCheck.run();
    this.isReady = true;
  }

  /** The apps that it keeps in memory, which includes those that have just left. */
  get size(): number {
    return this.served.size + this.retiredAt.size;
  }

  apps(): App[] {
    return [...this.served.values()].map(({ app }) => app);
  }

  report(query: URLSearchParams): LoadReport {
    const { instance, isReady } = this;
    const at = performance.now();
    const only = query.getAll('app');
    if (query.has('instance')) this.polledAt = at;
    const since = query.get('instance') === instance ? Number(query.get('since')) : 0;
    const isPartial = only.length === 0 && since > 0 && since > at - RETIRE_MS / 2;
    const apps: LoadReport['apps'] = {};
    for (const served of only.length > 0
      ? only.map((key) => this.served.get(recordName(namedBy(key))))
      : this.served.values()) {
      if (!served || (isPartial && !served.hasNewsSince(since))) continue;
      const load = served.load(at, only.length > 0);
      apps[keyOf(served.app.id)] = query.has('clients') ? { ...load, clients: served.clients(at) } : load;
    }
    const report = { instance, at, isReady, isCutOff: this.apiCheck.isCutOff || undefined, apps };
    if (!isPartial) return report;
    const gone = [...this.retiredAt].flatMap(([served, time]) => (time >= since ? [keyOf(served.app.id)] : []));
    return { ...report, isPartial, gone };
  }

  /** Answers another proxy's ask for a share of `max-concurrency`. */
  async credits(query: URLSearchParams): Promise<Holdings> {
    const ask = creditAskIn(query);
    const served = ask && this.served.get(recordName(ask.app));
    if (!ask || !served || !isSameSecret(ask.secret, served.published.metadata.uid)) return { claims: {} };
    const { arbiter } = served.app;
    const isStranger = !this.peers.has(ask.from);
    return arbiter instanceof Credits && !isStranger
      ? arbiter.answer(ask)
      : { claims: claimsOf(served.app), isStranger };
  }

  /** As this proxy alone sees them. The controllers have the whole picture. */
  statuses(): AppStatus[] {
    return [...this.served.values()].map((served) => {
      const { app, readyPods: ready } = served;
      const status: AppStatus = {
        ...app.id,
        state: ready > 0 ? 'awake' : app.held > 0 ? 'waking' : 'asleep',
        reason: 'as one proxy sees it; a controller has the whole picture',
        replicas: { desired: Math.max(ready, Math.sign(app.held)), ready },
        ...served.recentLoad(performance.now()),
        inFlight: app.meter.inFlight,
        held: app.held,
      };
      return withLimit(withEjected(status, app.ejected(performance.now())), app.share.limitedBy(performance.now()));
    });
  }

  private find(namespace: string, name: string): ServedApp | undefined {
    return this.served.get(recordName({ namespace, name }));
  }

  private recordNamed(name: string): Published | undefined {
    return this.records.get(`${namedBy(this.proxyService).namespace}/${name}`);
  }

  private onRecord(now: Published | undefined, before: Published | undefined): void {
    const name = (now ?? before)?.metadata.name ?? '';
    const known = this.served.get(name);
    if (!now) this.workerWakes.forget(name);
    if (now && !now.app) {
      this.log.warn('%s', `cannot read the ConfigMap ${name}, so its app stays as it was`);
      return;
    }
    if (now && isServable(now)) this.serve(name, now, known);
    else if (known) this.retire(name, known);
    const hasClaims = now?.app?.claims.length || before?.app?.claims.length;
    if (this.isRoutingDue || (!hasClaims && isSameJson(now?.app?.routeHosts, before?.app?.routeHosts))) return;
    this.isRoutingDue = true;
    setTimeout(() => this.route(), 10);
  }

  private serve(name: string, published: Servable, known: ServedApp | undefined): void {
    const served = known ?? new ServedApp(published, this.context, this.surroundings);
    served.app.extraHoldMs = () => this.extraHoldMs(served);
    this.unindex(served);
    this.served.set(name, served);
    served.app.fallbackOf = (port) => this.fallbackOf(served, port);
    if (!Number.isFinite(published.settings.maxConcurrency)) served.app.arbiter = undefined;
    else served.app.arbiter ??= new Credits(served.app, this.peers, () => served.published.metadata.uid);
    served.update(published);
    const bindsSessions = served.app.affinity !== 'off' && served.app.affinity !== 'cookie';
    if (bindsSessions || Number.isFinite(published.settings.ignoreStreamsAfter)) this.tabled.add(name);
    else this.tabled.delete(name);
    this.byBackend.set(served.backendKey, (this.byBackend.get(served.backendKey) ?? new Set()).add(served));
  }

  private retire(name: string, served: ServedApp): void {
    this.served.delete(name);
    this.tabled.delete(name);
    served.retire();
    this.retiredAt.set(served, performance.now());
    const timer = setInterval(() => {
      if (served.app.meter.inFlight > 0) return;
      clearInterval(timer);
      this.retiredAt.delete(served);
      this.unindex(served);
      served.remove();
      if (!this.served.has(name)) this.context.metrics.forget(served.app.id);
    }, RETIRE_MS).unref();
  }

  private unindex(served: ServedApp): void {
    const others = this.byBackend.get(served.backendKey);
    if (others?.delete(served) && others.size === 0) this.byBackend.delete(served.backendKey);
  }

  private onPods(serviceKey: string): void {
    for (const served of this.byBackend.get(serviceKey) ?? []) served.refreshPods();
    if (serviceKey !== this.proxyService) return;
    const ids = this.context.slices
      .pods(serviceKey)
      .filter((pod) => pod.isReady)
      .map(({ id }) => id);
    if (this.isReady && ids.some((id) => !this.proxyIds.has(id))) this.context.proxy.spreadConnections(...SPREAD_MS);
    this.proxyIds = new Set(ids);
    this.peers.setPods(this.context.slices.pods(serviceKey));
  }

  private route(): void {
    this.isRoutingDue = false;
    this.context.proxy.setSharedRoutes([...this.served.values()].map((served) => served.sharedDestination));
  }

  private wake(served: ServedApp): void {
    const { namespace } = served.app.id;
    served.wake();
    for (const other of this.dependenciesOf(served.app.id)) {
      const dependency = this.find(namespace, other);
      if (dependency?.readyPods === 0) dependency.wake(keyOf(served.app.id));
      else if (isWorker({ namespace, name: other })) this.workerWakes.wake({ namespace, name: other });
    }
  }

  /** The controller has checked that the fallback admits the app's clients. A port goes to the one with its name, or the first to the first. */
  private fallbackOf({ app, published }: ServedApp, port: string): Destination | undefined {
    const {
      fallback,
      ports: [first],
    } = published.app;
    const other = fallback === undefined ? undefined : this.find(app.id.namespace, fallback);
    const name = proxyPortsOf(published.app).find(({ proxyPort }) => String(proxyPort) === port)?.name;
    const { ports = [] } = other?.published.app ?? {};
    const target = ports.find((one) => one.name === name) ?? (name === first?.name ? ports[0] : undefined);
    return other && target && { app: other.app, port: String(target.proxyPort) };
  }

  /** With no controller to decide the turns, a proxy takes a place that it sees to be free. */
  private hasRoomInGroup({ app, published }: ServedApp): boolean {
    const isMember = (one: ServedApp): boolean =>
      one.app.id.namespace === app.id.namespace &&
      one.published.settings.exclusiveGroup === published.settings.exclusiveGroup;
    const members = [...this.served.values()].filter(isMember);
    const running = members.filter(({ hasPods }) => hasPods).map((one) => JSON.stringify(one.published.app.workload));
    return new Set(running).size < groupSizeOf(members.map((one) => one.published.settings));
  }

  private extraHoldMs({ app, published }: ServedApp): number {
    const { namespace, name } = app.id;
    const awaitsNode = [name, ...this.dependenciesOf(app.id)].some(
      (one) => this.recordNamed(recordName({ namespace, name: one }))?.sleep?.awaitsNode,
    );
    const isSet = published.app.annotations?.['hold-timeout'] !== undefined;
    return awaitsNode && !isSet ? NEW_NODE_MS - published.settings.holdTimeout : 0;
  }

  private dependenciesOf({ namespace, name }: Named): string[] {
    return [...wakeDependenciesOf(name, (one) => this.recordNamed(recordName({ namespace, name: one }))?.settings)];
  }
}

function isServable(published: Published): published is Servable {
  return published.settings !== undefined && published.app !== undefined && published.app.ports.length > 0;
}
