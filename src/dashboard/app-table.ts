import { type App, keyOf } from './api.js';
import { make, setText } from './dom.js';
import { formatDuration, formatNumber, formatTime } from './format.js';

const COLUMNS: readonly (readonly [heading: string, className: string, read: (app: App) => string])[] = [
  ['State', 'state', (app) => app.state],
  ['Ready', 'number', ({ replicas }) => `${replicas.ready}/${replicas.desired}`],
  ['Average req/s', 'number', (app) => formatNumber(app.requestRate)],
  ['In flight', 'number', (app) => String(app.inFlight)],
  ['Held', 'number', (app) => String(app.held)],
  ['Last wake', 'number', (app) => (app.lastWakeMs === undefined ? '' : formatDuration(lastWakeMsOf(app)))],
  ['Why', 'why', whyOf],
];
const WITH_PROBLEMS = 'With a problem';

/** It begins with what is wrong. */
export function whyOf({ reason, problem, nextWakeAt }: App): string {
  const rest = problem === undefined ? reason : reason.replace(problem, '').replace(/^; |; $/g, '');
  return [problem, rest, nextWakeAt && `wakes at ${formatTime(nextWakeAt)}`].filter(Boolean).join('; ');
}

/** Apps with a problem come first. */
export function compareApps(a: App, b: App): number {
  return (
    Number(b.problem !== undefined) - Number(a.problem !== undefined) ||
    compareText(a.namespace, b.namespace) ||
    compareText(a.name, b.name)
  );
}

function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

/** In a cluster, `lastWakeMs` is only as exact as the controller's tick. */
function lastWakeMsOf({ lastWakeMs = 0, lastWakePhases = {} }: App): number {
  const timedMs = Object.values(lastWakePhases).reduce((sum, ms) => sum + ms, 0);
  return timedMs > 0 && Math.abs(timedMs - lastWakeMs) < 2000 ? timedMs : lastWakeMs;
}

/** The apps' rows, under a row for each namespace. They are updated in place, so that the keyboard's focus stays where it is. */
export class AppTable {
  /** By the app's key, or by the namespace. */
  private rows = new Map<string, HTMLTableRowElement>();
  private readonly body: HTMLTableSectionElement;

  constructor(table: HTMLTableElement) {
    const headings = COLUMNS.map(([heading, className]) => make('th', className, heading));
    table.createTHead().append(make('tr', '', make('th', '', 'App'), ...headings));
    this.body = table.createTBody();
  }

  /** `shown` is in order. A namespace's count is of all its apps, shown or not. */
  show(shown: readonly App[], chosen: string, all: readonly App[]): void {
    const before = this.rows;
    const byNamespace = Map.groupBy(all, ({ namespace }) => namespace);
    this.rows = new Map();
    for (const app of shown) {
      const group = app.problem === undefined ? app.namespace : WITH_PROBLEMS;
      if (byNamespace.size > 1 && !this.rows.has(group))
        this.rows.set(group, fillGroup(before.get(group) ?? newGroupRow(group), byNamespace.get(group)));
      const row = before.get(keyOf(app)) ?? newRow(keyOf(app));
      this.rows.set(keyOf(app), row);
      row.dataset.state = app.state;
      row.classList.toggle('troubled', app.problem !== undefined);
      row.ariaCurrent = String(keyOf(app) === chosen);
      for (const [column, [, , read]] of COLUMNS.entries()) setText(row.cells[column + 1], read(app));
    }
    for (const [key, row] of before) if (!this.rows.has(key)) row.remove();
    for (const [position, row] of [...this.rows.values()].entries())
      if (this.body.rows[position] !== row) this.body.insertBefore(row, this.body.rows[position] ?? null);
  }
}

function newGroupRow(namespace: string): HTMLTableRowElement {
  return make('tr', 'namespace', make('th', '', namespace), Object.assign(make('td'), { colSpan: COLUMNS.length }));
}

function fillGroup(row: HTMLTableRowElement, apps: readonly App[] | undefined): HTMLTableRowElement {
  setText(
    row.cells[1],
    apps ? `${apps.filter(({ state }) => state === 'asleep').length} of ${apps.length} asleep` : '',
  );
  return row;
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
