import { Autoscaler, metricOf, NO_LOAD, SleepPlanner } from '../scaling/index.js';
import type { AppSettings } from '../settings/app-settings.js';
import type { Timeline } from './timeline.js';

export interface Model {
  readonly settings: AppSettings;
  readonly bootMs: number;
  readonly serviceMs: number;
}

export interface Tally {
  requests: number;
  /** Wakes that a request had to wait for. */
  coldStarts: number;
  wakes: number;
  heldRequests: number;
  /** Booting included. */
  replicaSeconds: number;
  /** Of replicas that were ready, and had no request. */
  idleReplicaSeconds: number;
}

export function emptyTally(): Tally {
  return { requests: 0, coldStarts: 0, wakes: 0, heldRequests: 0, replicaSeconds: 0, idleReplicaSeconds: 0 };
}

const NEVER = Number.POSITIVE_INFINITY;

/**
 * One app under the real scaling code, which sees each request only as it arrives. Decisions come at the usual ticks;
 * those that could change nothing are left out.
 */
export class SimulatedApp {
  readonly tally = emptyTally();
  peakReplicas = 0;
  private readonly autoscaler = new Autoscaler();
  private readonly planner: SleepPlanner;
  private readonly tickMs: number;
  private now: number;
  private ready = 0;
  /** When each starting replica will be ready, and when each running request will end, in order. */
  private readonly booting: number[] = [];
  private endings: number[] = [];
  private ended = 0;
  private held = 0;
  private isCold = false;
  private activeAt: number;
  private nextTickAt: number;
  /** What has happened since the last tick that had to be taken. */
  private period = { from: 0, requests: 0, busyMs: 0 };
  private observedTo: number;
  /** Until when the load in the window could ask for more than one replica. */
  private hotUntil = 0;

  constructor(
    private readonly model: Model,
    private readonly startAt: number,
    private readonly timeline?: Timeline,
  ) {
    this.tickMs = Math.min(1000, model.settings.granularity);
    this.planner = new SleepPlanner(startAt);
    this.now = this.activeAt = this.nextTickAt = this.observedTo = this.period.from = startAt;
  }

  arrive(time: number): void {
    this.advanceTo(time);
    const nextTickAt = this.tickAfter(time);
    if (nextTickAt < this.nextTickAt) {
      this.nextTickAt = nextTickAt;
      this.period.from = nextTickAt - this.tickMs;
    }
    this.tally.requests++;
    this.period.requests++;
    this.timeline?.addRequest(time);
    if (this.ready > 0) {
      this.endings.push(time + this.model.serviceMs);
      return;
    }
    if (this.replicas === 0) this.scaleTo(Math.max(1, this.planner.settingsAt(this.model.settings, time).minReplicas));
    if (!this.isCold) this.tally.coldStarts++;
    this.isCold = true;
    this.held++;
    this.tally.heldRequests++;
  }

  /** Runs to the end of the trace, and on through the last cooldown. */
  finish(endAt: number): void {
    const { bootMs, serviceMs, settings } = this.model;
    const limit = Math.max(endAt, this.now + bootMs + serviceMs + settings.cooldownPeriod + this.tickMs);
    this.advanceTo(endAt);
    while (this.replicas > 0 && this.now < limit) this.advanceTo(Math.min(limit, this.nextTickAt));
  }

  private get replicas(): number {
    return this.ready + this.booting.length;
  }

  private get inFlight(): number {
    return this.endings.length - this.ended + this.held;
  }

  private tickAfter(time: number): number {
    return this.startAt + (Math.floor((time - this.startAt) / this.tickMs) + 1) * this.tickMs;
  }

  private advanceTo(time: number): void {
    for (;;) {
      const endsAt = this.endings[this.ended] ?? NEVER;
      const readyAt = this.booting[0] ?? NEVER;
      const next = Math.min(endsAt, readyAt, this.nextTickAt);
      this.pass(Math.min(next, time));
      if (next > time) return;
      if (next === endsAt) this.endRequest();
      else if (next === readyAt) this.becomeReady();
      else this.tick();
    }
  }

  private pass(to: number): void {
    const ms = to - this.now;
    if (ms <= 0) return;
    this.tally.replicaSeconds += (this.replicas * ms) / 1000;
    this.tally.idleReplicaSeconds += (Math.max(0, this.ready - this.inFlight) * ms) / 1000;
    this.period.busyMs += this.inFlight * ms;
    if (this.replicas > 0) this.timeline?.addReplicas(this.now, to, this.replicas);
    this.now = to;
  }

  private endRequest(): void {
    this.activeAt = this.now;
    if (++this.ended * 2 < this.endings.length) return;
    this.endings = this.endings.slice(this.ended);
    this.ended = 0;
  }

  private becomeReady(): void {
    this.booting.shift();
    if (this.ready++ === 0) this.planner.noteBoot(this.model.bootMs);
    for (; this.held > 0; this.held--) this.endings.push(this.now + this.model.serviceMs);
  }

  private tick(): void {
    const { now, planner, inFlight, replicas: current, ready, period } = this;
    const hadLoad = period.requests > 0 || period.busyMs > 0;
    planner.observe(this.model.settings, now, { hadLoad, replicas: current, baselineReplicas: 1 });
    const settings = planner.settingsAt(this.model.settings, now);
    if (settings.autoscale) this.observeLoad(settings);
    const idleMs = inFlight > 0 ? 0 : now - this.activeAt;
    const awakeBecause = planner.reasonToBeAwake(this.model.settings, now, {
      inFlight,
      idleMs,
      isRunning: current > 0,
    });
    this.scaleTo(this.autoscaler.decide(settings, { now, current, ready, awakeBecause, restingReplicas: 1 }).replicas);
    const isMoving = inFlight > 0 || now < this.hotUntil || this.replicas > Math.max(1, settings.minReplicas);
    const changeAt = isMoving ? now : planner.nextChange(this.model.settings, now, idleMs) - 0.001;
    this.nextTickAt = this.tickAfter(Math.max(now, changeAt));
    this.period = { from: now, requests: 0, busyMs: 0 };
  }

  private observeLoad(settings: AppSettings): void {
    const {
      now: to,
      period: { from, requests, busyMs },
    } = this;
    if (to <= from) return;
    const load = { requestRate: (requests * 1000) / (to - from), concurrency: busyMs / (to - from) };
    const silence = { load: NO_LOAD, from: this.observedTo, to: from, isComplete: true };
    if (from > this.observedTo) this.autoscaler.observe(settings, silence);
    this.autoscaler.observe(settings, { load, from, to, isComplete: true });
    this.observedTo = to;
    if (metricOf(load, settings.scalingMetric) > settings.targetValue)
      this.hotUntil = to + settings.window + settings.granularity;
  }

  private scaleTo(count: number): void {
    if (this.replicas === 0 && count > 0) {
      this.tally.wakes++;
      this.isCold = false;
    }
    while (this.replicas < count) this.booting.push(this.now + this.model.bootMs);
    while (this.replicas > count) if (this.booting.pop() === undefined) this.ready--;
    this.peakReplicas = Math.max(this.peakReplicas, count);
  }
}
