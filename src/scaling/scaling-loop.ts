import type { AppSettings } from '../settings/app-settings.js';
import { Autoscaler } from './autoscaler.js';
import { type Load, NO_LOAD } from './load-window.js';
import type { Decision } from './replica-count.js';
import { reasonToStayAwake, type SettingsOf, withDependencies } from './sleep.js';
import type { Savings, SleepPlanner } from './sleep-planner.js';

export interface ScaledApp {
  /** What `wake-with` calls it. */
  readonly key: string;
  readonly settings: AppSettings;
  readonly planner: SleepPlanner;
}

export interface AppReading extends ScaledApp {
  readonly load: Load;
  /** Held requests included. */
  readonly inFlight: number;
  /** How long it is known to have been idle. */
  readonly idleMs: number;
  readonly savings: Savings;
  /** Why clients may reach it unseen. That wakes it, and keeps it awake. */
  readonly unseenBecause?: string | undefined;
  /** In milliseconds since the epoch. It is woken if that is ahead. */
  readonly awakeUntil?: number | undefined;
  /** Why it must stay awake, with its dependencies, when nothing else asks for that. */
  readonly busyBecause?: string | undefined;
}

/** A set of replicas at one tick. Several apps may lead to it: their load is summed, and any keeps it awake. */
export interface Reading {
  readonly apps: readonly AppReading[];
  readonly replicas: number;
  readonly ready: number;
  /** Those that use the machine, where that is known to differ from `replicas`. */
  readonly running?: number;
  /** The count that it has when neither load nor a minimum sets one. */
  readonly restingReplicas: number;
  /** Since when the load was measured; before that it was none. By default, since the last tick. */
  readonly loadSince?: number;
  /** Somebody has asked that it sleep, so no cooldown or forecast keeps it awake. */
  readonly isDismissed?: boolean;
  /** Its one replica serves, but counts as asleep: any request wakes it, and no cooldown does. */
  readonly isInStandby?: boolean;
  /** Some of the load may be missing, so the count is not lowered on it. */
  readonly isPartial?: boolean;
  /** What must still happen before a sleep that is due. */
  readonly awaits?: string | undefined;
}

/** A platform's side of the loop. */
export interface LoopOwner {
  read(now: number): Reading;
  apply(decision: Decision): void;
}

/** The app whose settings scale the replicas, and that bears their cost. */
export function primaryOf<App extends Pick<ScaledApp, 'settings'>>(apps: readonly App[]): App | undefined {
  return apps.find(({ settings }) => settings.autoscale) ?? apps[0];
}

/**
 * Every scaling decision for one set of replicas: observe, ask the planner, ask the autoscaler, have it carried out.
 * `now` may be any steady clock; `wallNow` is milliseconds since the epoch.
 */
export class ScalingLoop {
  private readonly autoscaler = new Autoscaler();
  private wakingSince: number | undefined;

  /** Without `alwaysAverages`, load is averaged only where it sets the replica count. */
  constructor(
    private readonly owner: LoopOwner,
    private observedTo: number,
    private readonly alwaysAverages = true,
  ) {}

  /** Ticks loops together, as an app may be awake for the sake of another. Returns why each app is to be awake. */
  static tickAll(
    loops: Iterable<ScalingLoop>,
    now: number,
    wallNow: number,
    settingsOf: SettingsOf,
    isolate: (work: () => unknown) => void = (work) => work(),
  ): Map<string, string> {
    const readings: { loop: ScalingLoop; reading: Reading }[] = [];
    for (const loop of loops) isolate(() => readings.push({ loop, reading: loop.owner.read(now) }));
    const own = new Map<string, string>();
    for (const { loop, reading } of readings)
      isolate(() => loop.observe(reading, now, wallNow, (key, why) => own.set(key, why)));
    const reasons = withDependencies(own, settingsOf);
    for (const { loop, reading } of readings) {
      const reason = reading.apps.map(({ key }) => reasons.get(key)).find((one) => one !== undefined);
      isolate(() => loop.decide(reading, now, wallNow, reason));
    }
    return reasons;
  }

  /** The load over the window, as of the last tick. */
  get average(): Load {
    return this.autoscaler.average;
  }

  /** For a loop that has no dependencies. */
  tick(now: number, wallNow: number): void {
    ScalingLoop.tickAll([this], now, wallNow, () => undefined);
  }

  /** A request has found no replica, and cannot wait for the next tick. */
  wake({ settings, planner }: ScaledApp, wallNow: number, reason: string): void {
    this.owner.apply({ replicas: Math.max(1, planner.settingsAt(settings, wallNow).minReplicas), reason });
  }

  /** The count has changed, by our decision or by another's. */
  noteCount(before: number, after: number, now: number): void {
    if (after === 0) this.wakingSince = undefined;
    else if (before === 0) this.wakingSince = now;
  }

  /** A replica is ready. Returns how long that took, if it ends a wake. */
  noteReady(apps: readonly Pick<ScaledApp, 'planner'>[], now: number): number | undefined {
    if (this.wakingSince === undefined) return undefined;
    const tookMs = now - this.wakingSince;
    this.wakingSince = undefined;
    for (const { planner } of apps) planner.noteBoot(tookMs);
    return tookMs;
  }

  private observe(reading: Reading, now: number, wallNow: number, onReason: (key: string, why: string) => void): void {
    const { apps, replicas, isDismissed, isInStandby } = reading;
    const isRunning = replicas > 0 && !isDismissed && !isInStandby;
    const total = { requestRate: 0, concurrency: 0 };
    for (const {
      key,
      settings,
      planner,
      load,
      inFlight,
      idleMs,
      savings,
      unseenBecause,
      awakeUntil,
      busyBecause,
    } of apps) {
      total.requestRate += load.requestRate;
      total.concurrency += load.concurrency;
      const hadLoad = unseenBecause !== undefined || inFlight + load.requestRate + load.concurrency > 0;
      planner.observe(settings, wallNow, { hadLoad, replicas: reading.running ?? replicas, savings });
      const why =
        unseenBecause ??
        (settings.maintenance ? undefined : reasonToStayAwake(awakeUntil, wallNow)) ??
        (isInStandby && hadLoad
          ? 'a request arrived'
          : planner.reasonToBeAwake(settings, wallNow, { inFlight, idleMs, isRunning })) ??
        busyBecause;
      if (why !== undefined) onReason(key, why);
    }
    const settings = primaryOf(apps)?.settings;
    const from = reading.loadSince ?? this.observedTo;
    if (!settings || now <= from || !(settings.autoscale || this.alwaysAverages)) return;
    if (from > this.observedTo)
      this.autoscaler.observe(settings, { load: NO_LOAD, from: this.observedTo, to: from, isComplete: true });
    this.autoscaler.observe(settings, {
      load: total,
      from,
      to: now,
      isComplete: !reading.isPartial && !isUnseen(reading),
    });
    this.observedTo = now;
  }

  private decide(reading: Reading, now: number, wallNow: number, reason: string | undefined): void {
    const { apps, replicas: current, ready, restingReplicas, awaits } = reading;
    const primary = primaryOf(apps);
    if (!primary) return;
    const whyIdle = (): string =>
      reading.isDismissed ? 'it was put to sleep by hand' : primary.planner.reasonToSleep(primary.settings);
    const [awakeBecause, asleepBecause] = [reason ?? awaits, reason === undefined ? whyIdle() : undefined];
    let { minReplicas } = primary.settings;
    for (const { planner, settings } of apps)
      minReplicas = Math.max(minReplicas, planner.settingsAt(settings, wallNow).minReplicas);
    const settings =
      minReplicas > primary.settings.minReplicas ? { ...primary.settings, minReplicas } : primary.settings;
    const decision = this.autoscaler.decide(settings, {
      now,
      current,
      ready,
      awakeBecause,
      asleepBecause,
      restingReplicas,
    });
    this.owner.apply(awaits === undefined ? decision : { ...decision, idleBecause: asleepBecause });
  }
}

function isUnseen({ apps }: Reading): boolean {
  return apps.some(({ unseenBecause }) => unseenBecause !== undefined);
}
