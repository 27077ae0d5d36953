import type { Metric, Registry } from 'prom-client';
import type { AppId } from '../proxy/index.js';

interface Tally {
  /** One for each bound, and one for all above. */
  readonly counts: number[];
  sum: number;
}

interface Sample {
  readonly metricName: string;
  readonly labels: Record<string, string | number>;
  readonly value: number;
}

/** A histogram for each app. prom-client's own builds and hashes a label set for every observation. */
export class AppHistogram {
  readonly type = 'histogram';
  private readonly tallies = new WeakMap<AppId, Tally>();

  constructor(
    registry: Registry,
    readonly name: string,
    readonly help: string,
    private readonly bounds: readonly number[],
    private readonly apps: () => Iterable<{ readonly id: AppId }>,
  ) {
    // A registry asks a metric only for its name and for `get`, though its type wants one of the library's classes.
    registry.registerMetric(this as unknown as Metric);
  }

  observe(id: AppId, value: number): void {
    const { bounds } = this;
    let tally = this.tallies.get(id);
    if (!tally) {
      tally = { counts: new Array<number>(bounds.length + 1).fill(0), sum: 0 };
      this.tallies.set(id, tally);
    }
    let bucket = 0;
    while (value > (bounds[bucket] ?? value)) bucket++;
    tally.counts[bucket] = (tally.counts[bucket] ?? 0) + 1;
    tally.sum += value;
  }

  get(): { name: string; help: string; type: string; values: Sample[] } {
    const { name, help, type } = this;
    const values: Sample[] = [];
    for (const { id } of this.apps()) {
      const tally = this.tallies.get(id);
      if (!tally) continue;
      const labels = { namespace: id.namespace, app: id.name };
      let value = 0;
      for (const [bucket, count] of tally.counts.entries()) {
        value += count;
        values.push({ metricName: `${name}_bucket`, labels: { le: this.bounds[bucket] ?? '+Inf', ...labels }, value });
      }
      values.push(
        { metricName: `${name}_sum`, labels, value: tally.sum },
        { metricName: `${name}_count`, labels, value },
      );
    }
    return { name, help, type, values };
  }
}
