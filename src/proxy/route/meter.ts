/** The requests that matched one configured host and path. */
export class RuleCount {
  inFlight = 0;
  readonly byStatus = new Map<number, number>();

  constructor(
    readonly host: string,
    readonly path: string,
  ) {}

  record(status: number): void {
    this.byStatus.set(status, (this.byStatus.get(status) ?? 0) + 1);
  }
}

/** One app's load, as totals that only grow. Times are from `performance.now()`. */
export class Meter {
  /** Held requests included. */
  inFlight = 0;
  private requests = 0;
  private busyMs = 0;
  private changedAt: number;
  private activeUntil: number;
  private readonly counts = new Map<string, RuleCount>();

  constructor(now: number) {
    this.changedAt = now;
    this.activeUntil = now;
  }

  get rules(): Iterable<RuleCount> {
    return this.counts.values();
  }

  /** `host` and `path` come from settings, never from a client. */
  rule(host: string, path: string): RuleCount {
    const count = this.counts.get(host + path) ?? new RuleCount(host, path);
    this.counts.set(host + path, count);
    return count;
  }

  begin(rule: RuleCount, now: number): void {
    this.requests++;
    this.resume(rule, now);
  }

  /** For a stream that counts again. */
  resume(rule: RuleCount, now: number): void {
    this.advance(now);
    this.inFlight++;
    rule.inFlight++;
  }

  /** `wasUse` is false for what turned out to be a probe, and for a stream that has gone silent. */
  end(rule: RuleCount, now: number, wasUse = true): void {
    this.advance(now);
    this.inFlight--;
    rule.inFlight--;
    if (wasUse) this.stayActiveUntil(now);
  }

  stayActiveUntil(time: number): void {
    if (time > this.activeUntil) this.activeUntil = time;
  }

  /** Negative while a request is known to be on its way. */
  idleMs(now: number): number {
    return this.inFlight > 0 ? 0 : now - this.activeUntil;
  }

  /** The last time at which anything but the passing of time changed it. */
  get touchedAt(): number {
    return this.inFlight > 0 ? Number.POSITIVE_INFINITY : Math.max(this.changedAt, this.activeUntil);
  }

  read(now: number): { at: number; requests: number; busyMs: number } {
    return { at: now, requests: this.requests, busyMs: this.busyMs + this.inFlight * (now - this.changedAt) };
  }

  private advance(now: number): void {
    this.busyMs += this.inFlight * (now - this.changedAt);
    this.changedAt = now;
  }
}
