import { resolve } from 'node:path';
import { App, type Endpoint, type LeftOut } from '../proxy/index.js';
import {
  type Decision,
  type LoadCounters,
  type LoopOwner,
  loadBetween,
  type Reading,
  type ScaledApp,
  ScalingLoop,
  type SleepPlanner,
} from '../scaling/index.js';
import type { LocalSettings } from '../settings/local-settings.js';
import type { AppState, AppStatus, Demand, Journal, WakeMetrics } from '../status/index.js';
import { describeLeftOut, newlyLeftOut, plannedStatus, withLeftOut } from '../status/index.js';
import type { Log } from '../support/log.js';
import { formatDuration, plural, round } from '../support/text.js';
import { CertificateFiles } from './certificate-files.js';
import type { Recipe } from './replica.js';
import { ONLY_PORT, ReplicaSet, type ReplicaSetOwner } from './replica-set.js';
import type { Watchdog } from './watchdog.js';

export interface LocalContext {
  readonly log: Log;
  readonly journal: Journal;
  readonly metrics: WakeMetrics;
  readonly watchdog: Watchdog;
  /** The folder of the settings file. */
  readonly folder: string;
}

/** One app on this machine: its place in the proxy, its scaling loop and its processes. */
export class LocalApp implements LoopOwner, ReplicaSetOwner {
  readonly app: App;
  readonly replicas: ReplicaSet;
  readonly loop: ScalingLoop;
  /** Why the latest edit of its settings was not taken. */
  settingsProblem: string | undefined;
  private readonly certificateFiles: CertificateFiles;
  private counters: LoadCounters;
  private reason = 'no request yet';
  private isOverBudget = false;
  private leftOut: readonly LeftOut[] = [];
  private deafSince: number | undefined;

  constructor(
    readonly name: string,
    public settings: LocalSettings,
    readonly planner: SleepPlanner,
    private readonly context: LocalContext,
    onRequestWaits: (app: LocalApp) => void,
  ) {
    const { log, watchdog } = context;
    this.app = new App({ namespace: 'local', name }, settings, () => onRequestWaits(this));
    this.replicas = new ReplicaSet(name, this.recipe(), this, log.child({ app: name }), watchdog);
    this.certificateFiles = new CertificateFiles(this.app, (message) => this.onProblem(message));
    this.counters = this.app.meter.read(performance.now());
    this.loop = new ScalingLoop(this, this.counters.at);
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
      load: this.loop.average,
      settings: this.settings,
    };
  }

  read(now: number): Reading {
    const { meter } = this.app;
    const { desired: replicas, ready } = this.replicas;
    const earlier = this.counters;
    this.counters = meter.read(now);
    const load = loadBetween(earlier, this.counters);
    const apps = [{ ...this.scaled, load, inFlight: meter.inFlight, idleMs: meter.idleMs(now), baselineReplicas: 1 }];
    return { apps, replicas, ready, restingReplicas: 1, loadSince: earlier.at };
  }

  obey(decision: Decision): void {
    if (this.replicas.desired === 0 && decision.replicas === 0) {
      this.replicas.scaleTo(0);
      return;
    }
    this.replaceIfDeaf(performance.now());
    this.followLeftOut(performance.now());
    this.apply(decision);
  }

  /** Whether nothing but a request or a new setting can change it, so that it needs no decisions. */
  get isDormant(): boolean {
    const { settings, replicas, app } = this;
    const isQuiet = app.meter.inFlight === 0 && this.loop.average.requestRate + this.loop.average.concurrency === 0;
    return (
      isQuiet &&
      replicas.desired === 0 &&
      replicas.isEmpty &&
      !settings.isCooldownAuto &&
      settings.schedule.length === 0
    );
  }

  /** Counts the time since its last decision as it was spent, which matters after a dormant spell. */
  catchUp(): void {
    this.planner.observe(this.settings, Date.now(), {
      hadLoad: false,
      replicas: this.replicas.desired,
      baselineReplicas: 1,
    });
  }

  wake(reason: string): void {
    if (this.replicas.desired > 0) return;
    // The silence up to now is observed by itself, or the load that is coming would be spread over all of it.
    this.counters = { ...this.counters, at: performance.now() };
    this.catchUp();
    this.loop.wake(this.scaled, Date.now(), reason);
  }

  status(): AppStatus {
    const { app, replicas } = this;
    const usage = this.planner.usageAt(Date.now(), replicas.desired, 1);
    const state = this.state();
    const { requestRate, concurrency } = this.loop.average;
    const status = {
      ...app.id,
      state,
      reason: this.explain(state),
      replicas: { desired: replicas.desired, ready: replicas.ready },
      requestRate: round(requestRate, 3),
      concurrency: round(concurrency, 3),
      inFlight: app.meter.inFlight,
      held: app.held,
      problem: this.settingsProblem ?? this.certificateFiles.problem ?? replicas.problem,
      ...plannedStatus(this.planner, this.settings, usage, replicas.desired === 0),
    };
    return withLeftOut(status, app.leftOut(performance.now()));
  }

  inFlightOn(id: string): number {
    return this.app.inFlightOn(id);
  }

  busynessOf(id: string): number {
    return this.leftOut.some((one) => one.id === id) ? -1 : this.app.busynessOf(id, performance.now());
  }

  responseTimeoutMs(): number {
    return this.settings.responseTimeout;
  }

  stopTimeoutMs(): number {
    return this.settings.stopTimeout;
  }

  onEndpoints(endpoints: readonly Endpoint[]): void {
    const { app, context } = this;
    app.setEndpoints(endpoints);
    const tookMs = endpoints.length > 0 ? this.loop.noteReady([this], performance.now()) : undefined;
    if (tookMs === undefined) return;
    context.metrics.onAwake(app.id, tookMs);
    context.journal.record(app.id, 'ready', `awake after ${formatDuration(tookMs)}`);
  }

  onProblem(message: string): void {
    this.context.journal.record(this.app.id, 'problem', message);
  }

  onEmpty(): void {
    if (this.replicas.desired === 0) this.context.log.info({ app: this.name }, 'asleep');
  }

  private get scaled(): ScaledApp {
    return { key: this.name, settings: this.settings, planner: this.planner };
  }

  private followLeftOut(now: number): void {
    const leftOut = this.app.leftOut(now);
    for (const one of newlyLeftOut(leftOut, this.leftOut)) this.onProblem(describeLeftOut(one));
    this.leftOut = leftOut;
    this.replicas.noteSick(
      new Map(leftOut.filter(({ isLasting }) => isLasting).map(({ id, cause }) => [id, cause])),
      now,
    );
  }

  /** A server may die under a wrapper that lives on. */
  private replaceIfDeaf(now: number): void {
    const isDeaf = this.replicas.ready > 0 && !this.app.gate(ONLY_PORT).isOpen;
    this.deafSince = isDeaf ? (this.deafSince ?? now) : undefined;
    const limitMs = this.settings.holdTimeout / 2;
    if (now - (this.deafSince ?? now) > limitMs)
      this.replicas.replaceReady(`has refused connections for ${formatDuration(limitMs)}`);
  }

  private apply({ replicas, reason, isOverBudget = false }: Decision): void {
    const { journal, metrics } = this.context;
    const { id } = this.app;
    const before = this.replicas.desired;
    this.reason = reason;
    this.replicas.desired = replicas;
    this.loop.noteCount(before, replicas, performance.now());
    if (before === 0) {
      metrics.onWake(id);
      journal.record(id, 'wake', `waking: ${reason}`);
    } else if (replicas === 0) {
      journal.record(id, 'sleep', `going to sleep: ${reason}`);
    } else if (replicas !== before) {
      journal.record(id, 'scale', `scaling from ${before} to ${plural(replicas, 'replica')}: ${reason}`);
    }
    if (isOverBudget && !this.isOverBudget) journal.record(id, 'problem', reason);
    this.isOverBudget = isOverBudget;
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
    const { command, cwd, env, readyPath, protocol } = this.settings;
    return {
      command,
      env,
      readyPath,
      isHttp2: protocol === 'h2c' && readyPath !== undefined,
      cwd: resolve(this.context.folder, cwd),
    };
  }
}
