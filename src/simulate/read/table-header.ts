import { cellsOf, delimiterOf } from './csv.js';
import { CLOCK, isSerialDate } from './table-clock.js';
import { parseTime } from './timestamps.js';

/** The columns of a table with a time in each row. One that it lacks is -1. */
export interface TimedHeader {
  readonly form: 'timed';
  readonly delimiter: string;
  readonly names: readonly string[];
  /** The time, after the date if that has a column of its own. */
  readonly time: readonly number[];
  readonly app: number;
  readonly namespace: number;
  readonly host: number;
  readonly method: number;
  readonly target: number;
  readonly agent: number;
  readonly maker: 'Grafana' | 'CloudWatch' | 'W3C' | undefined;
}

/** The columns of a table with an app in each row. */
export interface AcrossHeader {
  readonly form: 'across';
  readonly delimiter: string;
  readonly names: readonly string[];
  readonly app: number;
  readonly times: readonly { readonly column: number; readonly at: number }[];
  /** The columns are numbered minutes, and not dates. */
  readonly isNumbered: boolean;
}

// Minutes are numbered from 1, with no date. They are laid from midnight UTC on a Monday.
const FIRST_MINUTE_AT = Date.UTC(2024, 0, 1);
const TIME = [
  'timestamp',
  'time',
  'datetime',
  'starttime',
  'date',
  'timegenerated',
  'eventtime',
  'createdat',
  'ts',
  'minute',
  'hour',
  'period',
  'bin1m',
];
const DATE = ['date', 'day', 'datum', 'fecha', 'data', 'tag', 'jour'];
const APP = [
  'app',
  'cloudrolename',
  'approlename',
  'name',
  'service',
  'hashfunction',
  'function',
  'application',
  'appname',
  'servicename',
  'resourcelabelsservicename',
  'ingress',
  'deployment',
  'backend',
  'metric',
  'series',
];
const HOST = ['originalhost', 'host', 'xhostheader', 'cshost', 'hostname', 'vhost', 'domain', 'authority', 'site'];
const METHOD = ['method', 'csmethod', 'httpmethod', 'httprequestrequestmethod'];
const TARGET = ['path', 'uri', 'url', 'csuristem', 'requesturi', 'requesturl', 'httprequestrequesturl'];
const AGENT = ['useragent', 'csuseragent', 'httpuseragent', 'httprequestuseragent'];
/** CloudWatch's download describes its columns in rows of these names, and then in one named Label. */
export const CLOUDWATCH_PREAMBLE = /^"?(?:Id|StatusCode|Messages|Full label)"?,/;

/** `Time (UTC)`, `@timestamp` and `start_time` are found by their letters. */
function fold(name: string): string {
  return name
    .slice(0, 200)
    .toLowerCase()
    .replace(/[([](?:utc|gmt|local|m?s)[^)\]]*[)\]]|[ _]utc$|_[sd]$/, '')
    .replace(/[^a-z0-9]/g, '');
}

/** For a header in another language: the column of the first row that has a time, after that of its date if it has none. */
function timeColumnsIn(names: readonly string[], cells: readonly string[]): number[] {
  const isTime = (cell: string): boolean =>
    /\d:\d/.test(cell)
      ? parseTime(cell) !== undefined || parseTime(cell, true) !== undefined
      : /^1\d{9}(\d{3}|\.\d+)?$/.test(cell);
  const isDate = (cell: string): boolean => isTime(`${cell} 0:00`) || isSerialDate(cell);
  // A table with no header has rows that look alike.
  if (names.length !== cells.length || names.some((name) => isTime(name) || isDate(name))) return [];
  const [whole, date, clock] = [
    cells.findIndex(isTime),
    cells.findIndex(isDate),
    cells.findIndex((cell) => CLOCK.test(cell)),
  ];
  if (whole >= 0) return [whole];
  if (date >= 0 && clock >= 0) return [date, clock];
  return date >= 0 && /[.,]\d{5}/.test(cells[date] ?? '') ? [date] : [];
}

/** Undefined if the line is the header of neither form. With `firstRow`, that shows where the times are. */
export function headerOf(line: string, firstRow?: string): TimedHeader | AcrossHeader | undefined {
  const isW3c = line.startsWith('#Fields:');
  const delimiter = isW3c ? ' ' : delimiterOf(line);
  const names = isW3c ? line.trim().split(/\s+/).slice(1) : cellsOf(line.normalize('NFKC'), delimiter);
  const folded = names.map(fold);
  const find = (wanted: readonly string[]): number =>
    wanted.map((name) => folded.indexOf(name)).find((column) => column >= 0) ?? -1;
  const [app, host] = [find(APP), find(HOST)];
  const isCloudWatch = names[0] === 'Label' && !names.slice(1).every(isMinute);
  const shown = firstRow === undefined ? [] : timeColumnsIn(names, cellsOf(firstRow, delimiter));
  const time = isCloudWatch ? 0 : (shown.at(-1) ?? find(TIME));
  if (time >= 0) {
    const date = shown[0] ?? find(DATE);
    const maker = isW3c ? 'W3C' : isCloudWatch ? 'CloudWatch' : line.startsWith('"Time"') ? 'Grafana' : undefined;
    const others = {
      app,
      host,
      namespace: find(['namespace']),
      method: find(METHOD),
      target: find(TARGET),
      agent: find(AGENT),
    };
    return {
      form: 'timed',
      delimiter,
      names,
      maker,
      time: date >= 0 && date !== time ? [date, time] : [time],
      ...others,
    };
  }
  const isNumbered = names.some(isMinute);
  const times = names.flatMap((name, column) => {
    const at = isNumbered
      ? isMinute(name)
        ? FIRST_MINUTE_AT + (Number(name) - 1) * 60_000
        : undefined
      : parseTime(name);
    return at === undefined ? [] : [{ column, at }];
  });
  if (times.length < 2 || !times.every(({ at }, index) => at > (times[index - 1]?.at ?? -1))) return undefined;
  const named = [app, host, names.findIndex((_, column) => !times.some((one) => one.column === column))];
  return { form: 'across', delimiter, names, app: named.find((column) => column >= 0) ?? -1, times, isNumbered };
}

function isMinute(name: string): boolean {
  return /^\d/.test(name) && Number.isInteger(Number(name)) && Number(name) < 1e7;
}
