import type { AppSettings } from '../settings/app-settings.js';
import { formatDuration } from '../support/text.js';
import { BusyMinutes } from './auto/busy-minutes.js';
import { EVEN_TRUST, SHORTEST_GAP_MS } from './auto/gap-forecast.js';
import { Rhythm } from './auto/rhythm.js';
import type { Span } from './auto/wake-plan.js';
import type { History, Usage } from './history.js';
import { Schedule } from './schedule.js';
import { type Activity, ownReasonToBeAwake } from './sleep.js';

/** What an app does not use, and would if it never slept. */
export interface Savings {
  readonly replicas: number;
  readonly cores?: number;
  readonly gib?: number;
}

export interface Moment {
  /** Whether there was any load since the last moment. */
  readonly hadLoad: boolean;
  /** What ran since then, and what did not. */
  readonly replicas: number;
  readonly savings: Savings;
}

const ASSUMED_BOOT_MS = 10_000;

/** What goes by the calendar for one app: its schedule, its rhythm and its cost. Times are milliseconds since the epoch. */
export class SleepPlanner {
  /** Set when there is something new to store. */
  hasNews = false;
  lastBootMs: number | undefined;
  private bootMs: number | undefined;
  /** Made when `auto` first needs it. Until then, what was stored of it is kept as it is. */
  private rhythm: Rhythm | undefined;
  private schedule = new Schedule([]);
  private used: Usage;
  private replicas: number | undefined;

  /**
   * Time from `observedAt` to the first moment counts as that moment finds the app. Apps that people use side by side share a
   * `neighbourhood`.
   */
  constructor(
    private observedAt: number,
    private readonly stored?: History,
    private readonly neighbourhood = (): BusyMinutes => new BusyMinutes(),
  ) {
    this.bootMs = stored?.bootMs;
    this.used = { since: observedAt, usedSeconds: 0, savedSeconds: 0, ...stored?.usage };
  }

  get usage(): Usage {
    return this.used;
  }

  /** What `usage` would be if these replicas had run since the last moment. */
  usageAt(now: number, replicas: number, savings: Savings): Usage {
    const { since, usedSeconds, savedSeconds, savedCoreSeconds, savedGibSeconds } = this.used;
    const seconds = Math.max(0, now - this.observedAt) / 1000;
    const add = (sum: number | undefined, rate: number | undefined): number | undefined =>
      rate === undefined ? sum : (sum ?? 0) + seconds * rate;
    return {
      since,
      usedSeconds: usedSeconds + seconds * replicas,
      savedSeconds: savedSeconds + seconds * savings.replicas,
      savedCoreSeconds: add(savedCoreSeconds, savings.cores),
      savedGibSeconds: add(savedGibSeconds, savings.gib),
    };
  }

  history(): History {
    const { observedAt: savedAt, bootMs, usage } = this;
    const learned = this.rhythm?.history(this.replicas === 0) ?? this.stored ?? { gaps: [], trust: EVEN_TRUST };
    return { ...learned, savedAt, bootMs, usage };
  }

  observe(settings: AppSettings, now: number, { hadLoad, replicas, savings }: Moment): void {
    this.used = this.usageAt(now, replicas, savings);
    this.observedAt = now;
    const rhythm = this.rhythmFor(settings);
    if (!hadLoad) rhythm?.follow(now, settings.coldStartWorth);
    else if (rhythm?.noteActivity(now)) this.hasNews = true;
    this.hasNews ||= replicas !== (this.replicas ?? replicas);
    this.replicas = replicas;
  }

  /** A slow boot is believed at once, and forgotten slowly. */
  noteBoot(ms: number): void {
    this.lastBootMs = Math.round(ms);
    this.bootMs = Math.round(Math.max(ms, 0.8 * (this.bootMs ?? 0) + 0.2 * ms));
  }

  /** The settings, with the minimum that the schedule asks for now. */
  settingsAt<Settings extends AppSettings>(settings: Settings, now: number): Settings {
    const scheduled = this.scheduledReplicas(settings, now);
    return scheduled > settings.minReplicas ? { ...settings, minReplicas: scheduled } : settings;
  }

  /** Why the app needs a replica, whatever other apps do; undefined when it may sleep. */
  reasonToBeAwake(settings: AppSettings, now: number, activity: Activity): string | undefined {
    const scheduled = this.scheduledReplicas(settings, now);
    if (scheduled > settings.minReplicas) return `the schedule asks for ${scheduled}`;
    const idleSince = this.rhythmFor(settings)?.idleSince;
    if (idleSince === undefined || settings.minReplicas > 0 || activity.inFlight > 0)
      return ownReasonToBeAwake(settings, activity);
    const idleMs = Math.max(0, now - idleSince);
    const span = this.spanAt(settings, now);
    if (span && span.from > 0 && span.from <= idleMs && !settings.maintenance) return 'a request is expected soon';
    // Time that was not observed is no idleness here either.
    const isKept = span?.from === 0 || activity.idleMs < SHORTEST_GAP_MS;
    return isKept && activity.isRunning
      ? `idle for ${formatDuration(idleMs)}, and a request is still likely`
      : undefined;
  }

  reasonToSleep(settings: AppSettings): string {
    const isLearned = this.rhythmFor(settings)?.idleSince !== undefined;
    return isLearned ? 'no request is likely soon' : `no request for ${formatDuration(settings.cooldownPeriod)}`;
  }

  /** The least time without a request after which the app may sleep. */
  shortestCooldown(settings: AppSettings): number {
    return settings.isCooldownAuto ? SHORTEST_GAP_MS : settings.cooldownPeriod;
  }

  /** For an app that sleeps: when it will be woken if no request comes first. */
  nextWakeAt(settings: AppSettings, now: number): number | undefined {
    const span = this.spanAt(settings, now, false);
    const ahead = span && span.from > 0 ? (this.rhythm?.idleSince ?? now) + span.from : Number.POSITIVE_INFINITY;
    const first = Math.min(ahead, this.scheduleOf(settings).nextChange(now));
    return Number.isFinite(first) && !settings.maintenance ? first : undefined;
  }

  /** If no request comes, the first time at which `reasonToBeAwake` or `settingsAt` may give another answer. */
  nextChange(settings: AppSettings, now: number, idleMs: number): number {
    const span = this.spanAt(settings, now);
    const rhythm = this.rhythmFor(settings);
    const since = rhythm?.idleSince ?? now;
    const times = [now - idleMs + this.shortestCooldown(settings), this.scheduleOf(settings).nextChange(now)];
    if (rhythm) times.push(rhythm.nextStepAt);
    if (span) times.push(since + span.from, since + span.to);
    return times.reduce((first, time) => (time > now && time < first ? time : first), Number.POSITIVE_INFINITY);
  }

  private spanAt(settings: AppSettings, now: number, keepsPlan = true): Span | undefined {
    const rhythm = this.rhythmFor(settings);
    if (rhythm?.idleSince === undefined) return undefined;
    const { coldStartWorth: coldStartMs, cooldownPeriod: defaultCooldownMs } = settings;
    return rhythm.spanAt(
      now - rhythm.idleSince,
      { coldStartMs, defaultCooldownMs, bootMs: this.bootMs ?? ASSUMED_BOOT_MS },
      keepsPlan,
    );
  }

  private rhythmFor({ isCooldownAuto }: AppSettings): Rhythm | undefined {
    if (!isCooldownAuto) return undefined;
    this.rhythm ??= new Rhythm(this.neighbourhood(), this.stored);
    return this.rhythm;
  }

  private scheduledReplicas(settings: AppSettings, now: number): number {
    return settings.schedule.length === 0 || settings.maintenance ? 0 : this.scheduleOf(settings).replicasAt(now);
  }

  private scheduleOf({ schedule: rules }: AppSettings): Schedule {
    if (rules !== this.schedule.rules) this.schedule = new Schedule(rules);
    return this.schedule;
  }
}
