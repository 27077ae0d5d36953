import { UserError } from '../../support/errors.js';
import { formatDuration } from '../../support/text.js';
import type { Trace } from '../trace.js';
import type { ValueKind } from './choices.js';
import { type Labels, nameSeries } from './labels.js';

export interface Series {
  readonly app: string;
  /** They name the app, if every series has some. */
  readonly labels?: Labels | undefined;
  readonly samples: [at: number, value: number][];
}

/** Metrics over time, as a monitoring system or a spreadsheet exports them. */
export interface Export {
  readonly format: string;
  readonly appIs: string;
  readonly series: readonly Series[];
  /** What its names and units say that the metrics are, and what its kind of file makes likely. */
  readonly stated: ValueKind | undefined;
  readonly likely?: ValueKind | undefined;
  /** The time that each count covers, where that is not the step. */
  readonly windowMs?: number | undefined;
}

const MEANINGS: Readonly<Record<ValueKind, string>> = {
  requests: 'requests',
  counts: 'counts of requests',
  rates: 'requests a second',
  'rates-per-minute': 'requests a minute',
  counters: 'counters that only grow',
};
const CHOICE = '--values counts, rates (a second), rates-per-minute or counters';
const MOST_A_SECOND = 2_000_000;

/** What a column's name, a query or a unit says of its metrics. */
export function kindNamedIn(text: string): ValueKind | undefined {
  const words = text.replace(/([a-z])([A-Z])/g, '$1 $2').toLowerCase();
  if (/\brpm\b|(?:per[ _]?|\/ ?)min|rate\(.*\* ?60\b/.test(words)) return 'rates-per-minute';
  if (/\bi?rate\(|(?:^|[ _(])(?:rate|[rq]ps|reqps|ops)(?:$|[ _)])|per[ _]?sec|\/ ?s(?:ec)?\b/.test(words))
    return 'rates';
  if (/^[\w:]+_total(?:$|\{)|requests(?:_total)?\{|__name__="\w+_total"/.test(words) && !/increase\(/.test(words))
    return 'counters';
  return /increase\(|(?:^|[ _(])(?:counts?|requests|hits|invocations|calls)(?:$|[ _):])/.test(words)
    ? 'counts'
    : undefined;
}

/** The short end of the usual distances between samples: rows with nothing to count are often left out. */
function stepOf(series: readonly Series[]): number {
  const distances = series.flatMap(({ samples }) =>
    samples.slice(1).map(([at], index) => at - (samples[index]?.[0] ?? at)),
  );
  const sorted = Float64Array.from(distances.filter((ms) => ms > 0)).sort();
  const step = sorted[Math.floor(sorted.length / 10)] ?? 60_000;
  return step > 5000 ? Math.round(step / 1000) * 1000 : step;
}

/** The samples are in order. Undefined if they could be several things. */
function guessKind({ series, likely }: Export): ValueKind | undefined {
  const values = series.flatMap(({ samples }) => samples.map(([, value]) => value));
  const steps = series.flatMap(({ samples }) =>
    samples.slice(1).map(([, value], index) => value - (samples[index]?.[1] ?? 0)),
  );
  const [rises, falls] = [steps.filter((step) => step > 0).length, steps.filter((step) => step < 0).length];
  const mayBeCounters = values.every(Number.isInteger) && rises >= 3 && falls * 10 <= rises;
  return mayBeCounters ? undefined : (likely ?? (values.every(Number.isInteger) ? undefined : 'rates'));
}

/** Adds the metrics to the trace as requests. Returns what they were taken for. */
export function addExport(
  trace: Trace,
  metrics: Export,
  asked: ValueKind | undefined,
  warn: (text: string) => void,
): string {
  const { series, windowMs } = metrics;
  const hasFractions = series.some(({ samples }) => samples.some(([, value]) => !Number.isInteger(value)));
  // A column that is named for requests, and has fractions, may well be their rate.
  const stated = metrics.stated === 'counts' && hasFractions && windowMs === undefined ? undefined : metrics.stated;
  const labelled = series.flatMap(({ labels }) => (labels ? [labels] : []));
  const naming = labelled.length === series.length ? nameSeries(labelled, series[0]?.app ?? '') : undefined;
  if (naming?.warning) warn(naming.warning);
  for (const { samples } of series) samples.sort(([a], [b]) => a - b);
  const kind = asked ?? stated ?? guessKind(metrics);
  if (!kind) {
    const cause = `it has values over time, and does not say what they are; add ${CHOICE}, or --values requests if each row is one`;
    throw new UserError(cause);
  }
  if (!asked && !stated)
    warn(`its values are taken for ${MEANINGS[kind]}, which it does not say; if they are not, add ${CHOICE}`);
  const stepMs = stepOf(series);
  if (stepMs > 60_000)
    warn(
      `it does not say when requests came within each ${formatDuration(stepMs)}; they are spread evenly, so cold starts are a rough guess`,
    );
  const perValue =
    kind === 'rates' ? stepMs / 1000 : kind === 'rates-per-minute' ? stepMs / 60_000 : stepMs / (windowMs ?? stepMs);
  for (const [row, { app: heading, samples }] of series.entries()) {
    const name = naming ? naming.names[row] : heading;
    if (name === undefined) continue;
    const app = trace.app(name, true);
    for (const [index, [at, value]] of samples.entries()) {
      const [before, had] = samples[index - 1] ?? [at, value];
      // A counter that falls has begun again at zero.
      const [from, ms, count] =
        kind === 'counters' ? [before, at - before, value < had ? value : value - had] : [at, stepMs, value * perValue];
      if (count * 1000 > MOST_A_SECOND * Math.max(ms, 1000))
        throw new UserError(`${value} is too large to be ${MEANINGS[kind]}`);
      app.addCount(from, ms, count);
      trace.cover(from, from + ms);
    }
  }
  return `${metrics.format}, as ${MEANINGS[kind]} in steps of ${formatDuration(stepMs)}; ${naming?.appIs ?? metrics.appIs}`;
}
