import type { Reading } from './access-logs.js';
import { parseTime } from './timestamps.js';

/** A row for each request. */
export interface RequestColumns {
  readonly form: 'requests';
  read(line: string): Reading;
}

/** A row for each app, with a count for each minute. */
export interface MinuteColumns {
  readonly form: 'minutes';
  /** When each column's minute begins, in order. */
  readonly starts: readonly number[];
  read(line: string): { name: string; counts: number[] } | undefined;
}

// Minutes are numbered from 1, with no date. They are laid from midnight UTC on a Monday.
const FIRST_MINUTE_AT = Date.UTC(2024, 0, 1);
const TIME_NAMES = ['timestamp', 'time', 'datetime', 'start_time', 'date'];
const APP_NAMES = ['app', 'name', 'service', 'host', 'hashfunction', 'function'];
const MOST_IN_A_MINUTE = 100_000_000;

/** Undefined if the line is not the header of either form. */
export function columnsOf(header: string): RequestColumns | MinuteColumns | undefined {
  const count = (mark: string): number => header.split(mark).length;
  const [delimiter = ','] = [',', ';', '\t'].sort((a, b) => count(b) - count(a));
  const names = cellsOf(header.normalize('NFKC'), delimiter).map((name) => name.toLowerCase());
  const find = (wanted: string[]): number =>
    wanted.map((name) => names.indexOf(name)).find((column) => column >= 0) ?? -1;
  const [timeColumn, appColumn] = [find(TIME_NAMES), find(APP_NAMES)];
  if (timeColumn >= 0) {
    const read = (line: string): Reading => {
      const cells = cellsOf(line, delimiter);
      const at = parseTime(cells[timeColumn] ?? '');
      if (at !== undefined) return { at, app: cells[appColumn] || undefined };
      // Files that were joined repeat their header.
      return cells[timeColumn]?.toLowerCase() === names[timeColumn] ? 'other' : undefined;
    };
    return { form: 'requests', read };
  }
  const minutes = names.flatMap((name, column) => (isMinute(name) ? [{ column, minute: Number(name) }] : []));
  const isRising = minutes.every(({ minute }, index) => minute > (minutes[index - 1]?.minute ?? -1));
  if (minutes.length < 2 || !isRising) return undefined;
  const nameColumn = appColumn >= 0 ? appColumn : names.findIndex((name) => !isMinute(name));
  return {
    form: 'minutes',
    starts: minutes.map(({ minute }) => FIRST_MINUTE_AT + (minute - 1) * 60_000),
    read(line) {
      const cells = cellsOf(line, delimiter);
      // A spreadsheet's own rows are no apps.
      if (cells.every((cell) => cell === '') || /^(total|sum)$/i.test(cells[nameColumn] ?? '')) return undefined;
      const counts = minutes.map(({ column }) => Number(cells[column]));
      const isWhole = counts.every((one) => Number.isInteger(one) && one >= 0 && one <= MOST_IN_A_MINUTE);
      return isWhole && line !== header && cells.slice(names.length).every((cell) => cell === '')
        ? { name: cells[nameColumn] ?? '', counts }
        : undefined;
    },
  };
}

function isMinute(name: string): boolean {
  return /^\d/.test(name) && Number.isInteger(Number(name)) && Number(name) < 1e7;
}

function cellsOf(line: string, delimiter: string): string[] {
  if (!line.includes('"')) return line.split(delimiter).map((cell) => cell.trim());
  const cell = new RegExp(` *(?:"((?:[^"]|"")*)" *|([^${delimiter}]*))${delimiter}`, 'gy');
  return [...(line + delimiter).matchAll(cell)].map(([, quoted, bare = '']) =>
    (quoted?.replaceAll('""', '"') ?? bare).trim(),
  );
}
