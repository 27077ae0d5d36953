/** A time with no request. Times are milliseconds since the epoch. */
export interface Gap {
  readonly endedAt: number;
  readonly ms: number;
}

/** Gaps, oldest first. */
interface GapLists {
  readonly ends: readonly number[];
  readonly lengths: readonly number[];
  readonly bins: readonly number[];
}

/** Shorter pauses are part of being busy. An app stays awake at least this long. */
export const SHORTEST_GAP_MS = 30_000;
export const RECENT_GAPS = 128;

const DAY_MS = 86_400_000;
/** Lengths are told apart in steps of this ratio, up to four days. */
const STEP = 1.015;
export const BINS = Math.ceil(Math.log((4 * DAY_MS) / SHORTEST_GAP_MS) / Math.log(STEP));
export const EDGES = Float64Array.from({ length: BINS + 1 }, (_, bin) => SHORTEST_GAP_MS * STEP ** bin);
export const WIDTHS = EDGES.map((edge) => edge * (STEP - 1));
/** One array serves every forecast, as a simulation makes millions. */
const CHANCES = new Float64Array(BINS + 1);
/** How fast trust moves to the hunches that are right, and the least that each keeps. */
const LEARNING_RATE = 0.03;
const LEAST_TRUST = 0.002;

/** Lengths that the next gap may have, as bins, with weights. */
class Guesses {
  readonly bins: number[] = [];
  readonly weights: number[] = [];
  total = 0;

  add(bin: number, weight: number): void {
    // A steady rhythm repeats one length, so the lists stay short.
    const at = this.bins.indexOf(bin);
    if (at >= 0) this.weights[at] = (this.weights[at] ?? 0) + weight;
    else {
      this.bins.push(bin);
      this.weights.push(weight);
    }
    this.total += weight;
  }
}

type Basis = 'anything' | 'recent' | 'latest' | 'sequel' | 'mood' | 'clock';

/** Each hunch takes one kind of guess, and blurs it by so many bins to either side. Their order is stored. */
const HUNCHES: readonly (readonly [Basis, number])[] = [
  ['anything', BINS],
  ['recent', 1],
  ['recent', 8],
  ['recent', 50],
  ['latest', 2],
  ['sequel', 1],
  ['mood', 40],
  ['clock', 1],
  ['clock', 6],
];

export const EVEN_TRUST: readonly number[] = HUNCHES.map(() => 1 / HUNCHES.length);

/** The trust in the hunches that expect no particular length. */
export function vagueShareOf(trust: readonly number[]): number {
  return HUNCHES.reduce((sum, [, blur], index) => sum + (blur > 8 ? (trust[index] ?? 0) : 0), 0);
}

export function binOf(ms: number): number {
  return Math.max(0, Math.min(BINS - 1, Math.floor(Math.log(ms / SHORTEST_GAP_MS) / Math.log(STEP)))) | 0;
}

/** How long the gap that began at `startedAt` may last: a blend of hunches, each trusted as far as it has been right. */
export class GapForecast {
  private readonly guesses: Readonly<Record<Basis, Guesses>>;

  constructor(gaps: GapLists, startedAt: number) {
    this.guesses = Object.assign(guessFromLengths(gaps.bins), { clock: guessFromClock(gaps, startedAt) });
  }

  /** The chance that the gap ends in each bin, up to a factor. It holds until the next call on any forecast. */
  chances(trusts: readonly number[]): Float64Array {
    // First, how the chance changes from one bin to the next.
    const steps = CHANCES.fill(0);
    for (const [index, [basis, blur]] of HUNCHES.entries()) {
      const { bins, weights, total } = this.guesses[basis];
      if (total === 0) continue;
      const share = (trusts[index] ?? 0) / total;
      for (let guess = 0; guess < bins.length; guess++) {
        const from = Math.max(0, (bins[guess] ?? 0) - blur);
        const to = Math.min(BINS, (bins[guess] ?? 0) + blur + 1);
        const chance = (share * (weights[guess] ?? 0)) / (to - from);
        steps[from] = (steps[from] ?? 0) + chance;
        steps[to] = (steps[to] ?? 0) - chance;
      }
    }
    for (let bin = 0, chance = 0; bin < BINS; bin++) {
      chance += steps[bin] ?? 0;
      steps[bin] = chance;
    }
    return steps;
  }

  /**
   * Once the gap's length is known: the chance that was given to that millisecond, and the new trust in each hunch.
   * A hunch that had no guess keeps its own.
   */
  verdictOn(trusts: readonly number[], bin: number, gapsSeen: number): { density: number; trust: number[] } {
    const credits = HUNCHES.map(
      ([basis, blur], index) => (trusts[index] ?? 0) * chanceOf(this.guesses[basis], blur, bin),
    );
    const hasGuessed = HUNCHES.map(([basis]) => this.guesses[basis].total > 0);
    const staked = trusts.reduce((sum, trust, index) => sum + (hasGuessed[index] ? trust : 0), 0);
    const earned = credits.reduce((sum, credit) => sum + credit, 0);
    const rate = Math.max(LEARNING_RATE, 1 / (gapsSeen + 2));
    const next = trusts.map((trust, index) =>
      Math.max(
        LEAST_TRUST,
        hasGuessed[index] ? trust + rate * (((credits[index] ?? 0) / earned) * staked - trust) : trust,
      ),
    );
    const sum = next.reduce((all, trust) => all + trust, 0);
    const density = earned / staked / (WIDTHS[bin] ?? 1);
    return { density, trust: next.map((trust) => trust / sum) };
  }
}

function chanceOf({ bins, weights, total }: Guesses, blur: number, bin: number): number {
  let chance = 0;
  for (let guess = 0; guess < bins.length; guess++) {
    const at = bins[guess] ?? 0;
    if (Math.abs(at - bin) <= blur)
      chance += (weights[guess] ?? 0) / (Math.min(BINS, at + blur + 1) - Math.max(0, at - blur));
  }
  return total > 0 ? chance / total : 0;
}

/** `sequel` is what followed the same gaps as the last ones, and `mood` what followed gaps of about their size. */
function guessFromLengths(bins: readonly number[]): Record<Exclude<Basis, 'clock'>, Guesses> {
  const [anything, recent, latest, sequel, mood] = [
    new Guesses(),
    new Guesses(),
    new Guesses(),
    new Guesses(),
    new Guesses(),
  ];
  const count = bins.length;
  const [last = Number.NaN, beforeLast = Number.NaN] = [bins[count - 1], bins[count - 2]];
  anything.add(0, 1);
  for (let index = Math.max(0, count - RECENT_GAPS); index < count; index++) {
    const bin = bins[index] ?? 0;
    const age = count - 1 - index;
    const weight = 1 / (1 + age / (RECENT_GAPS / 4));
    const distance = index > 0 ? Math.abs((bins[index - 1] ?? 0) - last) : Number.NaN;
    recent.add(bin, weight);
    if (age < 3) latest.add(bin, 1);
    if (distance <= 2)
      sequel.add(bin, index > 1 && Math.abs((bins[index - 2] ?? 0) - beforeLast) <= 2 ? 4 * weight : weight);
    if (distance <= 50) mood.add(bin, weight);
  }
  return { anything, recent, latest, sequel, mood };
}

/** On each earlier day that is remembered, how long it was from this time of day to the next request. */
function guessFromClock({ ends, lengths }: GapLists, startedAt: number): Guesses {
  const guesses = new Guesses();
  for (let index = 0; index < ends.length; index++) {
    const endedAt = ends[index] ?? 0;
    const ms = lengths[index] ?? 0;
    const days = Math.max(1, Math.ceil((startedAt + SHORTEST_GAP_MS - endedAt) / DAY_MS));
    const waitMs = endedAt + days * DAY_MS - startedAt;
    if (waitMs <= ms * 1.15 && days <= 8) guesses.add(binOf(waitMs), days === 7 ? 1 : 1 / Math.sqrt(days));
  }
  return guesses;
}
