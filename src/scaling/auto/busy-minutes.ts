/** What is stored of `BusyMinutes`. Minutes are counted from the epoch. */
export interface BusyRecord {
  readonly since: number;
  readonly minute: number;
  readonly thisMinute: number;
  readonly thisHour: number;
  readonly recent: readonly number[];
  readonly week: readonly number[];
}

/** Logarithms of how much busier than usual it is, or usually is at this time. */
export interface Busyness {
  /** Over the last ten minutes, hour and eight hours. */
  readonly lately: readonly [number, number, number];
  /** Busy minutes in half an hour, over the last week. */
  readonly level: number;
}

export const MINUTE_MS = 60_000;
export const HOURS_A_WEEK = 168;
/** Busy minutes fade with these time constants, in minutes. */
export const MEMORIES = [10, 60, 480, 10_080] as const;
/** What an hour of the week keeps of its past each time it comes round. */
const WEEKLY_KEEP = 0.85;
const LONGEST_CATCH_UP = 30 * HOURS_A_WEEK;

/** In which minutes there were requests: lately, and by the hour of the week. A minute counts once it is over. */
export class BusyMinutes {
  private since = Number.POSITIVE_INFINITY;
  private minute = 0;
  private thisMinute = 0;
  private thisHour = 0;
  private readonly recent = new Float64Array(MEMORIES.length);
  private readonly week = new Float64Array(HOURS_A_WEEK);
  private busyness: Busyness | undefined;
  /** By hour since the epoch. */
  private readonly customs = new Map<number, readonly [number, number]>();

  get record(): BusyRecord | undefined {
    const { since, minute, thisMinute, thisHour, recent, week } = this;
    return Number.isFinite(since)
      ? { since, minute, thisMinute, thisHour, recent: [...recent], week: [...week] }
      : undefined;
  }

  /** Adds what another has seen. */
  absorb(record: BusyRecord): void {
    const other = new BusyMinutes();
    const { recent, week, ...counts } = record;
    Object.assign(other, counts);
    other.recent.set(recent);
    other.week.set(week);
    other.advanceTo(this.minute);
    this.advanceTo(other.minute);
    this.since = Math.min(this.since, other.since);
    this.thisMinute += other.thisMinute;
    this.thisHour += other.thisHour;
    for (const [index, count] of other.recent.entries()) this.recent[index] = (this.recent[index] ?? 0) + count;
    for (const [index, count] of other.week.entries()) this.week[index] = (this.week[index] ?? 0) + count;
    this.busyness = undefined;
    this.customs.clear();
  }

  /** An app notes each of its busy minutes once. */
  note(minute: number): void {
    this.moveTo(minute);
    this.since = Math.min(this.since, this.minute);
    this.thisMinute++;
  }

  busynessAt(now: number): Busyness {
    this.moveTo(Math.floor(now / MINUTE_MS));
    this.busyness ??= this.measure();
    return this.busyness;
  }

  /** How much busier than usual this time of day has been (0), or beyond that this time of the week (1), as a logarithm. */
  customAt(now: number, which: 0 | 1): number {
    const hours = now / (60 * MINUTE_MS) - 0.5;
    const hour = Math.floor(hours);
    return this.customOf(hour)[which] * (1 + hour - hours) + this.customOf(hour + 1)[which] * (hours - hour);
  }

  private measure(): Busyness {
    const age = Math.max(0, this.minute - this.since);
    const seen = (index: 0 | 1 | 2 | 3): number => MEMORIES[index] * (1 - Math.exp(-age / MEMORIES[index]));
    // One busy minute in two hours is assumed, until there is more to go by.
    const usual = ((this.recent[3] ?? 0) + 1) / (seen(3) + 120);
    const ratio = (index: 0 | 1 | 2): number => Math.log(((this.recent[index] ?? 0) + 1) / (seen(index) * usual + 1));
    return { lately: [ratio(0), ratio(1), ratio(2)], level: Math.log(usual * 30) };
  }

  private moveTo(minute: number): void {
    // The clock has been set back. Without this, nothing would fade or be learned until it had caught up.
    if (minute < this.minute - 60) {
      this.since = Math.min(this.since, minute - 1);
      this.minute = minute - 1;
      this.customs.clear();
    }
    this.advanceTo(minute);
  }

  private advanceTo(minute: number): void {
    if (minute <= this.minute) return;
    const { recent, week } = this;
    for (let index = 0; index < recent.length; index++)
      recent[index] =
        ((recent[index] ?? 0) + this.thisMinute) * Math.exp((this.minute - minute) / (MEMORIES[index] ?? 1));
    this.thisHour += this.thisMinute;
    const [from, to] = [Math.floor(this.minute / 60), Math.floor(minute / 60)];
    for (let hour = from; hour < Math.min(to, from + LONGEST_CATCH_UP) && Number.isFinite(this.since); hour++) {
      week[hour % HOURS_A_WEEK] = (week[hour % HOURS_A_WEEK] ?? 0) * WEEKLY_KEEP + this.thisHour;
      this.thisHour = 0;
    }
    if (to > from) this.customs.clear();
    this.minute = minute;
    this.thisMinute = 0;
    this.busyness = undefined;
  }

  private customOf(hour: number): readonly [number, number] {
    const custom = this.customs.get(hour) ?? this.estimateCustom(hour);
    this.customs.set(hour, custom);
    return custom;
  }

  /** What was seen around this hour, against what was to be expected. Both are padded, so that little evidence says little. */
  private estimateCustom(hour: number): [number, number] {
    const now = Math.floor(this.minute / 60);
    const passed = Math.max(0, now - Math.floor(this.since / 60));
    const [rounds, rest] = [Math.floor(passed / HOURS_A_WEEK), passed % HOURS_A_WEEK];
    const [fewer = 0, more = 0] = [rounds, rounds + 1].map((times) => (1 - WEEKLY_KEEP ** times) / (1 - WEEKLY_KEEP));
    const slot = (at: number): number => (at + 2 * HOURS_A_WEEK) % HOURS_A_WEEK;
    const seen = (at: number): number => this.week[slot(at)] ?? 0;
    const watched = (at: number): number => (slot(now - 1 - slot(at)) < rest ? more : fewer);
    const mean =
      (this.week.reduce((sum, count) => sum + count, 0) + 0.5) / (rest * more + (HOURS_A_WEEK - rest) * fewer + 0.5);
    const day = { seen: 1.5 + 0.3 * mean, expected: 1.5 + 0.3 * mean };
    const week = { seen: 3 + 0.3 * mean, expected: 3 + 0.3 * mean };
    for (let offset = -3; offset <= 3; offset++) {
      let [daily, days] = [0, 0];
      for (let at = hour + offset; at < hour + offset + HOURS_A_WEEK; at += 24) {
        daily += seen(at);
        days += watched(at);
      }
      const [near, wide] = [[1, 0.3][Math.abs(offset)] ?? 0, 0.6 ** Math.abs(offset)];
      day.seen += near * daily;
      day.expected += near * days * mean;
      week.seen += wide * seen(hour + offset);
      week.expected += days > 0 ? (wide * watched(hour + offset) * daily) / days : 0;
    }
    return [Math.log(day.seen / day.expected), Math.log(week.seen / week.expected)];
  }
}
