const BATCH = 500_000;

/** Puts arrivals in order of time, as a log is written when requests end. It holds at most two batches. */
export class Reorder<App> {
  /** Arrivals that came too late to be put in their place. They count as arriving when they came. */
  late = 0;
  private times: number[] = [];
  private apps: App[] = [];
  private passedTo = Number.NEGATIVE_INFINITY;

  constructor(private readonly pass: (at: number, app: App) => void) {}

  add(at: number, app: App): void {
    if (at < this.passedTo) this.late++;
    this.times.push(Math.max(at, this.passedTo));
    this.apps.push(app);
    if (this.times.length >= 2 * BATCH) this.flush(BATCH);
  }

  flush(count = this.times.length): void {
    const { times, apps } = this;
    const order = Uint32Array.from(times.keys()).sort((a, b) => (times[a] ?? 0) - (times[b] ?? 0));
    this.times = [];
    this.apps = [];
    for (const [rank, index] of order.entries()) {
      const [at, app] = [times[index], apps[index]];
      if (at === undefined || app === undefined) continue;
      if (rank < count) {
        this.passedTo = at;
        this.pass(at, app);
      } else {
        this.times.push(at);
        this.apps.push(app);
      }
    }
  }
}
