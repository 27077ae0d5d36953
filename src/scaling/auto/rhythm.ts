import { binOf, EVEN_TRUST, type Gap, GapForecast, RECENT_GAPS, SHORTEST_GAP_MS, type Span } from './gap-forecast.js';

export interface RhythmHistory {
  readonly gaps: readonly Gap[];
  readonly trust: readonly number[];
  /** The last request, if the app is idle. */
  readonly idleSince?: number | undefined;
}

/** The idle replica time that is worth spending to spare one cold start. */
const COLD_START_MS = 150 * 60_000;
/** With fewer gaps nothing is planned, and until the second number the app never sleeps early. */
const GAPS_TO_WAKE_AHEAD = 2;
const GAPS_TO_SLEEP_EARLY = 10;
/** Beyond the recent gaps, this many long ones are kept, for a rhythm of days. */
const OLD_GAPS = 32;
const LONG_GAP_MS = 30 * 60_000;
/** A sleep that is shorter is not worth a restart. */
const SHORTEST_SLEEP_MS = 60_000;
const SLACK_MS = 3000;

/** One app's idle gaps, and from them when it should be awake during the present one. */
export class Rhythm {
  private gaps: Gap[];
  private bins: number[];
  private trust: readonly number[];
  private lastRequestAt: number | undefined;
  private forecast: GapForecast | undefined;
  private plan: readonly Span[] | undefined;

  constructor(history?: RhythmHistory) {
    this.gaps = history?.gaps.slice(-(RECENT_GAPS + OLD_GAPS)) ?? [];
    this.bins = this.gaps.map(({ ms }) => binOf(ms));
    this.trust = history?.trust.length === EVEN_TRUST.length ? history.trust : EVEN_TRUST;
    this.lastRequestAt = history?.idleSince;
  }

  get idleSince(): number | undefined {
    return this.lastRequestAt;
  }

  history(isIdle: boolean): RhythmHistory {
    return { gaps: this.gaps, trust: this.trust, idleSince: isIdle ? this.lastRequestAt : undefined };
  }

  /** Called at each decision for which there was load. Returns true if that ended a gap. */
  noteActivity(now: number): boolean {
    const ms = now - (this.lastRequestAt ?? now);
    const isGap = ms >= SHORTEST_GAP_MS;
    if (isGap) this.learn({ endedAt: now, ms });
    this.lastRequestAt = now;
    this.forecast = this.plan = undefined;
    return isGap;
  }

  /** The span that `idleMs` is in, or else the next. The first begins at 0; later ones begin a boot ahead. */
  spanAt(idleMs: number, defaultCooldownMs: number, bootMs: number, keepsPlan = true): Span | undefined {
    if (this.lastRequestAt === undefined || this.gaps.length < GAPS_TO_WAKE_AHEAD) {
      return idleMs < defaultCooldownMs ? { from: 0, to: defaultCooldownMs } : undefined;
    }
    // Most pauses end before this, and need no forecast.
    if (idleMs < SHORTEST_GAP_MS) return { from: 0, to: SHORTEST_GAP_MS };
    const plan = this.plan ?? this.makePlan(this.gaps.length < GAPS_TO_SLEEP_EARLY ? defaultCooldownMs : 0, bootMs);
    if (keepsPlan) this.plan = plan;
    return plan.find(({ to }) => idleMs < to);
  }

  private currentForecast(): GapForecast {
    this.forecast ??= new GapForecast(this.gaps, this.bins, this.lastRequestAt ?? 0, this.trust);
    return this.forecast;
  }

  private makePlan(leastCooldownMs: number, bootMs: number): Span[] {
    const plan = [{ from: 0, to: leastCooldownMs }];
    for (const span of this.currentForecast().spansWorthWaking(COLD_START_MS)) {
      const from = span.from - bootMs * 1.25 - SLACK_MS;
      const last = plan[plan.length - 1];
      if (last && from - last.to < Math.max(SHORTEST_SLEEP_MS, 2 * bootMs)) last.to = Math.max(last.to, span.to);
      else plan.push({ from, to: span.to });
    }
    return plan;
  }

  private learn(gap: Gap): void {
    const bin = binOf(gap.ms);
    if (this.gaps.length > 0) this.trust = this.currentForecast().trustAfter(bin, this.gaps.length);
    this.gaps.push(gap);
    this.bins.push(bin);
    const aged = this.gaps.length - 1 - RECENT_GAPS;
    const dropped = aged >= 0 && (this.gaps[aged]?.ms ?? 0) < LONG_GAP_MS ? aged : aged >= OLD_GAPS ? 0 : undefined;
    if (dropped === undefined) return;
    this.gaps.splice(dropped, 1);
    this.bins.splice(dropped, 1);
  }
}
