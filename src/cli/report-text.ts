import { FIGURES, type Figures, type Report } from '../status/index.js';
import { formatTime, printable } from '../support/text.js';
import { formatTable } from './table.js';

const HEADINGS: Readonly<Record<keyof Figures, string>> = {
  replicaHoursUsed: 'REPLICA-H USED',
  replicaHoursSaved: 'SAVED',
  coreHoursUsed: 'CORE-H USED',
  coreHoursSaved: 'SAVED',
  gibHoursUsed: 'GIB-H USED',
  gibHoursSaved: 'SAVED',
  moneyUsed: 'MONEY USED',
  moneySaved: 'SAVED',
  coldStarts: 'COLD STARTS',
};
const COLUMNS = FIGURES.keyof().options;

export function reportTable({ since, until, by, rows, total }: Report): string {
  if (since === undefined || until === undefined) return 'Nothing was recorded in that period.';
  const columns = COLUMNS.filter((column) => total[column] !== undefined);
  // A new installation's figures are small.
  const digits = (total.replicaHoursUsed ?? 0) + (total.replicaHoursSaved ?? 0) < 10 ? 4 : 2;
  const cell = (value: number | undefined, column: string): string =>
    value?.toFixed(column === 'coldStarts' ? 0 : digits) ?? '-';
  const lines = [...rows, { ...total, name: 'TOTAL' }].map((row) => [
    row.name || '(none)',
    ...columns.map((column) => cell(row[column], column)),
  ]);
  const table = formatTable([[by.toUpperCase(), ...columns.map((column) => HEADINGS[column])], ...lines]);
  return `From ${formatTime(since)} to ${formatTime(until)}. What is saved is measured against never sleeping.\n\n${table}`;
}

/** It has no row of totals, which would be counted twice in a sum. */
export function reportCsv({ since = '', until = '', by, rows }: Report): string {
  const lines = rows.map((row) => [csvText(row.name), since, until, ...COLUMNS.map((column) => row[column] ?? '')]);
  return [[csvText(by), 'since', 'until', ...COLUMNS], ...lines].map((line) => line.join(',')).join('\n');
}

/** A spreadsheet would take some texts for a formula, or for a number or a date. */
function csvText(text: string): string {
  return `"${printable(text)
    .replace(/^(?=\s*[=+\-@\d])/, "'")
    .replaceAll('"', '""')}"`;
}
