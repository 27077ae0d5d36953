import {
  type BusyMinutes,
  type Decision,
  type LoopOwner,
  metricOf,
  NO_LOAD,
  type Reading,
  type ScaledApp,
  ScalingLoop,
  SleepPlanner,
} from '../scaling/index.js';
import type { SimulatedSettings } from '../settings/simulated-settings.js';
import { Shortfall } from './shortfall.js';
import type { Recorder } from './timeline.js';

export interface Model {
  readonly settings: SimulatedSettings;
  readonly bootMs: number;
  readonly serviceMs: number;
}

export interface Tally {
  requests: number;
  /** Wakes that a request had to wait for. */
  coldStarts: number;
  wakes: number;
  heldRequests: number;
  /** Requests that came while fewer replicas were ready than their minute needed. */
  shortRequests: number;
  /** Booting included. */
  replicaSeconds: number;
  /** Of replicas that were ready, and had no request. */
  idleReplicaSeconds: number;
  /** Time with one replica shrunk or frozen, which `replicaSeconds` leaves out, and the wakes that found it so. */
  standbySeconds: number;
  standbyWakes: number;
  /** Time with no replica at all. */
  zeroSeconds: number;
}

export function emptyTally(): Tally {
  return {
    requests: 0,
    coldStarts: 0,
    wakes: 0,
    heldRequests: 0,
    shortRequests: 0,
    replicaSeconds: 0,
    idleReplicaSeconds: 0,
    standbySeconds: 0,
    standbyWakes: 0,
    zeroSeconds: 0,
  };
}

const NEVER = Number.POSITIVE_INFINITY;

/**
 * One app under the real scaling code, which sees each request only as it arrives. Decisions come at the usual ticks;
 * those that could change nothing are left out.
 */
export class SimulatedApp implements LoopOwner {
  readonly tally = emptyTally();
  peakReplicas = 0;
  private readonly app: ScaledApp;
  private readonly loop: ScalingLoop;
  private readonly shortfall: Shortfall;
  private readonly tickMs: number;
  private now: number;
  private ready = 0;
  /** When each starting replica will be ready, and when each running request will end, in order. */
  private readonly booting: number[] = [];
  private endings: number[] = [];
  private ended = 0;
  private held = 0;
  private isCold = false;
  private standbyUntil = Number.NEGATIVE_INFINITY;
  private activeAt: number;
  private nextTickAt: number;
  /** What has happened since the last tick that had to be taken. */
  private period = { from: 0, requests: 0, busyMs: 0 };
  /** Until when the load in the window could ask for more than one replica. */
  private hotUntil = 0;

  constructor(
    private readonly model: Model,
    private readonly startAt: number,
    neighbourhood?: BusyMinutes,
    private readonly timeline?: Recorder,
  ) {
    this.tickMs = Math.min(1000, model.settings.granularity);
    this.app = {
      key: '',
      settings: model.settings,
      planner: new SleepPlanner(startAt, undefined, neighbourhood && (() => neighbourhood)),
    };
    this.shortfall = new Shortfall(model.settings, model.serviceMs);
    this.loop = new ScalingLoop(this, startAt, false);
    this.now = this.activeAt = this.nextTickAt = this.period.from = startAt;
  }

  /** If no request comes first. */
  get nextEventAt(): number {
    return Math.min(this.endings[this.ended] ?? NEVER, this.booting[0] ?? NEVER, this.nextTickAt);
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
    if (this.replicas === 0) this.loop.wake(this.app, time, 'a request arrived');
    this.shortfall.note(time, this.ready);
    this.timeline?.addRequest(time);
    if (this.ready > 0) {
      this.endings.push(time + this.model.serviceMs);
      return;
    }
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
    this.tally.shortRequests = this.shortfall.total();
  }

  read(now: number): Reading {
    const {
      app: { key, settings, planner },
      inFlight,
      idleMs,
      replicas,
      ready,
    } = this;
    const { from, requests, busyMs } = this.period;
    const load =
      now > from ? { requestRate: (requests * 1000) / (now - from), concurrency: busyMs / (now - from) } : NO_LOAD;
    if (settings.autoscale && metricOf(load, settings.scalingMetric) > settings.targetValue)
      this.hotUntil = now + settings.window + settings.granularity;
    const apps = [{ key, settings, planner, load, inFlight, idleMs, savings: { replicas: Number(replicas === 0) } }];
    return { apps, replicas, ready, restingReplicas: 1, loadSince: from };
  }

  apply({ replicas: count }: Decision): void {
    const { sleepBy, stopAfter } = this.model.settings;
    if (this.ready > 0 && count === 0 && sleepBy !== 'stop') this.standbyUntil = this.now + stopAfter;
    if (this.replicas === 0 && count > 0) {
      const isFromStandby = this.now < this.standbyUntil;
      this.tally[isFromStandby ? 'standbyWakes' : 'wakes']++;
      this.isCold = false;
      this.ready = Number(isFromStandby);
      this.standbyUntil = Number.NEGATIVE_INFINITY;
    }
    this.loop.noteCount(this.replicas, count, this.now);
    while (this.replicas < count) this.booting.push(this.now + this.model.bootMs);
    while (this.replicas > count) if (this.booting.pop() === undefined) this.ready--;
    this.peakReplicas = Math.max(this.peakReplicas, count);
  }

  private get idleMs(): number {
    return this.inFlight > 0 ? 0 : this.now - this.activeAt;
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

  advanceTo(time: number): void {
    for (;;) {
      const next = this.nextEventAt;
      this.pass(Math.min(next, time));
      if (next > time) return;
      if (next === this.endings[this.ended]) this.endRequest();
      else if (next === this.booting[0]) this.becomeReady();
      else this.tick();
    }
  }

  private pass(to: number): void {
    const ms = to - this.now;
    if (ms <= 0) return;
    this.tally.replicaSeconds += (this.replicas * ms) / 1000;
    this.tally.idleReplicaSeconds += (Math.max(0, this.ready - this.inFlight) * ms) / 1000;
    if (this.replicas === 0) {
      const standbyMs = Math.max(0, Math.min(to, this.standbyUntil) - this.now);
      this.tally.standbySeconds += standbyMs / 1000;
      this.tally.zeroSeconds += (ms - standbyMs) / 1000;
    }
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
    if (this.ready++ === 0) this.loop.noteReady([this.app], this.now);
    for (; this.held > 0; this.held--) this.endings.push(this.now + this.model.serviceMs);
  }

  private tick(): void {
    const { now, inFlight, app } = this;
    const { settings, planner } = app;
    this.loop.tick(now, now);
    const isMoving =
      inFlight > 0 || now < this.hotUntil || this.replicas > Math.max(1, planner.settingsAt(settings, now).minReplicas);
    const changeAt = isMoving ? now : planner.nextChange(settings, now, this.idleMs) - 0.001;
    this.nextTickAt = this.tickAfter(Math.max(now, changeAt));
    this.period = { from: now, requests: 0, busyMs: 0 };
  }
}
