import type { ValueKind } from './choices.js';
import { isEmptyCell, parseFigure } from './csv.js';
import { kindNamedIn } from './series.js';
import { TOTAL } from './table.js';
import type { TimedHeader } from './table-header.js';

export interface Sample {
  readonly rows: readonly (readonly string[])[];
  readonly times: readonly number[];
}

export interface FigureColumns {
  /** None if each row is a request. */
  readonly used: readonly number[];
  /** Those with numbers that the user may have meant. */
  readonly unused: readonly number[];
}

export const PLAIN_VALUE = /^(?:value|sum|total|n)$/i;
/** Names that end so describe one request. */
const OF_A_REQUEST =
  /(?:^|[^a-z])(?:status|code|bytes|size|length|duration|latency|taken|time|ms|tokens|id|port|user|sent)\)?$|bytes|tokens|retry/;

/** Which columns of a table say how many requests there were. */
export function figureColumnsOf(
  header: TimedHeader,
  { rows, times }: Sample,
  asked: ValueKind | undefined,
): FigureColumns {
  const { names, delimiter, maker, time, app, host, namespace, method, target } = header;
  if (asked === 'requests' || maker === 'W3C') return { used: [], unused: [] };
  const nameOf = (column: number): string => names[column] ?? '';
  const numeric = [...names.keys()].filter((column) => {
    const cells = rows.map((row) => row[column] ?? '').filter((cell) => !isEmptyCell(cell));
    const figures = cells.filter((cell) => parseFigure(cell, delimiter) !== undefined);
    return nameOf(column) && ![...time, app, host, namespace].includes(column) && figures.length > cells.length / 2;
  });
  const parts = numeric.length > 1 ? numeric.filter((column) => !TOTAL.test(nameOf(column))) : numeric;
  const plausible = parts.filter(
    (column) =>
      !OF_A_REQUEST.test(
        nameOf(column)
          .replace(/([a-z])([A-Z])/g, '$1 $2')
          .toLowerCase(),
      ),
  );
  const named = plausible.filter((column) => kindNamedIn(nameOf(column)) !== undefined);
  const isSampled = Math.max(method, target) < 0 && (maker === 'CloudWatch' || isOnAGrid(times));
  if (!(asked || (plausible.length > 0 && (named.length > 0 || isSampled)))) return { used: [], unused: plausible };
  // Beside a column of apps there is one of requests, and the others say something else.
  const isLong = Math.max(app, host) >= 0 || (named.length === 1 && !maker);
  const likeliest = [...named, ...numeric.filter((column) => PLAIN_VALUE.test(nameOf(column))), ...plausible, ...parts];
  const used = isLong ? likeliest.slice(0, 1) : maker || asked ? parts : plausible;
  return { used, unused: (isLong ? plausible : parts).filter((column) => !used.includes(column)) };
}

/** Whether the times are evenly spaced, perhaps with rows left out, as samples are. */
function isOnAGrid(times: readonly number[]): boolean {
  const distinct = [...new Set(times)].sort((a, b) => a - b);
  const seconds = distinct.slice(1).map((at, index) => Math.round((at - (distinct[index] ?? 0)) / 1000));
  const step = Math.min(...seconds);
  const isEven = step >= 1 && seconds.filter((distance) => distance === step).length > seconds.length * 0.8;
  return seconds.length > 0 && (isEven || (step >= 5 && seconds.every((distance) => distance % step === 0)));
}
