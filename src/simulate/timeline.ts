const MOST_BUCKETS = 720;

/** What a replay tells of its course. */
export type Recorder = Pick<Timeline, 'addRequest' | 'addReplicas'>;

/** Requests and replica time over a span that is not known ahead: when the buckets run out, they are merged in pairs. */
export class Timeline {
  bucketMs = 1000;
  private requests: number[] = [];
  private replicaMs: number[] = [];

  constructor(readonly startAt: number) {}

  addRequest(time: number): void {
    const bucket = this.bucketOf(time);
    this.requests[bucket] = (this.requests[bucket] ?? 0) + 1;
  }

  addReplicas(from: number, to: number, replicas: number): void {
    const last = this.bucketOf(to);
    for (let bucket = this.bucketOf(from); bucket <= last; bucket++) {
      const start = this.startAt + bucket * this.bucketMs;
      const ms = Math.min(to, start + this.bucketMs) - Math.max(from, start);
      this.replicaMs[bucket] = (this.replicaMs[bucket] ?? 0) + ms * replicas;
    }
  }

  /** Averages for each bucket. */
  series(): { requestRate: number[]; replicas: number[] } {
    return {
      requestRate: this.requests.map((count) => (count * 1000) / this.bucketMs),
      replicas: this.replicaMs.map((ms) => ms / this.bucketMs),
    };
  }

  private bucketOf(time: number): number {
    while (time - this.startAt >= MOST_BUCKETS * this.bucketMs) {
      this.requests = inPairs(this.requests);
      this.replicaMs = inPairs(this.replicaMs);
      this.bucketMs *= 2;
    }
    const bucket = Math.max(0, Math.floor((time - this.startAt) / this.bucketMs));
    while (this.requests.length <= bucket) {
      this.requests.push(0);
      this.replicaMs.push(0);
    }
    return bucket;
  }
}

function inPairs(values: readonly number[]): number[] {
  return Array.from(
    { length: Math.ceil(values.length / 2) },
    (_, at) => (values[2 * at] ?? 0) + (values[2 * at + 1] ?? 0),
  );
}
