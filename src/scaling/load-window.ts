import type { AppSettings } from '../settings/app-settings.js';

export interface Load {
  /** Requests a second. */
  readonly requestRate: number;
  /** Requests in flight or held, weighted by time. */
  readonly concurrency: number;
}

/** Totals that only grow, so a reading that is missed loses nothing. */
export interface LoadCounters {
  readonly at: number;
  readonly requests: number;
  /** The time that requests have spent in flight or held, summed. */
  readonly busyMs: number;
}

interface Bucket {
  readonly index: number;
  observedMs: number;
  rateMs: number;
  concurrencyMs: number;
}

export const NO_LOAD: Load = { requestRate: 0, concurrency: 0 };

export function metricOf(load: Load, metric: AppSettings['scalingMetric']): number {
  return metric === 'concurrency' ? load.concurrency : load.requestRate;
}

export function loadBetween(earlier: LoadCounters, later: LoadCounters): Load {
  const ms = later.at - earlier.at;
  if (ms <= 0) return NO_LOAD;
  return {
    requestRate: ((later.requests - earlier.requests) * 1000) / ms,
    concurrency: Math.max(0, later.busyMs - earlier.busyMs) / ms,
  };
}

/** Load over the recent past. Time that was not observed is left out of an average, never taken as zero. */
export class LoadWindow {
  private readonly buckets: Bucket[] = [];

  constructor(readonly bucketMs: number) {}

  add(load: Load, from: number, to: number, keepMs: number): void {
    const start = Math.max(from, to - keepMs);
    for (let index = Math.floor(start / this.bucketMs); index * this.bucketMs < to; index++) {
      const ms = Math.min(to, (index + 1) * this.bucketMs) - Math.max(start, index * this.bucketMs);
      if (ms <= 0) continue;
      let bucket = this.buckets.at(-1);
      if (bucket?.index !== index) {
        bucket = { index, observedMs: 0, rateMs: 0, concurrencyMs: 0 };
        this.buckets.push(bucket);
      }
      bucket.observedMs += ms;
      bucket.rateMs += load.requestRate * ms;
      bucket.concurrencyMs += load.concurrency * ms;
    }
    const oldest = Math.floor((to - keepMs) / this.bucketMs);
    while (this.buckets[0] && this.buckets[0].index < oldest) this.buckets.shift();
  }

  average(now: number, spanMs: number): Load {
    let observedMs = 0;
    let rateMs = 0;
    let concurrencyMs = 0;
    for (let position = this.buckets.length - 1; position >= 0; position--) {
      const bucket = this.buckets[position];
      // The bucket at the span's edge counts for the part of it that lies inside.
      const share = bucket ? Math.min(1, bucket.index + 1 - (now - spanMs) / this.bucketMs) : 0;
      if (!bucket || share <= 0) break;
      observedMs += bucket.observedMs * share;
      rateMs += bucket.rateMs * share;
      concurrencyMs += bucket.concurrencyMs * share;
    }
    return observedMs > 0 ? { requestRate: rateMs / observedMs, concurrency: concurrencyMs / observedMs } : NO_LOAD;
  }
}
