import { Cron } from 'croner';
import type { ScheduleRule } from '../settings/schedule.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

/** One rule's windows. Cron is read on the wall clock of its zone, and a duration is time that really passes. */
class Windows {
  private readonly cron: Cron;
  private readonly format: Intl.DateTimeFormat;
  /** The first window that had not ended at `askedAt`. */
  private known = { askedAt: Number.POSITIVE_INFINITY, start: 0 };

  constructor(readonly rule: ScheduleRule) {
    this.cron = new Cron(rule.cron, { utcOffset: 0 });
    this.format = new Intl.DateTimeFormat('en', { timeZone: rule.zone, timeZoneName: 'longOffset' });
  }

  /** The start of the window that is open, or else of the next. */
  startFor(now: number): number {
    const { durationMs } = this.rule;
    if (now < this.known.askedAt || now >= this.known.start + durationMs) {
      this.known = { askedAt: now, start: this.firstAfter(now - durationMs) };
    }
    return this.known.start;
  }

  /** Near a change of the clocks there are two offsets, and either may give the first start. */
  private firstAfter(time: number): number {
    let first = Number.POSITIVE_INFINITY;
    for (const offset of new Set([this.offsetAt(time - DAY_MS), this.offsetAt(time + DAY_MS)])) {
      let wall: number | undefined = time + offset;
      for (let tries = 0; tries < 4000 && wall !== undefined; tries++) {
        wall = this.cron.nextRun(new Date(wall))?.getTime();
        const start = wall === undefined ? undefined : this.instantsOf(wall).find((instant) => instant > time);
        if (start === undefined) continue;
        first = Math.min(first, start);
        break;
      }
    }
    return first;
  }

  /** A time that the clocks skip counts as if they had not changed yet. One that they repeat counts both times. */
  private instantsOf(wall: number): number[] {
    const [before, after] = [wall - this.offsetAt(wall - DAY_MS), wall - this.offsetAt(wall + DAY_MS)];
    const real = [...new Set([before, after])].filter((instant) => instant + this.offsetAt(instant) === wall);
    return real.length > 0 ? real.sort((a, b) => a - b) : [before];
  }

  private offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(this.format.format(time)) ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * HOUR_MS + Number(minutes) * 60_000);
  }
}

/** Minimum replicas by the clock. It looks back, so it is also right when it starts inside a window. */
export class Schedule {
  private readonly windows: Windows[];

  constructor(readonly rules: readonly ScheduleRule[]) {
    this.windows = rules.map((rule) => new Windows(rule));
  }

  replicasAt(now: number): number {
    return this.windows.reduce((most, one) => (one.startFor(now) <= now ? Math.max(most, one.rule.replicas) : most), 0);
  }

  /** When a window next opens or closes. */
  nextChange(now: number): number {
    return this.windows.reduce((first, one) => {
      const start = one.startFor(now);
      return Math.min(first, start > now ? start : start + one.rule.durationMs);
    }, Number.POSITIVE_INFINITY);
  }
}
