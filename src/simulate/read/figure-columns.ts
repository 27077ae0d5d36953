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
  /** In a table that names no app, a column of text that might. */
  readonly unusedText?: number | undefined;
}

export const PLAIN_VALUE = /^(?:value|sum|total|n)$/i;
/** Names that end so describe one request. */
const OF_A_REQUEST =
  /(?:^|[^a-z])(?:status|code|bytes|size|length|duration|latency|taken|time|ms|tokens|id|port|user|sent)\)?$|bytes|tokens|retry/;

/** A series may be called `backend` or `site`. Its cells then show that it does not name apps. */
export function withoutFalseNames(header: TimedHeader, rows: Sample['rows']): TimedHeader {
  const checked = (column: number): number => {
    const cells = rows.map((row) => row[column] ?? '').filter((cell) => !isEmptyCell(cell));
    const isFigure = (cell: string): boolean => parseFigure(cell, header.delimiter) !== undefined;
    // Apps may have numbers for names, but not fractions or units.
    return cells.every(isFigure) && (header.maker === 'Grafana' || cells.some((cell) => /\D/.test(cell))) ? -1 : column;
  };
  return { ...header, app: checked(header.app), host: checked(header.host) };
}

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
    const metrics = cells.filter((cell) => parseFigure(cell, delimiter) !== undefined);
    return nameOf(column) && ![...time, app, host, namespace].includes(column) && metrics.length > cells.length / 2;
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
  const isAppNamed = Math.max(app, host) >= 0;
  const mayBeSampled =
    Math.max(method, target) < 0 && (!isAppNamed || plausible.some((column) => PLAIN_VALUE.test(nameOf(column))));
  const isSampled = mayBeSampled && (maker === 'CloudWatch' || isOnAGrid(times));
  const taken = [...numeric, ...time, method, target, header.agent];
  const isVaryingText = (column: number): boolean =>
    !taken.includes(column) && rows.some((row) => row[column] !== rows[0]?.[column]);
  const unusedText = isAppNamed ? undefined : [...names.keys()].find(isVaryingText);
  // Whole numbers with no unit could be anything, and the first release took each such row for one request.
  const isTelling = (cell: string): boolean =>
    !Number.isInteger(parseFigure(cell, delimiter) ?? 0) || /[a-z/]{3,}$/i.test(cell);
  const mayBeMetrics =
    isSampled &&
    (maker !== undefined ||
      plausible.some((column) => rows.some((row) => !isEmptyCell(row[column] ?? '') && isTelling(row[column] ?? ''))));
  if (!(asked || (plausible.length > 0 && (named.length > 0 || mayBeMetrics))))
    return { used: [], unused: plausible, unusedText };
  // Beside a column of apps there is one of requests, and the others say something else.
  const isLong = isAppNamed || (named.length === 1 && !maker);
  const likeliest = [...named, ...numeric.filter((column) => PLAIN_VALUE.test(nameOf(column))), ...plausible, ...parts];
  const used = isLong ? likeliest.slice(0, 1) : maker || asked ? parts : plausible;
  return { used, unused: (isLong ? plausible : parts).filter((column) => !used.includes(column)), unusedText };
}

/** Whether the times are evenly spaced, perhaps with rows left out, as samples are. */
function isOnAGrid(times: readonly number[]): boolean {
  const distinct = [...new Set(times)].sort((a, b) => a - b);
  const seconds = distinct.slice(1).map((at, index) => Math.round((at - (distinct[index] ?? 0)) / 1000));
  const step = Math.min(...seconds);
  const isEven = step >= 1 && seconds.filter((distance) => distance === step).length > seconds.length * 0.8;
  return seconds.length > 0 && (isEven || (step >= 5 && seconds.every((distance) => distance % step === 0)));
}
