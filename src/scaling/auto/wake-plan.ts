import { BINS, EDGES, SHORTEST_GAP_MS, WIDTHS } from './gap-forecast.js';

/** A stretch of an idle time, counted from its start. */
export interface Span {
  readonly from: number;
  readonly to: number;
}

/** In idle replica time. */
export interface Prices {
  readonly coldStartMs: number;
  readonly startMs: number;
}

const STAYS = 1;
const WAKES = 2;
/** For each bin, whether an app that is awake stays so, and whether one that sleeps is woken. One array serves every plan. */
const CHOICES = new Uint8Array(BINS);

/**
 * When to be awake, given the chance that the gap ends in each bin, for the least expected cost. Being awake costs for as long as the
 * gap goes on, being asleep costs a cold start if it ends, and each start has a price. The choices are made from the last bin back.
 */
export function cheapestSpans(chances: Float64Array, { coldStartMs, startMs }: Prices): Span[] {
  let ifAwake = 0;
  let ifAsleep = 0;
  let later = chances[BINS - 1] ?? 0;
  for (let bin = BINS - 2; bin >= 0; bin--) {
    const chance = chances[bin] ?? 0;
    const awake = ifAwake + (later + chance / 2) * (WIDTHS[bin] ?? 0);
    const asleep = ifAsleep + chance * (coldStartMs + startMs);
    later += chance;
    const woken = awake + later * startMs;
    CHOICES[bin] = woken < asleep ? STAYS | WAKES : awake < asleep ? STAYS : 0;
    ifAwake = Math.min(awake, asleep);
    ifAsleep = Math.min(woken, asleep);
  }
  const spans = [{ from: 0, to: SHORTEST_GAP_MS }];
  for (let bin = 0, open = spans[0]; bin < BINS - 1; bin++) {
    if (!((CHOICES[bin] ?? 0) & (open ? STAYS : WAKES))) open = undefined;
    else if (open) open.to = EDGES[bin + 1] ?? 0;
    else {
      open = { from: EDGES[bin] ?? 0, to: EDGES[bin + 1] ?? 0 };
      spans.push(open);
    }
  }
  return spans;
}
