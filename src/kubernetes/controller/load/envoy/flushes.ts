import type { ClusterCounts, IsWanted, Snapshot } from './snapshot.js';

export interface Flush {
  readonly families: readonly {
    readonly name: string;
    readonly metrics: readonly {
      readonly labels: readonly { readonly name: string; readonly value: string }[];
      readonly gauge: { readonly value: number } | null;
      readonly counter: { readonly value: number } | null;
    }[];
  }[];
}

// Without `emit_tags_as_labels` the cluster's name is inside the metric's.
const CLUSTER_METRIC = /^cluster\.(?:(.+)\.)?(upstream_rq_total|upstream_rq_active|membership_total)$/;
/** Counters that are above zero from an Envoy's start, and then seldom move. */
const WITNESSES = ['cluster_manager.cluster_added', 'runtime.load_success'];
const ASSUMED_INTERVAL_MS = 5000;
const MISSED_FLUSHES = 3;

/** The running totals of one Envoy's stream. A flush does not say whether its counters are totals or deltas. */
export class Flushes {
  private readonly clusters = new Map<string, ClusterCounts>();
  private counters = new Map<string, number>();
  private at: number | undefined;
  private intervalMs = ASSUMED_INTERVAL_MS;

  /** `areDeltas` is what the operator has said, if anything. */
  constructor(
    private readonly source: string,
    private readonly isWanted: IsWanted,
    private areDeltas: boolean | undefined,
  ) {}

  take({ families }: Flush, now: number): void {
    const counters = new Map<string, number>();
    const active = new Map<string, number>();
    for (const { name, metrics } of families) {
      const [, inName, stat] = CLUSTER_METRIC.exec(name) ?? [];
      if (WITNESSES.includes(name)) counters.set(name, metrics[0]?.counter?.value ?? 0);
      for (const { labels, gauge, counter } of stat ? metrics : []) {
        const cluster = inName ?? labels.find((label) => label.name === 'envoy.cluster_name')?.value;
        if (cluster === undefined || !this.isWanted(cluster)) continue;
        if (stat === 'upstream_rq_total') counters.set(`/${cluster}`, counter?.value ?? 0);
        active.set(cluster, (active.get(cluster) ?? 0) + (stat === 'upstream_rq_active' ? (gauge?.value ?? 0) : 0));
      }
    }
    this.areDeltas ??= this.showDeltas(counters) ? true : undefined;
    for (const name of this.clusters.keys()) if (!active.has(name)) this.clusters.delete(name);
    for (const [name, count] of active) {
      const known = this.clusters.get(name);
      const value = counters.get(`/${name}`) ?? 0;
      const before = this.areDeltas ? 0 : (this.counters.get(`/${name}`) ?? 0);
      this.clusters.set(name, {
        name,
        active: count,
        requests: known ? known.requests + (value < before ? value : value - before) : 0,
      });
    }
    this.counters = counters;
    if (this.at !== undefined) this.intervalMs = Math.max(1000, now - this.at);
    this.at = now;
  }

  snapshot(now: number): Snapshot {
    const { source, at = now } = this;
    return { source, at, isStale: now - at > MISSED_FLUSHES * this.intervalMs, clusters: [...this.clusters.values()] };
  }

  /** A total never falls, and a witness's is never zero. A cluster's own restarts with it, so it counts only as a last resort. */
  private showDeltas(counters: ReadonlyMap<string, number>): boolean {
    const witnesses = [...counters].filter(([name]) => WITNESSES.includes(name));
    if (witnesses.some(([, value]) => value === 0)) return true;
    return (witnesses.length > 0 ? witnesses : [...counters]).some(
      ([name, value]) => value < (this.counters.get(name) ?? 0),
    );
  }
}
