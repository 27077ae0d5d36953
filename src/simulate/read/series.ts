import { UserError } from '../../support/errors.js';
import { formatDuration } from '../../support/text.js';
import type { Trace } from '../trace.js';
import type { ValueKind } from './choices.js';

export interface Series {
  readonly app: string;
  readonly samples: [at: number, value: number][];
}

/** Figures over time, as a monitoring system or a spreadsheet exports them. */
export interface Export {
  readonly format: string;
  readonly appIs: string;
  readonly series: readonly Series[];
  /** What its names and units say that the figures are, and what its kind of file makes likely. */
  readonly stated: ValueKind | undefined;
  readonly likely?: ValueKind | undefined;
}

const MEANINGS: Readonly<Record<ValueKind, string>> = {
  requests: 'requests',
  counts: 'counts of requests',
  rates: 'requests a second',
  'rates-per-minute': 'requests a minute',
  counters: 'counters that only grow',
};
const CHOICE = '--values counts, rates (a second), rates-per-minute or counters';
const APP_LABELS = [
  'app',
  'exported_service',
  'destination_service_name',
  'destination_service',
  'service',
  'deployment',
  'ingress',
  'host',
  'backend',
  'proxy',
  'job',
];
/** Series that differ only in these are parts of one app's traffic. */
const PART_LABELS = new Set([
  '__name__',
  'code',
  'status',
  'method',
  'protocol',
  'response_code',
  'le',
  'pod',
  'instance',
]);
const MOST_A_SECOND = 2_000_000;

/** What a column's name, a query or a unit says of its figures. */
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

export function appOfLabels(labels: Readonly<Record<string, string>>): string | undefined {
  const named = APP_LABELS.map((label) => labels[label]).find(Boolean);
  const namespace = labels.exported_namespace ?? labels.destination_service_namespace ?? labels.namespace;
  if (named) return namespace ? `${namespace}/${named}` : named;
  return (
    Object.entries(labels)
      .flatMap(([label, value]) => (PART_LABELS.has(label) ? [] : [value]))
      .join('/') || undefined
  );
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

function guessKind({ series, likely }: Export): ValueKind {
  const values = series.flatMap(({ samples }) => samples.map(([, value]) => value));
  const steps = series.flatMap(({ samples }) =>
    samples.slice(1).map(([, value], index) => value - (samples[index]?.[1] ?? 0)),
  );
  const [rises, falls] = [steps.filter((step) => step > 0).length, steps.filter((step) => step < 0).length];
  const mayBeCounters = values.every(Number.isInteger) && rises >= 3 && falls * 10 <= rises;
  const kind = mayBeCounters ? undefined : (likely ?? (values.every(Number.isInteger) ? undefined : 'rates'));
  if (kind) return kind;
  throw new UserError(
    `it has figures over time, and does not say what they are; add ${CHOICE}, or --values requests if each row is one`,
  );
}

/** Adds the figures to the trace as requests. Returns what they were taken for. */
export function addExport(
  trace: Trace,
  figures: Export,
  asked: ValueKind | undefined,
  warn: (text: string) => void,
): string {
  const { series, stated } = figures;
  for (const { samples } of series) samples.sort(([a], [b]) => a - b);
  const kind = asked ?? stated ?? guessKind(figures);
  if (!asked && !stated)
    warn(`its figures are taken for ${MEANINGS[kind]}, which it does not say; if they are not, add ${CHOICE}`);
  const stepMs = stepOf(series);
  if (stepMs > 60_000)
    warn(
      `it does not say when requests came within each ${formatDuration(stepMs)}; they are spread evenly, so cold starts are a rough guess`,
    );
  const perValue = kind === 'rates' ? stepMs / 1000 : kind === 'rates-per-minute' ? stepMs / 60_000 : 1;
  for (const { app: name, samples } of series) {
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
  return `${figures.format}, as ${MEANINGS[kind]} in steps of ${formatDuration(stepMs)}; ${figures.appIs}`;
}
