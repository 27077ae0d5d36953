import { resolve } from 'node:path';
import { App, type Ejected, type Endpoint } from '../proxy/index.js';
import {
  type Decision,
  Dismissal,
  type LoadCounters,
  type LoopOwner,
  loadBetween,
  type Reading,
  type Savings,
  type ScaledApp,
  ScalingLoop,
  type SleepPlanner,
} from '../scaling/index.js';
import type { LocalSettings } from '../settings/local-settings.js';
import type { AppStatus, Demand, Journal, Ledger, TimedWake, WakeCause, WakeMetrics } from '../status/index.js';
import {
  describeEjected,
  hourlyFigures,
  newlyEjected,
  phasesIn,
  plannedStatus,
  wakeStatus,
  withEjected,
  withLimit,
} from '../status/index.js';
import { formatDuration, plural, round } from '../support/text.js';
import { CertificateFiles } from './certificate-files.js';
import { explain, stateOf } from './explain.js';
import { launcherFor, type Means, recipeOf } from './launch.js';
import { PageFiles } from './page-files.js';
import { describeWork } from './replicas/idle-check.js';
import type { Ending } from './replicas/instance.js';
import { MAIN_PORT, ReplicaSet, type ReplicaSetOwner } from './replicas/replica-set.js';

export interface LocalContext extends Means {
  readonly journal: Journal;
  readonly metrics: WakeMetrics;
  /** The folder of the settings file. */
  readonly folder: string;
}

/** What an app needs of the platform. */
export interface AppOwner {
  readonly drainTimeoutMs: number;
  onRequestWaits(app: LocalApp): void;
  hasPredecessor(app: LocalApp): boolean;
  /** The names of the apps that it waits for in its exclusive-group. */
  rivalOf(app: LocalApp): string | undefined;
}

/** Nothing else tells that a daemon has died. */
const DEAF_DAEMON_MS = 2000;
/** Steady clients keep a wake going, so a command that has finished gets another run at this pace. */
const LEAST_RERUN_MS = 60_000;

/** One app on this machine: its place in the proxy, its scaling loop and its replicas. */
export class LocalApp implements LoopOwner, ReplicaSetOwner {
  readonly app: App;
  readonly replicas: ReplicaSet;
  readonly loop: ScalingLoop;
  readonly dismissal = new Dismissal();
  /** Why the latest edit of its settings was not taken. */
  settingsProblem: string | undefined;
  /** Why another app has its host and path. */
  routeProblem: string | undefined;
  /** From `wakegate wake --for`, in milliseconds since the epoch. */
  awakeUntil: number | undefined;
  /** Set from `wakegate wake` until it is ready. */
  isWokenByHand = false;
  /** Why its idle check cannot tell. */
  private idleProblem: string | undefined;
  private readonly certificateFiles: CertificateFiles;
  private readonly pageFiles: PageFiles;
  private counters: LoadCounters;
  private reason = 'no request yet';
  private isOverBudget = false;
  private lastWake: TimedWake | undefined;
  private lastWakeCause: WakeCause | undefined;
  private readonly labelSources: readonly Record<string, string>[];
  private ejected: readonly Ejected[] = [];
  private deafSince: number | undefined;
  /** When the first replica of this wake was ready, or had failed. The cooldown starts no earlier. */
  private bootedAt: number | undefined = Number.NEGATIVE_INFINITY;

  constructor(
    readonly name: string,
    public settings: LocalSettings,
    readonly planner: SleepPlanner,
    private readonly context: LocalContext,
    private readonly owner: AppOwner,
  ) {
    this.labelSources = [{ app: name }];
    this.app = new App({ namespace: 'local', name }, settings, () => owner.onRequestWaits(this));
    this.replicas = new ReplicaSet(name, recipeOf(settings, context.folder), this, launcherFor(name, context));
    this.replicas.hasTurn = settings.exclusiveGroup === undefined;
    this.certificateFiles = new CertificateFiles(this.app, (message) => this.onProblem(message));
    this.pageFiles = new PageFiles(this.app, (message) => this.onProblem(message));
    this.counters = this.app.meter.read(performance.now());
    this.loop = new ScalingLoop(this, this.counters.at);
  }

  async configure(settings: LocalSettings): Promise<void> {
    const { protocol, tlsCertFile: cert, tlsKeyFile: key } = settings;
    const { folder } = this.context;
    this.settings = settings;
    this.app.configure(settings);
    this.app.setLinks((port) => ({ protocol: port === MAIN_PORT ? protocol : 'tcp', trust: undefined }));
    // Its group gives it a turn. One that runs already keeps that for now.
    const hasTurn = settings.exclusiveGroup === undefined || (this.replicas.hasTurn && this.replicas.running > 0);
    if (hasTurn !== this.replicas.hasTurn) this.replicas.setTurn(hasTurn);
    this.replicas.setRecipe(recipeOf(settings, folder));
    await this.pageFiles.follow(folder);
    await this.certificateFiles.use(
      cert === undefined || key === undefined ? undefined : [resolve(folder, cert), resolve(folder, key)],
    );
  }

  /** Ends what keeps an app going that has left the file and stopped. */
  dispose(): void {
    this.pageFiles.close();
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
    const isDismissed = this.dismissal.follow(now, replicas, load.requestRate);
    const isStarting = replicas > 0 && this.bootedAt === undefined;
    // No cooldown runs before it is ready, and none keeps an app in the queue of its group.
    const hasNoCooldown = isStarting || (!this.replicas.hasTurn && !this.isWaitedFor);
    const idleMs = hasNoCooldown ? Number.POSITIVE_INFINITY : Math.min(meter.idleMs(now), now - (this.bootedAt ?? now));
    const activity = { inFlight: meter.inFlight, idleMs, isRunning: !isDismissed };
    const isQuiet = replicas > 0 && this.planner.reasonToBeAwake(this.settings, Date.now(), activity) === undefined;
    const mayStart = isStarting && !isDismissed && (this.replicas.hasTurn || this.isWaitedFor);
    const busyBecause = mayStart ? 'it is still starting' : this.workReason(isQuiet, now);
    const apps = [
      {
        ...this.scaled,
        load,
        inFlight: meter.inFlight,
        idleMs,
        savings: this.savings,
        awakeUntil: this.awakeUntil,
        busyBecause,
      },
    ];
    const awaits = replicas > 0 ? this.stopBlocker() : undefined;
    const { running } = this.replicas;
    return { apps, replicas, ready, running, restingReplicas: 1, loadSince: earlier.at, awaits, isDismissed };
  }

  apply(decision: Decision): void {
    if (this.replicas.desired === 0 && decision.replicas === 0) {
      this.replicas.scaleTo(0);
      return;
    }
    const now = performance.now();
    this.replaceIfDeaf(now);
    this.followEjected(now);
    if (this.app.held > 0)
      this.replicas.restarts.forgetFinishedBefore(now - Math.max(LEAST_RERUN_MS, this.settings.holdTimeout));
    const hasYielded = decision.replicas === 0 && !this.replicas.hasTurn && !this.dismissal.isAsked;
    this.scaleTo(hasYielded ? { ...decision, reason: 'another app of its group was needed' } : decision);
  }

  get isWaitedFor(): boolean {
    const { app, replicas } = this;
    return (
      !replicas.restarts.isPaused &&
      (app.held > 0 || app.isAwaited || this.isWokenByHand || app.meter.idleMs(performance.now()) < 0)
    );
  }

  mayYield(now: number): boolean {
    return this.stopBlocker() === undefined && !this.replicas.work(now, Number.NEGATIVE_INFINITY);
  }

  /** Whether nothing but a request or a new setting can change it, so that it needs no decisions. */
  get isDormant(): boolean {
    const { settings, replicas, app } = this;
    const isQuiet = app.meter.inFlight === 0 && this.loop.average.requestRate + this.loop.average.concurrency === 0;
    return (
      isQuiet &&
      replicas.desired === 0 &&
      (replicas.isEmpty || (replicas.isFrozen && settings.stopAfter === Number.POSITIVE_INFINITY)) &&
      !settings.isCooldownAuto &&
      settings.schedule.length === 0
    );
  }

  /** Counts the time since its last decision as it was spent, which matters after a dormant spell. */
  catchUp(): void {
    this.planner.observe(this.settings, Date.now(), {
      hadLoad: false,
      replicas: this.replicas.running,
      savings: this.savings,
    });
  }

  /** Tells the report what it uses and saves at present. */
  account(ledger: Ledger): void {
    const perHour = hourlyFigures(this.replicas.running, this.savings, this.settings.replicaCostPerHour);
    ledger.set(this.name, { namespace: this.app.id.namespace, labelSources: this.labelSources, perHour }, Date.now());
  }

  /** Takes on the app's containers that run without it. Returns whether there were any. */
  pickUp(): boolean {
    const { replicas, context, settings } = this;
    if (replicas.recipe.kind === 'process' || !replicas.isEmpty) return false;
    const running = context.containers.unclaimed(this.name, replicas.recipe).length;
    if (running === 0) return false;
    replicas.restarts.excuse(performance.now());
    if (replicas.restarts.isPaused) return false;
    // Only a replica can stop it again, so it needs no turn.
    replicas.hasTurn = true;
    this.wake('its container was found running');
    this.scaleTo({
      replicas: Math.max(replicas.desired, Math.min(running, settings.maxReplicas)),
      reason: this.reason,
    });
    return true;
  }

  wake(reason: string): void {
    if (this.replicas.desired > 0) return;
    this.dismissal.cancel();
    // The silence up to now is observed by itself, or the load that is coming would be spread over all of it.
    this.counters = { ...this.counters, at: performance.now() };
    this.catchUp();
    this.replicas.noteWake();
    this.loop.wake(this.scaled, Date.now(), reason);
  }

  status(): AppStatus {
    const { app, replicas } = this;
    const usage = this.planner.usageAt(Date.now(), replicas.running, this.savings);
    const { leaving } = replicas;
    const now = performance.now();
    const { requestRate, concurrency } = this.loop.average;
    const status = {
      ...app.id,
      state: stateOf(replicas),
      reason: explain(
        replicas,
        this.settings.maintenance ? `in maintenance; ${this.reason}` : this.reason,
        this.owner.rivalOf(this),
      ),
      replicas: { desired: replicas.desired, ready: replicas.ready },
      requestRate: round(requestRate, 3),
      concurrency: round(concurrency, 3),
      inFlight: app.meter.inFlight,
      held: app.held,
      peakHeld: app.peakHeld.read(now),
      requests: app.meter.read(now).requests,
      lastWakeCause: this.lastWakeCause,
      problem:
        this.settingsProblem ??
        this.certificateFiles.problem ??
        this.engineProblem ??
        this.portProblem ??
        replicas.problem ??
        this.idleProblem ??
        this.pageFiles.problem ??
        this.routeProblem,
      leaving: leaving.length > 0 ? leaving : undefined,
      ...plannedStatus(this.planner, this.settings, usage, replicas.desired === 0),
      ...wakeStatus(this.lastWake),
    };
    return withLimit(withEjected(status, app.ejected(now)), app.share.limitedBy(now));
  }

  inFlightOn(id: string): number {
    return this.app.inFlightOn(id);
  }

  requestsOn(id: string): number {
    return this.app.requestsOn(id);
  }

  busynessOf(id: string): number {
    return this.ejected.some((one) => one.id === id) ? -1 : this.app.busynessOf(id, performance.now());
  }

  /** Requests that are held for an exclusive app must not run out of time meanwhile. */
  get drainLimitMs(): number {
    const { exclusive, holdTimeout } = this.settings;
    return Math.min(this.owner.drainTimeoutMs, exclusive ? holdTimeout / 2 : Number.POSITIVE_INFINITY);
  }

  get hasPredecessor(): boolean {
    return this.owner.hasPredecessor(this);
  }

  onEndpoints(endpoints: readonly Endpoint[]): void {
    const { app, context } = this;
    const { hasFailedStart } = app;
    if (endpoints.length > 0) {
      this.bootedAt ??= performance.now();
      this.isWokenByHand = app.hasFailedStart = false;
    }
    app.setEndpoints(endpoints);
    const tookMs = endpoints.length > 0 ? this.loop.noteReady([this], performance.now()) : undefined;
    if (tookMs === undefined) return;
    context.metrics.onAwake(app.id, tookMs);
    context.journal.record(app.id, 'ready', `awake after ${formatDuration(tookMs)}`);
    const last = this.replicas.startPhases;
    const lastMs = phasesIn(last ?? {}).reduce((sum, [, ms]) => sum + ms, 0);
    const failedMs = hasFailedStart ? Math.max(0, Math.round(tookMs) - lastMs) : 0;
    this.lastWake = last && {
      startedAt: Date.now() - lastMs - failedMs,
      phases: failedMs > 0 ? { failedStarts: failedMs, ...last } : last,
    };
    if (this.lastWake) context.journal.recordTimedWake(app.id, this.lastWake);
  }

  onProblem(message: string): void {
    this.context.journal.record(this.app.id, 'problem', message);
  }

  onNews(message: string): void {
    this.context.log.info({ app: this.name }, '%s', message);
  }

  onDeath(kind: Ending['kind']): void {
    const { app, replicas, planner, settings } = this;
    this.bootedAt ??= Number.NEGATIVE_INFINITY;
    app.wakingSince ??= performance.now();
    app.hasFailedStart = kind === 'crashed' || kind === 'finished';
    if (replicas.desired === 0) return;
    // If it is still needed, it is woken again.
    if (kind === 'stopped') this.scaleTo({ replicas: 0, reason: 'its container has stopped' });
    const isNeeded = app.meter.inFlight > 0 || planner.settingsAt(settings, Date.now()).minReplicas > 0;
    if (kind === 'quit' && replicas.desired === 1 && !isNeeded)
      this.scaleTo({ replicas: 0, reason: 'it has exited by itself' });
  }

  onEmpty(): void {
    if (this.replicas.desired === 0) this.context.log.info({ app: this.name }, 'asleep');
  }

  private get scaled(): ScaledApp {
    return { key: this.name, settings: this.settings, planner: this.planner };
  }

  private get savings(): Savings {
    return { replicas: Number(this.replicas.running === 0 && (this.replicas.desired === 0 || !this.replicas.hasTurn)) };
  }

  private get engineProblem(): string | undefined {
    return this.replicas.recipe.kind === 'process' ? undefined : this.context.containers.inventory.problem;
  }

  private get portProblem(): string | undefined {
    const gate = this.app.gate(MAIN_PORT);
    const isPortless = gate.held > 0 && this.replicas.ready > 0 && gate.targets.length === 0;
    return isPortless ? 'its container exposes no port; set "port"' : undefined;
  }

  /** Its replicas are asked only once nothing else keeps it awake. */
  private workReason(isQuiet: boolean, now: number): string | undefined {
    const work = isQuiet ? this.replicas.work(now, now - this.app.meter.idleMs(now)) : undefined;
    const problem = work?.isReported === false ? describeWork(work) : undefined;
    if (problem && !this.idleProblem) this.onProblem(problem);
    this.idleProblem = problem;
    return work && describeWork(work);
  }

  private stopBlocker(): string | undefined {
    const { recipe, ready } = this.replicas;
    if (this.engineProblem !== undefined && ready > 0) return 'it cannot be stopped without its engine';
    const wouldVanish = recipe.kind === 'container' && this.context.containers.wouldVanish(recipe);
    return wouldVanish && this.settings.sleepBy === 'stop'
      ? 'a stop would remove its container, which has --rm'
      : undefined;
  }

  private followEjected(now: number): void {
    const ejected = this.app.ejected(now);
    for (const one of newlyEjected(ejected, this.ejected)) this.onProblem(describeEjected(one));
    this.ejected = ejected;
    this.replicas.review(
      new Map(ejected.filter(({ isLasting }) => isLasting).map(({ id, cause }) => [id, cause])),
      now,
    );
  }

  /** A server may die under a wrapper that lives on. */
  private replaceIfDeaf(now: number): void {
    const gate = this.app.gate(MAIN_PORT);
    const isDeaf = gate.targets.length > 0 && !gate.isOpen;
    this.deafSince = isDeaf ? (this.deafSince ?? now) : undefined;
    const { holdTimeout, stopCommand } = this.settings;
    const limitMs = Math.min(holdTimeout / 2, stopCommand ? DEAF_DAEMON_MS : Number.POSITIVE_INFINITY);
    if (now - (this.deafSince ?? now) > limitMs)
      this.replicas.replaceReady(`has refused connections for ${formatDuration(limitMs)}`);
  }

  private scaleTo({ replicas, reason, isOverBudget = false }: Decision): void {
    const { journal, metrics } = this.context;
    const { id } = this.app;
    const before = this.replicas.desired;
    this.reason = reason;
    this.replicas.desired = replicas;
    this.loop.noteCount(before, replicas, performance.now());
    if (before === 0) {
      this.app.wakingSince = performance.now();
      // After a failure there is no boot to wait for.
      this.bootedAt = this.replicas.restarts.isPaused ? Number.NEGATIVE_INFINITY : undefined;
      metrics.onWake(id);
      this.lastWakeCause = { time: new Date().toISOString(), message: reason };
      journal.record(id, 'wake', `waking: ${reason}`);
    } else if (replicas === 0) {
      this.isWokenByHand = this.app.hasFailedStart = false;
      journal.record(id, 'sleep', `going to sleep: ${reason}`);
    } else if (replicas !== before) {
      journal.record(id, 'scale', `scaling from ${before} to ${plural(replicas, 'replica')}: ${reason}`);
    }
    if (isOverBudget && !this.isOverBudget) journal.record(id, 'problem', reason);
    this.isOverBudget = isOverBudget;
    this.replicas.scaleTo(replicas);
  }
}
