import { type Load, loadBetween, NO_LOAD } from '../../../scaling/index.js';
import type { AppLoad, LoadReport } from '../../load-report.js';

/** What one run of a proxy has said of its apps. Most reports name only those that have changed. */
export class ReportedApps {
  /** Of the latest report, by the proxy's clock. */
  at: number | undefined;
  private readonly known = new Map<
    string,
    { readonly load: AppLoad; readonly at: number; readonly requests: number }
  >();
  private rates = new Map<string, Load>();

  constructor(readonly instance: string) {}

  /** Returns the apps that may be other than they were. */
  take({ at, apps, gone, isPartial }: LoadReport): string[] {
    const dropped = isPartial ? (gone ?? []) : [...this.known.keys()].filter((key) => !(key in apps));
    const changed = [...dropped, ...this.rates.keys(), ...Object.keys(apps)];
    this.rates = new Map();
    for (const key of dropped) this.known.delete(key);
    for (const [key, load] of Object.entries(apps)) {
      const { load: before, requests = 0 } = this.known.get(key) ?? {};
      const added = this.at === undefined ? 0 : Math.max(0, load.requests - (before?.requests ?? 0));
      this.known.set(key, { load, at, requests: requests + added });
      // Its counters stood still from its last mention to the report before this.
      if (before && this.at !== undefined && load.requests >= before.requests)
        this.rates.set(key, loadBetween({ ...before, at: this.at }, { ...load, at }));
    }
    this.at = at;
    return changed;
  }

  /** As of the latest report. */
  get(key: string): AppLoad | undefined {
    const { load, at = 0 } = this.known.get(key) ?? {};
    const sinceMs = (this.at ?? at) - at;
    if (!load || sinceMs === 0) return load;
    return {
      ...load,
      idleMs: load.idleMs + sinceMs,
      ownIdleMs: load.ownIdleMs === undefined ? undefined : load.ownIdleMs + sinceMs,
    };
  }

  /** Since the first report. */
  requestsOf(key: string): number {
    return this.known.get(key)?.requests ?? 0;
  }

  /** Between the last two reports. */
  rateOf(key: string): Load {
    return this.rates.get(key) ?? NO_LOAD;
  }
}
