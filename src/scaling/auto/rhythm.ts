import type { BusyMinutes } from './busy-minutes.js';
import {
  binOf,
  EVEN_TRUST,
  type Gap,
  GapForecast,
  RECENT_GAPS,
  SHORTEST_GAP_MS,
  vagueShareOf,
} from './gap-forecast.js';
import { GapLog } from './gap-log.js';
import { Habit, type HabitRecord } from './habit.js';
import { cheapestSpans, type Span } from './wake-plan.js';

export interface RhythmHistory {
  readonly gaps: readonly Gap[];
  readonly trust: readonly number[];
  /** The last request, if the app is idle. */
  readonly idleSince?: number | undefined;
  readonly habit?: (HabitRecord & { readonly trust: number }) | undefined;
}

export interface Terms {
  /** The idle replica time that is worth spending to spare one cold start. */
  readonly coldStartMs: number;
  readonly defaultCooldownMs: number;
  readonly bootMs: number;
}

/** With fewer gaps nothing is planned, and until the second number the app never sleeps early. */
const GAPS_TO_WAKE_AHEAD = 2;
const GAPS_TO_SLEEP_EARLY = 10;
/** What a start costs beyond its boot: the scheduler's work, cold caches, and a chance to fail. */
const WEAR_MS = 90_000;
/** While the same gap comes again and again, one plan serves this many. */
const STEADY_AFTER = 8;
const SLACK_MS = 3000;
/** A rate must pass the price by this factor to wake the app, and miss it by as much to end that. */
const HYSTERESIS = 1.15;
const TRUST_RATE = 0.03;
const LEAST_TRUST = 0.01;
const TRUST_FOR_A_SAY = 0.3;

/**
 * When an app should be awake during its present gap. Timers are foreseen by the lengths of earlier gaps, and people by their habit.
 * Each forecast has a say as far as it has been right.
 */
export class Rhythm {
  private readonly log: GapLog;
  private trust: readonly number[];
  private readonly habit: Habit;
  private habitTrust: number;
  private vagueShare: number;
  private lastRequestAt: number | undefined;
  /** How many gaps in a row have been as long as the one before. */
  private repeats = 0;
  private forecast: GapForecast | undefined;
  private plan: { readonly spans: readonly Span[]; readonly coldStartMs: number } | undefined;
  /** From what idle time on people have been likely enough, while they are. */
  private likelyFromMs: number | undefined = 0;

  constructor(neighbourhood: BusyMinutes, history?: RhythmHistory) {
    this.log = new GapLog(history?.gaps ?? []);
    this.trust = history?.trust.length === EVEN_TRUST.length ? history.trust : EVEN_TRUST;
    this.lastRequestAt = history?.idleSince;
    this.habit = history?.habit
      ? new Habit(neighbourhood, history.habit)
      : Habit.fromGaps(this.log.gaps, this.log.count - RECENT_GAPS, neighbourhood);
    this.vagueShare = vagueShareOf(this.trust);
    this.habitTrust = history?.habit?.trust ?? (this.log.count > 0 ? this.vagueShare : 0.5);
    if (this.lastRequestAt === undefined) return;
    this.habit.beginGap(this.lastRequestAt);
    this.likelyFromMs = undefined;
  }

  get idleSince(): number | undefined {
    return this.lastRequestAt;
  }

  /** When `follow` has something to do. */
  get nextStepAt(): number {
    const isNeeded = this.log.count >= GAPS_TO_WAKE_AHEAD && !this.isPlainlyATimer;
    return isNeeded ? this.habit.nextStepAt : Number.POSITIVE_INFINITY;
  }

  history(isIdle: boolean): RhythmHistory {
    const { record } = this.habit;
    const habit = record && { ...record, trust: this.habitTrust };
    return { gaps: this.log.gaps, trust: this.trust, idleSince: isIdle ? this.lastRequestAt : undefined, habit };
  }

  /** Called at each decision for which there was load. Returns true if that ended a gap. */
  noteActivity(now: number): boolean {
    const ms = now - (this.lastRequestAt ?? now);
    const isGap = ms >= SHORTEST_GAP_MS;
    if (isGap) this.learn({ endedAt: now, ms });
    this.habit.noteRequest(now);
    this.lastRequestAt = now;
    if (this.repeats < STEADY_AFTER || (isGap && this.repeats % STEADY_AFTER === 0))
      this.forecast = this.plan = undefined;
    this.likelyFromMs = this.isPlainlyATimer ? undefined : 0;
    return isGap;
  }

  /** Called at each decision for which there was none. */
  follow(now: number, coldStartMs: number): void {
    // The clock has been set back, so the gap begins anew.
    if (now < (this.lastRequestAt ?? now)) {
      this.lastRequestAt = now;
      this.habit.beginGap(now);
    }
    if (now < this.nextStepAt) return;
    this.habit.step(now);
    const gain = this.habit.rate * coldStartMs * sayOf(this.habitTrust);
    if (gain < 1 / HYSTERESIS) this.likelyFromMs = undefined;
    else if (gain > HYSTERESIS) this.likelyFromMs ??= now - (this.lastRequestAt ?? now);
  }

  /** The span that `idleMs` is in, or else the next that is known. The first begins at 0; later ones begin a boot ahead. */
  spanAt(idleMs: number, terms: Terms, keepsPlan = true): Span | undefined {
    const { defaultCooldownMs, coldStartMs } = terms;
    if (this.lastRequestAt === undefined || this.log.count < GAPS_TO_WAKE_AHEAD) {
      return idleMs < defaultCooldownMs ? { from: 0, to: defaultCooldownMs } : undefined;
    }
    // Most pauses end before this, and need no forecast.
    if (idleMs < SHORTEST_GAP_MS) return { from: 0, to: SHORTEST_GAP_MS };
    if (this.likelyFromMs !== undefined) return { from: this.likelyFromMs, to: Number.POSITIVE_INFINITY };
    const plan = this.plan?.coldStartMs === coldStartMs ? this.plan : { spans: this.makePlan(terms), coldStartMs };
    if (keepsPlan) this.plan = plan;
    return plan.spans.find(({ to }) => idleMs < to);
  }

  /** Then the habit is neither asked nor taught, which saves most of the work. */
  private get isPlainlyATimer(): boolean {
    return Math.max(this.habitTrust, this.vagueShare) < TRUST_FOR_A_SAY;
  }

  private currentForecast(): GapForecast {
    this.forecast ??= new GapForecast(this.log, this.lastRequestAt ?? 0);
    return this.forecast;
  }

  private makePlan({ coldStartMs, defaultCooldownMs, bootMs }: Terms): Span[] {
    const leadMs = bootMs * 1.25 + SLACK_MS;
    const prices = { coldStartMs: coldStartMs * sayOf(1 - this.habitTrust), startMs: leadMs + WEAR_MS };
    const plan = [{ from: 0, to: this.log.count < GAPS_TO_SLEEP_EARLY ? defaultCooldownMs : 0 }];
    for (const span of prices.coldStartMs > 0
      ? cheapestSpans(this.currentForecast().chances(this.trust), prices)
      : []) {
      const last = plan[plan.length - 1];
      if (last && span.from - last.to < prices.startMs) last.to = Math.max(last.to, span.to);
      else plan.push({ from: span.from - leadMs, to: span.to });
    }
    return plan;
  }

  private learn(gap: Gap): void {
    const bin = binOf(gap.ms);
    const byHabit = this.isPlainlyATimer ? undefined : this.habit.endGap(gap.endedAt);
    if (this.log.count > 0) {
      const { trust, density } = this.currentForecast().verdictOn(this.trust, bin, this.log.count);
      const credit = (byHabit ?? density) * this.habitTrust;
      const share = credit / (credit + density * (1 - this.habitTrust));
      const next = this.habitTrust + Math.max(TRUST_RATE, 1 / (this.log.count + 2)) * (share - this.habitTrust);
      this.habitTrust = Math.min(1 - LEAST_TRUST, Math.max(LEAST_TRUST, next));
      this.trust = trust;
      this.vagueShare = vagueShareOf(trust);
    }
    this.repeats = Math.abs(bin - (this.log.bins.at(-1) ?? Number.NaN)) <= 1 ? this.repeats + 1 : 0;
    this.log.add(gap);
  }
}

/** The forecast that is trusted more has its full say. The other has a part, or none. */
function sayOf(trust: number): number {
  return Math.max(0, Math.min(1, (trust - TRUST_FOR_A_SAY) / (0.5 - TRUST_FOR_A_SAY)));
}
