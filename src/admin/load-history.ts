import type { AppStatus } from '../status/index.js';
import { round } from '../support/text.js';

export const OBSERVE_MS = 1000;
const OBSERVATIONS_A_SAMPLE = 10;
const SAMPLES = 360;
/** At 7 KB each. Further apps are in the totals alone. */
const MOST_APPS = 1000;
const ALL_APPS = '';

/** A sample has the highest value of each that was observed in its ten seconds. */
const PEAKS = {
  concurrency: ({ inFlight, peakHeld = 0 }: AppStatus): number => Math.max(inFlight, peakHeld),
  held: ({ held, peakHeld = 0 }: AppStatus): number => Math.max(held, peakHeld),
  ready: ({ replicas }: AppStatus): number => replicas.ready,
  desired: ({ replicas }: AppStatus): number => replicas.desired,
};
const READERS = Object.values(PEAKS);
/** The count of its requests comes first. */
const WIDTH = 1 + READERS.length;

const keyOf = ({ namespace, name }: AppStatus): string => `${namespace}/${name}`;

/** The last hour of load and replicas, for all apps together and for each that was awake in it. */
export class LoadHistory {
  private observations = 0;
  private observedAt: number | undefined;
  /** When each sample ends, and how many seconds it covers. */
  private readonly times = new Float64Array(SAMPLES);
  private readonly seconds = new Float32Array(SAMPLES);
  private readonly rings = new Map<string, { readonly values: Float32Array; usedAt: number }>();
  /** Each app's count of requests at the last observation. */
  private readonly counted = new Map<string, number>();

  constructor(private readonly allApps: () => readonly AppStatus[]) {}

  private get count(): number {
    return Math.ceil(this.observations / OBSERVATIONS_A_SAMPLE);
  }

  /** Apps that are left out count as asleep. */
  observe(apps: readonly AppStatus[], wallNow: number): void {
    const isNewSample = this.observations++ % OBSERVATIONS_A_SAMPLE === 0;
    const slot = (this.count - 1) % SAMPLES;
    if (isNewSample) this.clear(slot);
    this.times[slot] = Math.round(wallNow / 1000);
    this.seconds[slot] =
      (this.seconds[slot] ?? 0) + Math.max(1, wallNow - (this.observedAt ?? wallNow - OBSERVE_MS)) / 1000;
    this.observedAt = wallNow;
    let total = new Array<number>(WIDTH).fill(0);
    for (const app of apps) {
      const figures = [this.newRequestsOf(app), ...READERS.map((read) => read(app))];
      total = total.map((sum, index) => sum + (figures[index] ?? 0));
      this.add(keyOf(app), slot, figures);
    }
    this.add(ALL_APPS, slot, total);
  }

  /** Columns, oldest first, with times in seconds since the epoch. The last sample is still being taken. */
  of(key = ALL_APPS): Record<string, number[]> {
    const length = Math.min(this.count, SAMPLES);
    const values = this.rings.get(key)?.values;
    // With no room left, an app that has no ring may have been awake all the same.
    const isKnown = values || this.rings.size <= MOST_APPS;
    const slots = Array.from({ length: isKnown ? length : 0 }, (_, index) => (this.count - length + index) % SAMPLES);
    const column = (index: number): number[] => slots.map((slot) => values?.[slot * WIDTH + index] ?? 0);
    const seconds = slots.map((slot) => round(this.seconds[slot] ?? 0, 3));
    return {
      times: slots.map((slot) => this.times[slot] ?? 0),
      seconds,
      requestRate: column(0).map((requests, index) => round(requests / (seconds[index] ?? 1), 3)),
      ...Object.fromEntries(Object.keys(PEAKS).map((name, index) => [name, column(index + 1)])),
    };
  }

  private newRequestsOf(app: AppStatus): number {
    const { requests = 0 } = app;
    const before = this.counted.get(keyOf(app)) ?? 0;
    if (requests !== before) this.counted.set(keyOf(app), requests);
    // The count falls when a proxy goes.
    return Math.max(0, requests - before);
  }

  private add(key: string, slot: number, figures: readonly number[]): void {
    if (!figures.some(Boolean) || (key !== ALL_APPS && !this.rings.has(key) && this.rings.size > MOST_APPS)) return;
    const values = this.rings.get(key)?.values ?? new Float32Array(SAMPLES * WIDTH);
    this.rings.set(key, { values, usedAt: this.count });
    for (const [index, figure] of figures.entries()) {
      const before = values[slot * WIDTH + index] ?? 0;
      values[slot * WIDTH + index] = index === 0 ? before + figure : Math.max(before, figure);
    }
  }

  private clear(slot: number): void {
    this.seconds[slot] = 0;
    for (const [key, { values, usedAt }] of this.rings) {
      if (this.count - usedAt >= SAMPLES) this.rings.delete(key);
      else values.fill(0, slot * WIDTH, (slot + 1) * WIDTH);
    }
    const existing = slot === 0 && this.counted.size > 0 ? new Set(this.allApps().map(keyOf)) : undefined;
    for (const key of existing ? this.counted.keys() : []) if (!existing?.has(key)) this.counted.delete(key);
  }
}
