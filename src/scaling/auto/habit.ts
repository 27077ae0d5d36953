import { BusyMinutes, type BusyRecord, MINUTE_MS } from './busy-minutes.js';
import { type Gap, SHORTEST_GAP_MS } from './gap-forecast.js';
import { type Prior, Regression, type RegressionRecord } from './regression.js';

export interface HabitRecord extends RegressionRecord {
  readonly activity: BusyRecord;
}

/** The weights of two rates that add up. Their order is that of `Habit.measure`, and is stored. */
const NEW_VISIT: readonly Prior[] = [
  [-0.7, 2], // The base
  [-0.1, 15], // Idle time, up to two hours
  [0, 15], // and beyond
  [0.05, 15], // How busy the app has been for ten minutes,
  [0.15, 15], // an hour,
  [0.2, 15], // eight hours,
  [0.9, 15], // and a week
  [0.5, 15], // Its custom at this time of day,
  [0.4, 15], // and of the week
  [0.3, 15], // How busy the neighbourhood has been for ten minutes,
  [0.1, 15], // and an hour
  [0.4, 15], // The neighbourhood's custom
];
const SAME_VISIT: readonly Prior[] = [
  [-1, 2], // The base
  [-0.8, 4], // Idle time, up to ten minutes
  [-1.4, 4], // and beyond
  [0.3, 15], // How busy the app has been for ten minutes,
  [0.1, 15], // and a week
  [0.1, 15], // Its custom
  [0.1, 15], // How busy the neighbourhood has been for ten minutes
];
const PRIORS = [...NEW_VISIT, ...SAME_VISIT];

/** The rates are in requests for each such time. */
const UNIT_MS = 30 * MINUTE_MS;
const VISIT_MS = 10 * MINUTE_MS;
const LONGEST_STEP_MS = 5 * MINUTE_MS;
const DAY_MS = 86_400_000;
/** An app that has missed a whole week is no longer expected. */
const LONGEST_WAIT_MS = 8 * DAY_MS;

/** How likely a request is now, for an app that people call: one who is on a visit goes on, or a new one comes. */
export class Habit {
  /** Requests a millisecond, from `stepAt` until `nextStepAt`. */
  rate = 0;
  nextStepAt = Number.POSITIVE_INFINITY;
  private readonly own = new BusyMinutes();
  private readonly regression: Regression;
  private readonly slopes = new Float64Array(PRIORS.length);
  private stepAt: number | undefined;
  private idleSince = 0;
  private busyMinute = 0;
  private learnedAt = 0;
  /** The requests that were expected in this gap so far. */
  private expected = 0;

  /** `neighbourhood` is shared by the apps that people use side by side, this one included. */
  constructor(
    private readonly neighbourhood: BusyMinutes,
    record?: HabitRecord,
  ) {
    this.regression = new Regression(PRIORS, record);
    if (record) for (const activity of [this.own, neighbourhood]) activity.absorb(record.activity);
  }

  /** Learns from the gaps of a history that has nothing else. The first `sparse` of them had shorter ones between them. */
  static fromGaps(gaps: readonly Gap[], sparse: number, neighbourhood: BusyMinutes): Habit {
    const habit = new Habit(new BusyMinutes());
    for (const [index, { endedAt, ms }] of gaps.entries()) {
      const startedAt = endedAt - ms;
      const busyFrom = Math.max(startedAt - DAY_MS, gaps[index - 1]?.endedAt ?? startedAt);
      for (let at = busyFrom; at < startedAt; at += index <= sparse ? VISIT_MS : MINUTE_MS) habit.noteRequest(at);
      habit.noteRequest(startedAt);
      while (habit.nextStepAt < endedAt) habit.step(habit.nextStepAt);
      habit.endGap(endedAt);
      habit.noteRequest(endedAt);
    }
    return new Habit(neighbourhood, habit.record);
  }

  get record(): HabitRecord | undefined {
    const activity = this.own.record;
    return activity && { ...this.regression.record, activity };
  }

  noteRequest(now: number): void {
    const minute = Math.floor(now / MINUTE_MS);
    if (minute !== this.busyMinute) {
      this.busyMinute = minute;
      this.own.note(minute);
      this.neighbourhood.note(minute);
    }
    this.beginGap(now);
  }

  beginGap(since: number): void {
    this.idleSince = this.learnedAt = since;
    this.nextStepAt = since + SHORTEST_GAP_MS;
    this.stepAt = undefined;
    this.expected = 0;
  }

  /** Brings `rate` up to date, if that is due. */
  step(now: number): void {
    if (now < this.nextStepAt) return;
    this.account(now, 0);
    // Silence is a lesson too.
    if (now - this.learnedAt > DAY_MS) {
      this.learnedAt = now;
      this.regression.learn();
    }
    const idleMs = now - this.idleSince;
    const stepMs = Math.min(LONGEST_STEP_MS, Math.max(SHORTEST_GAP_MS, idleMs / 4));
    const isOver = idleMs > LONGEST_WAIT_MS;
    this.rate = isOver ? 0 : this.measure(now, idleMs + stepMs / 2);
    this.stepAt = isOver ? undefined : now;
    this.nextStepAt = isOver ? Number.POSITIVE_INFINITY : now + stepMs;
  }

  /** Returns the chance that it gave to the gap's ending in this millisecond. A gap that was not watched to its end teaches nothing. */
  endGap(now: number): number | undefined {
    if (now - this.nextStepAt > MINUTE_MS) return undefined;
    if (this.stepAt === undefined) this.step(now);
    if (this.stepAt === undefined) return undefined;
    this.account(now, 1);
    this.regression.learn();
    return this.rate * Math.exp(-this.expected);
  }

  private account(now: number, requests: number): void {
    if (this.stepAt === undefined) return;
    const expected = this.rate * Math.min(now - this.stepAt, 2 * LONGEST_STEP_MS);
    this.regression.observe(this.slopes, expected, requests);
    this.expected += expected;
  }

  /** Returns the rate, and leaves its slopes. */
  private measure(now: number, idleMs: number): number {
    const { own, neighbourhood, slopes } = this;
    const { lately, level } = own.busynessAt(now);
    const [aroundNow, aroundLately] = neighbourhood.busynessAt(now).lately;
    const [daily, weekly] = [own.customAt(now, 0), own.customAt(now, 1)];
    const aroundUsually = neighbourhood.customAt(now, 0) + neighbourhood.customAt(now, 1);
    const idle = Math.log(idleMs / VISIT_MS);
    const [early, late, veryLate] = [Math.min(idle, 0), Math.max(idle, 0), Math.max(idle - 2.5, 0)];
    slopes.set([
      1,
      late - veryLate,
      veryLate,
      lately[0],
      lately[1],
      lately[2],
      level,
      daily,
      weekly,
      aroundNow,
      aroundLately,
      aroundUsually,
    ]);
    slopes.set([1, early, late, lately[0], level, daily + weekly, aroundNow], NEW_VISIT.length);
    const [newVisit, sameVisit] = [this.rateOf(0, NEW_VISIT.length), this.rateOf(NEW_VISIT.length, slopes.length)];
    const sum = newVisit + sameVisit;
    for (let at = 0; at < slopes.length; at++)
      slopes[at] = ((slopes[at] ?? 0) * (at < NEW_VISIT.length ? newVisit : sameVisit)) / sum;
    return sum / UNIT_MS;
  }

  private rateOf(from: number, to: number): number {
    let exponent = 0;
    for (let at = from; at < to; at++) exponent += (this.regression.weights[at] ?? 0) * (this.slopes[at] ?? 0);
    return Math.exp(Math.max(-30, Math.min(8, exponent)));
  }
}
