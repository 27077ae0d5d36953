import { resolve } from 'node:path';
import type { Journal } from '../admin/journal.js';
import type { Demand } from '../admin/keda-scaler.js';
import type { TrafficMetrics } from '../admin/metrics.js';
import type { AppState, AppStatus } from '../admin/status.js';
import { App, type Endpoint } from '../proxy/index.js';
import { Autoscaler, type Decision, type LoadCounters, loadBetween, ownReasonToBeAwake } from '../scaling/index.js';
import type { LocalSettings } from '../settings/local-settings.js';
import type { Log } from '../support/log.js';
import { formatDuration, plural, round } from '../support/text.js';
import { CertificateFiles } from './certificate-files.js';
import type { Recipe } from './replica.js';
import { ReplicaSet, type ReplicaSetOwner } from './replica-set.js';
import type { Watchdog } from './watchdog.js';

export interface LocalContext {
  readonly log: Log;
  readonly journal: Journal;
  readonly metrics: TrafficMetrics;
  readonly watchdog: Watchdog;
  /** The folder of the settings file. */
  readonly folder: string;
}

/** One app on this machine: its place in the proxy, its autoscaler and its processes. */
export class LocalApp implements ReplicaSetOwner {
  readonly app: App;
  readonly replicas: ReplicaSet;
  /** Why the latest edit of its settings was not taken. */
  settingsProblem: string | undefined;
  private readonly autoscaler = new Autoscaler();
  private readonly certificateFiles: CertificateFiles;
  private counters: LoadCounters;
  private reason = 'no request yet';
  private wakingSince: number | undefined;

  constructor(
    readonly name: string,
    public settings: LocalSettings,
    private readonly context: LocalContext,
    onRequestWaits: (app: LocalApp) => void,
  ) {
    const { log, watchdog } = context;
    this.app = new App({ namespace: 'local', name }, settings, () => onRequestWaits(this));
    this.replicas = new ReplicaSet(name, this.recipe(), this, log.child({ app: name }), watchdog);
    this.certificateFiles = new CertificateFiles(this.app, (message) => this.onProblem(message));
    this.counters = this.app.meter.read(performance.now());
  }

  async configure(settings: LocalSettings): Promise<void> {
    const { protocol, tlsCertFile: cert, tlsKeyFile: key } = settings;
    const { folder } = this.context;
    this.settings = settings;
    this.app.configure(settings);
    this.app.setLinks(() => ({ protocol, trust: undefined }));
    this.replicas.setRecipe(this.recipe());
    await this.certificateFiles.use(
      cert === undefined || key === undefined ? undefined : [resolve(folder, cert), resolve(folder, key)],
    );
  }

  /** Ends what keeps an app going that has left the file and stopped. */
  dispose(): void {
    void this.certificateFiles.use(undefined);
  }

  demand(): Demand {
    return {
      isActive: this.replicas.desired > 0,
      held: this.app.held,
      load: this.autoscaler.average,
      settings: this.settings,
    };
  }

  ownReason(now: number): string | undefined {
    const { inFlight } = this.app.meter;
    const isRunning = this.replicas.desired > 0;
    return ownReasonToBeAwake(this.settings, { inFlight, idleMs: this.app.meter.idleMs(now), isRunning });
  }

  wake(reason: string): void {
    if (this.replicas.desired === 0) this.apply({ replicas: Math.max(1, this.settings.minReplicas), reason });
  }

  tick(now: number, awakeBecause: string | undefined): void {
    const { settings, autoscaler, counters: earlier } = this;
    const { desired: current, ready } = this.replicas;
    this.counters = this.app.meter.read(now);
    autoscaler.observe(settings, {
      load: loadBetween(earlier, this.counters),
      from: earlier.at,
      to: now,
      isComplete: true,
    });
    const decision = autoscaler.decide(settings, { now, current, ready, awakeBecause });
    // With no other scaler here, nothing but min-replicas can have raised the count.
    const fixed = Math.min(decision.replicas, Math.max(1, settings.minReplicas));
    if (current === 0 && decision.replicas === 0) this.replicas.scaleTo(0);
    else this.apply(settings.autoscale ? decision : { ...decision, replicas: fixed });
  }

  status(): AppStatus {
    const { app, replicas } = this;
    const state = this.state();
    const { requestRate, concurrency } = this.autoscaler.average;
    return {
      ...app.id,
      state,
      reason: this.explain(state),
      replicas: { desired: replicas.desired, ready: replicas.ready },
      requestRate: round(requestRate, 3),
      concurrency: round(concurrency, 3),
      inFlight: app.meter.inFlight,
      held: app.held,
      problem: this.settingsProblem ?? this.certificateFiles.problem ?? replicas.problem,
    };
  }

  inFlightOn(id: string): number {
    return this.app.inFlightOn(id);
  }

  stopTimeoutMs(): number {
    return this.settings.stopTimeout;
  }

  onEndpoints(endpoints: readonly Endpoint[]): void {
    const { wakingSince, app, context } = this;
    app.setEndpoints(endpoints);
    if (wakingSince === undefined || endpoints.length === 0) return;
    const tookMs = performance.now() - wakingSince;
    this.wakingSince = undefined;
    context.metrics.onAwake(app.id, tookMs);
    context.journal.record(app.id, 'ready', `awake after ${formatDuration(tookMs)}`);
  }

  onProblem(message: string): void {
    this.context.journal.record(this.app.id, 'problem', message);
  }

  onEmpty(): void {
    if (this.replicas.desired === 0) this.context.log.info({ app: this.name }, 'asleep');
  }

  private apply({ replicas, reason }: Decision): void {
    const { journal, metrics } = this.context;
    const { id } = this.app;
    const before = this.replicas.desired;
    this.reason = reason;
    this.replicas.desired = replicas;
    if (before === 0) {
      this.wakingSince = performance.now();
      metrics.onWake(id);
      journal.record(id, 'wake', `waking: ${reason}`);
    } else if (replicas === 0) {
      this.wakingSince = undefined;
      journal.record(id, 'sleep', `going to sleep: ${reason}`);
    } else if (replicas !== before) {
      journal.record(id, 'scale', `scaling from ${before} to ${plural(replicas, 'replica')}: ${reason}`);
    }
    this.replicas.scaleTo(replicas);
  }

  private state(): AppState {
    const { desired, ready, problem, isEmpty } = this.replicas;
    if (desired === 0) return isEmpty ? 'asleep' : 'draining';
    if (ready > 0) return 'awake';
    return problem === undefined ? 'waking' : 'error';
  }

  private explain(state: AppState): string {
    const { problem, startingPort } = this.replicas;
    if (state === 'error' && problem) return problem;
    if (state === 'waking' && startingPort) return `${this.reason}; waiting for port ${startingPort}`;
    return this.settings.maintenance ? `in maintenance; ${this.reason}` : this.reason;
  }

  private recipe(): Recipe {
    const { command, cwd, env, readyPath } = this.settings;
    return { command, env, readyPath, cwd: resolve(this.context.folder, cwd) };
  }
}
