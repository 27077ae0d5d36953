import type { Report, Usage } from './api.js';
import { make, showIfChanged } from './dom.js';
import { formatHours, formatMoney } from './format.js';

const SHOWN_ROWS = 50;
const COLUMNS: readonly (readonly [heading: string, figure: keyof Usage, format: (value: number) => string])[] = [
  ['Replica time used', 'replicaHoursUsed', formatHours],
  ['Replica time saved', 'replicaHoursSaved', formatHours],
  ['Core time used', 'coreHoursUsed', formatHours],
  ['Core time saved', 'coreHoursSaved', formatHours],
  ['GiB time used', 'gibHoursUsed', formatHours],
  ['GiB time saved', 'gibHoursSaved', formatHours],
  ['Money used', 'moneyUsed', formatMoney],
  ['Money saved', 'moneySaved', formatMoney],
  ['Cold starts', 'coldStarts', String],
];

/** The rows that have saved most, and the total of all. */
export function showReport(table: HTMLTableElement, report: Report): void {
  showIfChanged(table, report, ({ by, rows, total }) => {
    const columns = COLUMNS.filter(([, figure]) => total[figure] !== undefined);
    const rowOf = (name: string, usage: Usage): Node => {
      const cells = columns.map(([heading, figure, format]) => {
        const value = usage[figure];
        const cell = make('td', 'number', value === undefined ? '' : format(value));
        cell.dataset.heading = heading;
        return cell;
      });
      return make('tr', '', Object.assign(make('th', '', name), { scope: 'row' }), ...cells);
    };
    const largest = rows
      .toSorted((a, b) => (b.replicaHoursSaved ?? 0) - (a.replicaHoursSaved ?? 0))
      .slice(0, SHOWN_ROWS);
    return [
      make(
        'thead',
        '',
        make('tr', '', make('th', '', by), ...columns.map(([heading]) => make('th', 'number', heading))),
      ),
      make(
        'tbody',
        '',
        ...largest.map((row) => rowOf(row.name || '(none)', row)),
        rowOf(rows.length > SHOWN_ROWS ? `Total of ${rows.length}` : 'Total', total),
      ),
    ];
  });
}
