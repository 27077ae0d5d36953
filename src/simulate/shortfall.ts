import { metricOf } from '../scaling/index.js';
import type { AppSettings } from '../settings/app-settings.js';

const MINUTE_MS = 60_000;
const ROUNDING = 1e-6;

/** Counts the requests that came while fewer replicas were ready than the load of their minute needed, up to `max-replicas`. */
export class Shortfall {
  private short = 0;
  private minute = 0;
  /** This minute's requests, by how many replicas were ready for them. */
  private readonly byReady: number[] = [];
  private requests = 0;

  constructor(
    private readonly settings: AppSettings,
    private readonly serviceMs: number,
  ) {}

  note(time: number, ready: number): void {
    const minute = Math.floor(time / MINUTE_MS);
    if (minute !== this.minute) this.total();
    this.minute = minute;
    while (this.byReady.length <= ready) this.byReady.push(0);
    this.byReady[ready] = (this.byReady[ready] ?? 0) + 1;
    this.requests++;
  }

  /** Closes the present minute. */
  total(): number {
    const { scalingMetric, targetValue, maxReplicas, autoscale } = this.settings;
    const { requests, byReady } = this;
    const load = { requestRate: (requests * 1000) / MINUTE_MS, concurrency: (requests * this.serviceMs) / MINUTE_MS };
    const needed = autoscale
      ? Math.min(maxReplicas, Math.ceil(metricOf(load, scalingMetric) / targetValue - ROUNDING))
      : 1;
    for (let ready = 0; ready < Math.max(1, needed); ready++) this.short += byReady[ready] ?? 0;
    byReady.fill(0);
    this.requests = 0;
    return this.short;
  }
}
