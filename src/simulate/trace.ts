import { UserError } from '../support/errors.js';

/** A log's hosts come from clients, so there may be any number. Those beyond this are one app. */
const MOST_APPS = 10_000;
export const OTHERS = '(others)';
/** Each takes eight bytes. */
const MOST_REQUESTS = 250_000_000;

/** One app's requests: single ones, and counts for stretches of time. They may be added in any order. */
export class AppTrace {
  private times = new Float64Array(16);
  private length = 0;
  private isSorted = true;
  /** Lists of numbers take a fraction of the memory of objects. */
  private readonly counted: Readonly<Record<'starts' | 'lengths' | 'counts', number[]>> = {
    starts: [],
    lengths: [],
    counts: [],
  };

  constructor(readonly name: string) {}

  add(at: number): void {
    if (this.length === this.times.length) {
      const larger = new Float64Array(this.length * 2);
      larger.set(this.times);
      this.times = larger;
    }
    this.isSorted &&= at >= (this.times[this.length - 1] ?? at);
    this.times[this.length++] = at;
  }

  addCount(from: number, ms: number, count: number): void {
    if (count === 0) return;
    this.counted.starts.push(from);
    this.counted.lengths.push(ms);
    this.counted.counts.push(count);
  }

  /** A count is spread evenly over its time, and its fraction is carried on to the next. */
  *arrivals(): Generator<number, undefined> {
    const times = this.times.subarray(0, this.length);
    if (!this.isSorted) times.sort();
    this.isSorted = true;
    const { starts, lengths, counts } = this.counted;
    const order = [...starts.keys()].sort((a, b) => (starts[a] ?? 0) - (starts[b] ?? 0));
    let [single, owed, latest] = [0, 0, 0];
    for (let rank = 0; rank < order.length; rank++) {
      const row = order[rank] ?? 0;
      const from = starts[row] ?? 0;
      const ms = lengths[row] ?? 0;
      owed += counts[row] ?? 0;
      // Counts that begin together are spread together.
      if (starts[order[rank + 1] ?? row] === from && rank + 1 < order.length) continue;
      const whole = Math.max(0, Math.round(owed));
      owed -= whole;
      for (let index = 0; index < whole; index++) {
        latest = Math.max(latest, from + (index * ms) / whole);
        while (single < times.length && (times[single] ?? 0) <= latest) yield times[single++] ?? 0;
        yield latest;
      }
    }
    yield* times.subarray(single);
  }
}

/** All that the files hold, by app. */
export class Trace {
  startAt = Number.POSITIVE_INFINITY;
  endAt = Number.NEGATIVE_INFINITY;
  private readonly byName = new Map<string, AppTrace>();
  private requests = 0;

  /** In the order in which they were first named. */
  get apps(): AppTrace[] {
    return [...this.byName.values()];
  }

  /** With `isUnbounded`, the name is the user's own, and not a client's. */
  app(wanted: string, isUnbounded = false): AppTrace {
    const name = this.byName.has(wanted) || isUnbounded || this.byName.size < MOST_APPS ? wanted : OTHERS;
    // A copy, since a slice of the line would keep a whole batch of the file in memory.
    const app = this.byName.get(name) ?? new AppTrace(Buffer.from(name).toString());
    this.byName.set(app.name, app);
    return app;
  }

  addRequest(name: string, at: number): void {
    if (++this.requests > MOST_REQUESTS)
      throw new UserError('it has more than 250 million requests; take a part of it');
    this.app(name.slice(0, 200)).add(at);
    this.cover(at, at);
  }

  cover(from: number, to: number): void {
    this.startAt = Math.min(this.startAt, from);
    this.endAt = Math.max(this.endAt, to);
  }
}
