import { backoffMs } from '../../../support/wait.js';
import { retryAfterMs } from '../../api/client.js';

/** Resolves with when to come back unasked, if ever. */
type Work = (key: string) => Promise<number | undefined>;

/** The lowest goes first. */
export type Urgency = 0 | 1 | 2;

const WORKERS = 8;

/** Runs work for keys: never twice at once for one key, once for any number of requests, and again after a failure. */
export class WorkQueue {
  /** By urgency. */
  private readonly waiting = [new Set<string>(), new Set<string>(), new Set<string>()] as const;
  private readonly running = new Set<string>();
  private readonly again = new Set<string>();
  private readonly failures = new Map<string, number>();
  private readonly timers = new Map<string, NodeJS.Timeout>();
  /** Keys for which the API server has asked for a pause, which no news may cut short. */
  private readonly throttled = new Set<string>();
  /** Of those that are running, how many take no worker for now. */
  private parked = 0;
  private isStopped = false;

  constructor(
    private readonly work: Work,
    private readonly onFailure: (key: string, error: unknown) => void,
    private readonly urgencyOf: (key: string) => Urgency = () => 0,
  ) {}

  add(key: string): void {
    if (this.isStopped || this.throttled.has(key)) return;
    (this.running.has(key) ? this.again : this.waiting[this.urgencyOf(key)]).add(key);
    queueMicrotask(() => this.pump());
  }

  /** For work that waits on a tenant's pod, which may be slow on purpose. Another key gets its worker meanwhile. */
  async withoutWorker<T>(waiting: Promise<T>): Promise<T> {
    this.parked++;
    // What needs no call is over by then.
    setImmediate(() => this.pump());
    try {
      return await waiting;
    } finally {
      this.parked--;
    }
  }

  stop(): void {
    this.isStopped = true;
    for (const keys of this.waiting) keys.clear();
    for (const timer of this.timers.values()) clearTimeout(timer);
  }

  private pump(): void {
    for (const keys of this.waiting) {
      for (const key of keys) {
        if (this.running.size - this.parked >= WORKERS) return;
        for (const some of this.waiting) some.delete(key);
        void this.run(key);
      }
    }
  }

  private async run(key: string): Promise<void> {
    this.running.add(key);
    clearTimeout(this.timers.get(key));
    this.timers.delete(key);
    let pauseMs: number | undefined;
    try {
      pauseMs = await this.work(key);
      this.failures.delete(key);
    } catch (error) {
      const failures = (this.failures.get(key) ?? 0) + 1;
      this.failures.set(key, failures);
      pauseMs = Math.max(backoffMs(failures, 50, 10_000), retryAfterMs(error));
      if (retryAfterMs(error) > 0) this.throttled.add(key);
      this.onFailure(key, error);
    }
    // Work that needed no I/O must not keep the process from everything else.
    await new Promise(setImmediate);
    this.running.delete(key);
    if (this.again.delete(key) && !this.throttled.has(key)) this.add(key);
    else if (Number.isFinite(pauseMs) && !this.isStopped)
      this.timers.set(
        key,
        setTimeout(() => {
          this.throttled.delete(key);
          this.add(key);
        }, pauseMs),
      );
    this.pump();
  }
}
