import { type App, keyOf } from './api.js';
import { formatNumber, formatSavings, formatTime, make, setText } from './dom.js';

const COLUMNS: readonly (readonly [heading: string, className: string, read: (app: App) => string])[] = [
  ['State', 'state', (app) => app.state],
  ['Ready', 'number', ({ replicas }) => `${replicas.ready}/${replicas.desired}`],
  ['Req/s', 'number', (app) => formatNumber(app.requestRate)],
  ['In flight', 'number', (app) => formatNumber(app.concurrency)],
  ['Held', 'number', (app) => String(app.held)],
  ['Last wake', 'number', ({ lastWakeMs }) => (lastWakeMs === undefined ? '' : `${formatNumber(lastWakeMs / 1000)} s`)],
  ['Next wake', 'number', ({ nextWakeAt }) => (nextWakeAt ? formatTime(nextWakeAt) : '')],
  ['Saved', 'number', ({ cost }) => (cost ? formatSavings(cost.replicaHoursSaved, cost.moneySaved) : '')],
  ['Why', 'why', ({ reason, problem }) => (problem && !reason.includes(problem) ? `${reason}; ${problem}` : reason)],
];

/** The apps' rows. They are updated in place, so that the keyboard's focus stays where it is. */
export class AppTable {
  private rows = new Map<string, HTMLTableRowElement>();
  private readonly body: HTMLTableSectionElement;

  constructor(table: HTMLTableElement) {
    const headings = COLUMNS.map(([heading, className]) => make('th', className, heading));
    table.createTHead().append(make('tr', '', make('th', '', 'App'), ...headings));
    this.body = table.createTBody();
  }

  show(apps: readonly App[], chosen: string): void {
    const before = this.rows;
    this.rows = new Map(apps.map((app) => [keyOf(app), before.get(keyOf(app)) ?? newRow(keyOf(app))]));
    for (const [key, row] of before) if (!this.rows.has(key)) row.remove();
    for (const [position, app] of apps.entries()) {
      const row = this.rows.get(keyOf(app));
      if (!row) continue;
      if (this.body.rows[position] !== row) this.body.insertBefore(row, this.body.rows[position] ?? null);
      row.dataset.state = app.state;
      row.classList.toggle('troubled', app.problem !== undefined);
      row.ariaCurrent = String(keyOf(app) === chosen);
      for (const [column, [, , read]] of COLUMNS.entries()) setText(row.cells[column + 1], read(app));
    }
  }
}

function newRow(key: string): HTMLTableRowElement {
  const link = Object.assign(make('a', '', key), { href: `#${encodeURIComponent(key)}` });
  const cells = COLUMNS.map(([heading, className]) => {
    const cell = make('td', className);
    cell.dataset.heading = heading;
    return cell;
  });
  return make('tr', '', Object.assign(make('th', '', link), { scope: 'row' }), ...cells);
}
