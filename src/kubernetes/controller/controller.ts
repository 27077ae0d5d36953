import { setTimeout as sleep } from 'node:timers/promises';
import { type BypassState, nextBypass } from '../../scaling/index.js';
import type { ClusterSettings } from '../../settings/cluster-settings.js';
import type { Journal, Ledger } from '../../status/index.js';
import { ignore, messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { formatDuration, quote } from '../../support/text.js';
import { type ApiClient, hasStatus } from '../api/client.js';
import { keyOf, namedBy } from '../api/objects.js';
import { CONTROLLER_NAME, frontName, LABELS, SLEEP_ANNOTATION, WAKE_ANNOTATION } from '../names.js';
import { serviceKeyOf } from '../pods.js';
import { type AppRecord, proxyPortsOf } from '../record.js';
import { allAppKeys } from './cluster/app-keys.js';
import type { Cluster } from './cluster/cluster.js';
import { EventRecorder } from './cluster/event-recorder.js';
import { WorkQueue } from './cluster/work-queue.js';
import { termsIn } from './detach/index.js';
import type { Election } from './election.js';
import type { Envoys, ExternalMetrics, Prometheus } from './load/index.js';
import { Fleet, PortRangeCheck } from './load/index.js';
import { Rebalancer } from './rebalancer.js';
import { POLICIES_KEY, Reconciler } from './reconciler.js';
import { EndpointPruner, SafetyNets, type TrafficContext } from './traffic/index.js';
import { watchForChanges } from './triggers.js';
import { HandOffs, WorkloadReconciler } from './workload/index.js';

export interface ControllerOptions {
  readonly cluster: Cluster;
  readonly election: Election;
  /** For the one write that needs no Lease. */
  readonly unguardedApi: ApiClient;
  readonly envoys: Envoys;
  readonly prometheus: Prometheus;
  readonly journal: Journal;
  readonly ledger: Ledger;
  readonly log: Log;
  /** The Service whose endpoints are the proxies, as `namespace/name`. */
  readonly proxyService: string;
  readonly adminToken?: string;
  readonly bypassAfterMs: number;
  /** How long an ingress takes to follow a change of endpoints. */
  readonly settleMs: number;
  readonly proxyMinReadyMs: number;
  /** Whether we may evict Wakegate's own pods, to spread them. */
  readonly rebalances?: boolean;
  /** Whether a NetworkPolicy opens the proxies' ports as a range. */
  readonly checksPortRange?: boolean;
}

const POLL_MS = 1000;
const SUPERVISE_MS = 250;
const REBALANCE_MS = 5000;
const PORT_RANGE_MS = 10_000;
/** Running apps get their endpoints first. Waking every sleeping app at once would slow kube-proxy down. */
const HEAD_START_MS = 2000;

const CLOSED_PORT_RANGE =
  "the proxies' ports are closed, as the network plugin ignores endPort, so traffic goes straight to the pods. Set the chart's networkPolicy.enabled to false";

/** The annotation has a random word, and then the name that the command's user has given for itself. */
function commandCause(annotation: string): string {
  const [, user] = /^\S+ (.+)$/s.exec(annotation) ?? [];
  return `it was woken by hand, with wakegate wake${user ? ` as ${quote(user)}` : ''}`;
}

/** The control plane. Every replica watches, polls and decides; the one that leads also writes. */
export class Controller {
  isReady = false;
  isBypassStarting = false;
  readonly scaling: WorkloadReconciler;
  readonly fleet: Fleet;
  readonly handOffs: HandOffs;
  readonly safetyNets: SafetyNets;
  readonly rebalancer: Rebalancer;
  private readonly pruner: EndpointPruner;
  private readonly portRange: PortRangeCheck;
  private readonly recorder: EventRecorder;
  private readonly context: TrafficContext;
  private bypass: BypassState = { isOn: false, isHealthy: false, since: performance.now() };
  /** Set while leading. */
  private queue: WorkQueue | undefined;
  /** Which proxies served each app when it was last looked at. */
  private readonly serving = new Map<string, string>();
  private lineUp = '';

  constructor(private readonly options: ControllerOptions) {
    const { cluster, journal, log, proxyService, settleMs } = options;
    this.fleet = new Fleet(
      () => cluster.slices.pods(proxyService),
      (node) => cluster.nodes.isLost(node),
      log,
      options.adminToken,
    );
    this.rebalancer = new Rebalancer(cluster, [proxyService, `${cluster.scope.namespace}/${CONTROLLER_NAME}`], log);
    this.pruner = new EndpointPruner(options.unguardedApi, cluster.slices, {
      silentProxies: () => (options.election.isOverdue ? this.fleet.silent : []),
      urgencyOf: (key) => this.scaling.urgencyOf(key),
    });
    this.portRange = new PortRangeCheck((port) => cluster.ports.isTaken(port));
    this.recorder = new EventRecorder(cluster, journal, () => this.isLeading, log);
    this.handOffs = new HandOffs((app, message) => {
      this.recorder.emit(app, 'bypass', message);
      this.queue?.add(keyOf(app));
    });
    this.safetyNets = new SafetyNets(cluster.slices, settleMs, {
      onChange: (app) => this.queue?.add(keyOf(app)),
      onDirectClients: (app, message) => this.recorder.emit(app, 'problem', message),
      // The apps of a group call each other, and one with no route has no other clients.
      expectsDirectClients: (app) => !cluster.isRouted(app) || cluster.isInGroup(app),
    });
    cluster.records.onChange((now) => now?.app?.isWiring && this.safetyNets.noteWiring(now.app, performance.now()));
    this.scaling = new WorkloadReconciler(cluster, this.fleet, this.recorder, this, log, options.ledger);
    this.context = {
      cluster,
      emit: (app, type, message) => this.recorder.emit(app, type, message),
      onDetachStep: (app, what) => this.recorder.emit(app, 'settings', `detaching: ${what}`),
      terms: () => termsIn(cluster, settleMs),
      goesDirect: (app) => this.isBypassed || this.handOffs.has(app),
      isHandedOff: (app) => this.handOffs.has(app),
      tlsProblemOf: (app) => this.fleet.tlsProblemOf(app),
      sourceProblemOf: (name) => options.prometheus.problemOf(name),
      settleMs,
      wantsSafetyNet: (app) => this.safetyNets.isWanted(app),
      proxiesServing: (app, ports) => this.fleet.serving(app, ports),
      proxyMinReadyMs: options.proxyMinReadyMs,
    };
  }

  get isLeading(): boolean {
    return this.options.election.isLeading;
  }

  get isBypassed(): boolean {
    return this.bypass.isOn;
  }

  externalMetricsOf(
    app: AppRecord,
    { trafficSource, externalProxyMetricKey }: ClusterSettings,
    now: number,
  ): ExternalMetrics | undefined {
    const { prometheus, envoys } = this.options;
    if (trafficSource !== undefined) return prometheus.metrics(trafficSource, app, now);
    if (externalProxyMetricKey === undefined || app.isEnvoyKeyRefused) return undefined;
    return envoys.loads.metrics(externalProxyMetricKey, now);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { cluster, election, proxyService } = this.options;
    cluster.nodes.start();
    await cluster.sync();
    const enqueue = (key: string): void => {
      this.scaling.enqueue(key);
      this.queue?.add(key);
    };
    watchForChanges(cluster, enqueue, () => this.queue?.add(POLICIES_KEY));
    cluster.records.onChange((now, before) => before?.app && !now?.app && this.serving.delete(keyOf(before.app)));
    cluster.services.onChange((now, before) => {
      const name = now?.metadata.labels?.[LABELS.frontOf];
      if (!now || !name) return;
      const isAsked = (key: string): boolean =>
        ![undefined, before?.metadata.annotations?.[key]].includes(now.metadata.annotations?.[key]);
      if (isAsked(SLEEP_ANNOTATION)) this.scaling.dismiss(`${now.metadata.namespace}/${name}`);
      if (isAsked(WAKE_ANNOTATION))
        this.scaling.wake(
          `${now.metadata.namespace}/${name}`,
          commandCause(now.metadata.annotations?.[WAKE_ANNOTATION] ?? ''),
        );
    });
    cluster.slices.onChange((now, before) => {
      if ([now, before].some((slice) => slice && serviceKeyOf(slice) === proxyService)) this.followProxies([]);
    });
    await this.poll();
    this.bypass = { isOn: this.wasBypassed(), isHealthy: this.fleet.hasHealthyProxy, since: performance.now() };
    this.scaling.enqueueAll();
    this.scaling.tick();
    this.isReady = true;
    const supervisor = setInterval(() => this.supervise(), SUPERVISE_MS);
    await Promise.all([
      election.run(signal),
      this.pollUntil(signal),
      this.options.rebalances && this.rebalanceUntil(signal),
      this.options.checksPortRange && this.checkPortRangeUntil(signal),
    ]);
    clearInterval(supervisor);
    this.queue?.stop();
  }

  /** A bypass that an earlier controller began ends only when the proxies have been steady. */
  private wasBypassed(): boolean {
    const { cluster } = this.options;
    const apps = cluster.records
      .values()
      .flatMap(({ app }) => (app && !app.isHandedOff && !app.blockedPorts && cluster.managedService(app) ? [app] : []));
    const portRoutes = apps.map(({ namespace, name }) =>
      cluster.slices.whereItRoutes(`${namespace}/${frontName(name)}`),
    );
    return portRoutes.includes('pods') && !portRoutes.includes('proxies');
  }

  /** Resolves with the apps of which the proxies have news. */
  private async poll(): Promise<Set<string>> {
    this.options.prometheus.poll(performance.now());
    const [news] = await Promise.all([this.fleet.poll(), this.options.envoys.poll()]);
    return news;
  }

  private async pollUntil(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const pause = sleep(POLL_MS, undefined, { signal }).catch(ignore);
      const news = await this.poll();
      try {
        this.followProxies(news);
        for (const key of news) this.scaling.enqueue(key);
        this.scaling.tick();
      } catch (err) {
        this.options.log.error({ err }, 'a round of decisions failed');
      }
      await pause;
    }
  }

  private async rebalanceUntil(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      if (this.isLeading && !this.isBypassed) await this.rebalancer.rebalance();
      await sleep(REBALANCE_MS, undefined, { signal }).catch(ignore);
    }
  }

  private async checkPortRangeUntil(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const { someHost } = this.fleet;
      if (someHost) await this.portRange.check(someHost);
      await sleep(someHost && !this.portRange.isInDoubt ? PORT_RANGE_MS : POLL_MS, undefined, { signal }).catch(ignore);
    }
  }

  private followProxies(news: Iterable<string>): void {
    const { cluster } = this.options;
    this.fleet.refresh();
    const { lineUp } = this.fleet;
    const concerned =
      lineUp === this.lineUp ? [...news].map((key) => cluster.published(namedBy(key))) : cluster.records.values();
    this.lineUp = lineUp;
    for (const published of concerned) {
      const app = published?.app;
      if (!app) continue;
      const proxies = [app.ports, app.ownPorts ?? []].map((ports) =>
        this.fleet.serving(app, ports).map(({ pod, reach }) => [pod.id, pod.entries.size, reach]),
      );
      const serving = JSON.stringify([
        proxies,
        proxyPortsOf(app).map(({ proxyPort }) => proxyPort),
        this.fleet.tlsProblemOf(app),
      ]);
      if (serving !== this.serving.get(keyOf(app))) this.queue?.add(keyOf(app));
      this.serving.set(keyOf(app), serving);
    }
  }

  private supervise(): void {
    const { cluster, bypassAfterMs, log } = this.options;
    const wasBypassed = this.isBypassed;
    const { isClosed } = this.portRange;
    this.pruner.look();
    this.bypass = nextBypass(this.bypass, this.fleet.hasHealthyProxy && !isClosed, performance.now(), bypassAfterMs);
    const hasSwitched = this.isBypassed !== wasBypassed;
    if (this.isLeading === (this.queue !== undefined) && !hasSwitched) return;
    if (this.isLeading && !this.queue) this.lead();
    else if (!this.isLeading && this.queue) {
      log.warn('no longer leading');
      this.queue.stop();
      this.queue = undefined;
    }
    for (const key of [POLICIES_KEY, ...allAppKeys(cluster)]) this.queue?.add(key);
    if (!hasSwitched) return;
    this.isBypassStarting = this.isBypassed;
    if (this.isBypassStarting) setTimeout(() => this.endHeadStart(), HEAD_START_MS).unref();
    this.scaling.enqueueAll();
    this.scaling.tick();
    const noProxy = `no healthy proxy for ${formatDuration(bypassAfterMs)}: traffic goes straight to the pods`;
    const cause = isClosed ? CLOSED_PORT_RANGE : noProxy;
    const message = this.isBypassed ? cause : 'the proxies are steady again: traffic goes through them';
    for (const { app } of cluster.records.values()) if (app?.annotations) this.recorder.emit(app, 'bypass', message);
  }

  private endHeadStart(): void {
    this.isBypassStarting = false;
    this.scaling.enqueueAll();
    this.scaling.tick();
  }

  private lead(): void {
    const { log } = this.options;
    log.info('leading');
    const reconciler = new Reconciler(this.context, (key) => this.queue?.add(key));
    this.queue = new WorkQueue(
      (key) => reconciler.reconcile(key),
      (key, error) => log[hasStatus(error, 409) ? 'debug' : 'warn']({ app: key }, '%s', messageOf(error)),
      (key) => this.scaling.urgencyOf(key),
    );
  }
}
