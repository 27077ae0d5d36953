import { binOf, type Gap, RECENT_GAPS } from './gap-forecast.js';

/** Beyond the recent gaps, this many long ones are kept, for a rhythm of days. */
const OLD_GAPS = 32;
const LONG_GAP_MS = 30 * 60_000;

/** The gaps that are remembered, oldest first. Each forecast reads them all, so they are kept as lists of numbers. */
export class GapLog {
  readonly ends: number[] = [];
  readonly lengths: number[] = [];
  readonly bins: number[] = [];

  constructor(gaps: readonly Gap[]) {
    for (const gap of gaps.slice(-(RECENT_GAPS + OLD_GAPS))) this.append(gap);
  }

  get count(): number {
    return this.bins.length;
  }

  get gaps(): Gap[] {
    return this.ends.map((endedAt, index) => ({ endedAt, ms: this.lengths[index] ?? 0 }));
  }

  add(gap: Gap): void {
    this.append(gap);
    const aged = this.count - 1 - RECENT_GAPS;
    const dropped = aged >= 0 && (this.lengths[aged] ?? 0) < LONG_GAP_MS ? aged : aged >= OLD_GAPS ? 0 : undefined;
    if (dropped !== undefined) for (const list of [this.ends, this.lengths, this.bins]) list.splice(dropped, 1);
  }

  private append({ endedAt, ms }: Gap): void {
    this.ends.push(endedAt);
    this.lengths.push(ms);
    this.bins.push(binOf(ms));
  }
}
