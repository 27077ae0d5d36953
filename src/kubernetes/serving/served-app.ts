import { App, type Destination, type OpenPort, type ProxyServer } from '../../proxy/index.js';
import { type Load, type LoadCounters, loadBetween } from '../../scaling/index.js';
import type { ClusterSettings } from '../../settings/cluster-settings.js';
import { parseAffinity } from '../../settings/network-values.js';
import { type ClientsReport, clientsOf, type Journal, requestCause, type WakeMetrics } from '../../status/index.js';
import { messageOf } from '../../support/errors.js';
import { formatDuration, plural } from '../../support/text.js';
import { type ApiClient, unlessMissing } from '../api/client.js';
import type { AppLoad } from '../load-report.js';
import type { Pod, Slices } from '../pods.js';
import {
  type AppRecord,
  backendKeyOf,
  backendPortsOf,
  isPaused,
  type Published,
  proxyPortsOf,
  wakeReplicas,
} from '../record.js';
import { changeScale, readScale } from '../scale.js';
import { isReplica, replicasOf } from '../workloads/replicas.js';
import { AppTls } from './app-tls.js';
import type { Certificates } from './certificates.js';
import { Drain } from './drain.js';
import { EarlyReady } from './early-ready.js';
import { ReachabilityCheck } from './reachability-check.js';
import { WakeTimer } from './wake-timer.js';
import { Waker } from './waker.js';
import { Yielding } from './yielding.js';

export interface ProxyContext {
  readonly api: ApiClient;
  readonly proxy: ProxyServer;
  readonly slices: Slices;
  readonly certificates: Certificates;
  readonly journal: Journal;
  readonly metrics: WakeMetrics;
  /** For the other proxies' admin ports. */
  readonly adminToken?: string;
  readonly withholdsClientAddresses?: boolean;
  /** By these a proxy finds itself among the others. */
  readonly ownAddresses: readonly string[];
}

/** What one app needs to know of the proxy's other apps, and of the controllers. */
export interface Surroundings {
  onRequestWaits(app: ServedApp): void;
  hasController(): boolean;
  hasRoomInGroup(app: ServedApp): boolean;
}

export type Servable = Published & { readonly app: AppRecord; readonly settings: ClusterSettings };

const READING_MS = 1000;
const REOPEN_MS = 1000;
/** What a change has set off, such as a TCP probe or the opening of a port, is over by then. */
const SETTLING_MS = 5000;

/** One app in one proxy: its ports, its pods, and the wake call. */
export class ServedApp {
  readonly app: App;
  private readonly tls: AppTls;
  private pods: readonly Pod[] = [];
  private readings: readonly LoadCounters[] = [];
  private usable = 0;
  /** The pod that gets no requests, since it is being replaced. */
  private withheld: string | undefined;
  private readonly wakeTimer = new WakeTimer();
  /** By proxy port; undefined while one is being opened. */
  private readonly ports = new Map<number, OpenPort | undefined>();
  private readonly closedPorts: OpenPort[] = [];
  private isRetired = false;
  /** The app whose request has last asked for a wake, if it is another. */
  private wokenWith: string | undefined;
  private changedAt = performance.now();
  private readonly drain = new Drain({
    pods: () => this.pods,
    readPods: () => this.readPods(),
    readReplicas: async () => {
      const { namespace, workload } = this.published.app;
      const read = workload && (await readScale(this.context.api, { namespace, workload }).catch(unlessMissing));
      return read?.replicas ?? 1;
    },
    onChange: () => this.offerPods(),
  });
  private readonly yielding = new Yielding(
    () => this.published.sleep?.isYielding === true && this.surroundings.hasController(),
    () => this.offerPods(),
  );
  private readonly earlyReady = new EarlyReady({
    probes: () => {
      const { settings, app } = this.published;
      return settings.earlyReady ? (app.extendedProbes ?? app.probes) : [];
    },
    isHolding: () => this.app.isStarved,
    onChange: () => this.offerPods(),
  });
  private readonly reachabilityCheck = new ReachabilityCheck({
    record: () => this.published.app,
    readyPods: () => (this.isRetired ? [] : this.pods.filter((pod) => pod.isReady)),
    responses: (port) =>
      proxyPortsOf(this.published.app)
        .filter(({ backendPort }) => backendPort === port)
        .reduce((sum, { proxyPort }) => sum + (this.app.useOf(String(proxyPort))?.responses ?? 0), 0),
    isStarved: () => this.app.isStarved,
  });
  private readonly waker = new Waker({
    raise: () => this.raise(),
    isHolding: () => this.app.isStarved,
    isUnsettled: () => this.drain.isUnsettled && !this.wakeTimer.isRunning,
    onFailure: (message) => this.context.journal.record(this.app.id, 'problem', message),
  });

  constructor(
    public published: Servable,
    private readonly context: ProxyContext,
    private readonly surroundings: Surroundings,
  ) {
    const { namespace, name } = published.app;
    this.app = new App({ namespace, name }, published.settings, () => surroundings.onRequestWaits(this));
    this.tls = new AppTls(this.app, context.certificates);
  }

  get backendKey(): string {
    return backendKeyOf(this.published.app);
  }

  get readyPods(): number {
    return this.usable;
  }

  get hasPods(): boolean {
    return this.pods.length > 0;
  }

  get isOpening(): boolean {
    return [...this.ports.values()].includes(undefined);
  }

  /** Whether its report may differ from that at an earlier time, other than by a longer idleness. */
  hasNewsSince(time: number): boolean {
    if (this.app.isAwaited || this.app.share.limitedBy(time - SETTLING_MS)) return true;
    return this.pods.length > 0 || Math.max(this.changedAt, this.app.meter.touchedAt) > time - SETTLING_MS;
  }

  get sharedDestination(): Destination {
    const { ports, claims, routeHosts } = this.published.app;
    return { app: this.app, port: String(ports[0]?.proxyPort), claims, reservedHosts: routeHosts };
  }

  update(published: Servable): void {
    if (published.wake && published.wake.startedAt !== this.published.wake?.startedAt)
      this.context.journal.recordTimedWake(this.app.id, published.wake);
    this.published = published;
    this.app.hasFailedStart = published.sleep?.isFailing ?? false;
    this.app.pages = published.app.pages ?? {};
    this.app.configure(published.settings);
    const { isHandedOff = false, blockedPorts, affinity = 'off' } = published.app;
    this.app.isShedding = isHandedOff || blockedPorts?.length === backendPortsOf(published.app).length;
    this.app.impliedAffinity = parseAffinity(affinity) ?? 'off';
    this.refreshCertificate();
    this.yielding.follow(published.sleep?.isYielding === true);
    this.drain.see(published.sleep?.drain, this.app.meter.inFlight === 0 || this.yielding.requestsLeft(this.app) === 0);
    if (this.drain.agreed !== undefined) {
      this.wakeTimer.cancel();
      this.app.wakingSince = undefined;
    }
    this.refreshPods();
    this.waker.hurry();
    for (const number of [...this.ports.keys()]) {
      if (!proxyPortsOf(published.app).some(({ proxyPort }) => proxyPort === number)) this.closePort(number);
    }
    this.openPorts();
  }

  refreshCertificate(): void {
    this.changedAt = performance.now();
    this.tls.update(this.published.app, this.published.settings);
  }

  refreshPods(): void {
    const before = this.pods;
    const hadPods = before.some((pod) => !pod.isTerminating);
    this.pods = replicasOf(this.context.slices, this.published.app, this.published.app.addressType);
    this.drain.follow(before, this.pods);
    const hasEnded = before.length > 0 && this.pods.length === 0;
    if (hasEnded || (hadPods && this.pods.every((pod) => pod.isTerminating))) this.waker.hurry();
    this.earlyReady.setPods(this.pods);
    this.wakeTimer.follow(this.pods);
    this.offerPods();
    this.earlyReady.look();
    this.reachabilityCheck.look();
  }

  wake(wokenWith?: string): void {
    this.wokenWith = wokenWith;
    this.waker.ask();
    this.earlyReady.look();
  }

  /** Since the controllers' poll before last. */
  recentLoad(now: number): Load {
    const counters = this.app.meter.read(now);
    return loadBetween(this.readings[0] ?? counters, counters);
  }

  load(now: number, isDetailed: boolean): AppLoad {
    const ejected = this.app.ejected(now).map(({ name, cause }) => ({ name, cause }));
    const busyness = isDetailed && this.pods.map(({ id }) => [id, this.app.busynessOf(id, now)]);
    const { meter, held } = this.app;
    const { requests, busyMs } = this.read(now);
    const ports = [...this.ports].filter(([, port]) => port).map(([number]) => number);
    const idleMs = Math.floor(meter.idleMs(now));
    const usedAt = this.published.app.ownPorts?.flatMap(
      ({ proxyPort }) => this.app.useOf(String(proxyPort))?.usedAt ?? [],
    );
    return {
      requests,
      busyMs,
      idleMs,
      inFlight: meter.inFlight,
      held,
      peakHeld: this.app.peakHeld.read(now) || undefined,
      ports,
      ownIdleMs: usedAt?.length ? Math.floor(now - Math.max(...usedAt)) : undefined,
      leftOut: ejected.length > 0 ? ejected : undefined,
      busyness: busyness ? Object.fromEntries(busyness) : undefined,
      reach: this.reachabilityCheck.reach,
      drained: this.drain.agreed,
      heldMs: this.app.held > 0 ? performance.now() - this.app.heldSince : undefined,
      isAwaited: this.app.isAwaited || undefined,
      requestsLeft: this.yielding.requestsLeft(this.app),
      awaitsKubelet: this.earlyReady.awaitsKubelet || undefined,
      wake: this.wakeTimer.recent,
      vacated: this.withheld !== undefined && this.app.inFlightOn(this.withheld) === 0 ? this.withheld : undefined,
      tlsProblem: this.tls.problem,
      limitedBy: this.app.share.limitedBy(now),
    };
  }

  clients(now: number): ClientsReport {
    return clientsOf(this.app, now, !this.context.withholdsClientAddresses);
  }

  /** Takes no new connection. Those that are open are still served, and told to close. */
  retire(): void {
    this.isRetired = true;
    this.yielding.follow(false);
    for (const number of [...this.ports.keys()]) this.closePort(number);
  }

  remove(): void {
    this.app.remove();
    for (const port of this.closedPorts) port.destroy();
  }

  private read(now: number): LoadCounters {
    const counters = this.app.meter.read(now);
    const last = this.readings.at(-1);
    if (!last || now - last.at >= READING_MS) this.readings = [last ?? counters, counters];
    return counters;
  }

  private offerPods(): void {
    this.changedAt = performance.now();
    const ready = this.pods.filter((pod) => (pod.isReady || this.earlyReady.passes(pod)) && this.drain.allows(pod));
    const { replacedPod } = this.published.sleep ?? {};
    this.withheld = ready.some(({ id }) => id !== replacedPod) ? replacedPod : undefined;
    const usable = this.yielding.isOn ? [] : ready.filter(({ id }) => id !== this.withheld);
    if (usable.length === 0 && this.usable > 0) this.waker.hurry();
    this.usable = usable.length;
    // The proxy knows a port by our own number for it, which stays the same when the port is renamed.
    const portsOf = ({ ports }: Pod): [string, number][] =>
      proxyPortsOf(this.published.app).flatMap(({ proxyPort, backendPort }): [string, number][] => {
        const port = ports.get(backendPort);
        return port === undefined ? [] : [[String(proxyPort), port]];
      });
    this.app.setEndpoints(
      usable.map((pod) => ({ id: pod.id, name: pod.name, host: pod.host, ports: new Map(portsOf(pod)) })),
    );
    const tookMs = usable.length > 0 ? this.wakeTimer.finish() : undefined;
    if (tookMs === undefined) return;
    this.context.metrics.onAwake(this.app.id, tookMs);
    this.context.journal.record(this.app.id, 'ready', `awake after ${formatDuration(tookMs)}`);
  }

  private async readPods(): Promise<Pod[]> {
    return (await this.context.slices.readPods(this.backendKey)).filter((pod) => isReplica(pod, this.published.app));
  }

  private async raise(): Promise<void> {
    const { api, metrics, journal } = this.context;
    const { namespace, workload, scaler, recreateGraceMs } = this.published.app;
    if (!workload || this.published.settings.maintenance || isPaused(scaler, 'out')) return;
    const { surroundings } = this;
    if (
      this.published.settings.exclusiveGroup !== undefined &&
      (surroundings.hasController() || !surroundings.hasRoomInGroup(this))
    )
      return;
    // Kubernetes does not keep the pods of a sleep and a wake apart. The end of the old pods hurries the next try.
    if (recreateGraceMs !== undefined && (await this.readPods()).length > 0) return;
    const startedAt = performance.now();
    const choose = (current: number): number => current || wakeReplicas(this.published);
    const { before, after } = await changeScale(api, { namespace, workload, choose });
    if (before > 0) return;
    this.wakeTimer.start(startedAt);
    metrics.onWake(this.app.id);
    const cause = this.wokenWith ? `awake with ${this.wokenWith}` : requestCause(this.clients(startedAt).first);
    journal.record(
      this.app.id,
      'wake',
      `waking ${workload.kind} ${workload.name} to ${plural(after, 'replica')}: ${cause}`,
    );
  }

  private openPorts(): void {
    for (const { proxyPort } of this.isRetired ? [] : proxyPortsOf(this.published.app)) {
      if (this.ports.has(proxyPort)) continue;
      this.ports.set(proxyPort, undefined);
      this.context.proxy.openOwnPort({ host: '', port: proxyPort }, { app: this.app, port: String(proxyPort) }).then(
        (port) => {
          this.changedAt = performance.now();
          if (this.ports.has(proxyPort)) this.ports.set(proxyPort, port);
          else port.close();
        },
        (error) => {
          this.ports.delete(proxyPort);
          this.context.journal.record(this.app.id, 'problem', messageOf(error));
          setTimeout(() => this.openPorts(), REOPEN_MS).unref();
        },
      );
    }
  }

  private closePort(number: number): void {
    const port = this.ports.get(number);
    this.ports.delete(number);
    port?.close();
    if (port) this.closedPorts.push(port);
  }
}
