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

export function sumOf(apps: readonly App[], read: (app: App) => number | undefined): number {
  return apps.reduce((all, app) => all + (read(app) ?? 0), 0);
}

/** Empty where no requests are known. */
export function requestsSavedOf(apps: readonly App[]): string {
  const [cores, gib] = [
    sumOf(apps, ({ cost }) => cost?.coreHoursSaved),
    sumOf(apps, ({ cost }) => cost?.gibHoursSaved),
  ];
  return cores + gib > 0 ? `${formatNumber(cores)} core hours, ${formatNumber(gib)} GiB hours` : '';
}

export function savingsOf(apps: readonly App[]): string {
  const hasPrices = apps.some(({ cost }) => cost?.moneySaved !== undefined);
  return formatSavings(
    sumOf(apps, ({ cost }) => cost?.replicaHoursSaved),
    hasPrices ? sumOf(apps, ({ cost }) => cost?.moneySaved) : undefined,
  );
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

  /** `shown` is in order. A namespace's metrics are of all its apps, shown or not. */
  show(shown: readonly App[], chosen: string, all: readonly App[]): void {
    const before = this.rows;
    const byNamespace = Map.groupBy(all, ({ namespace }) => namespace);
    this.rows = new Map();
    for (const app of shown) {
      const { namespace } = app;
      if (byNamespace.size > 1 && !this.rows.has(namespace))
        this.rows.set(
          namespace,
          fillGroup(before.get(namespace) ?? newGroupRow(namespace), byNamespace.get(namespace) ?? []),
        );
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

function fillGroup(row: HTMLTableRowElement, apps: readonly App[]): HTMLTableRowElement {
  const asleep = apps.filter(({ state }) => state === 'asleep').length;
  setText(
    row.cells[1],
    [`${asleep} of ${apps.length} asleep`, `saved ${savingsOf(apps)}`, requestsSavedOf(apps)]
      .filter(Boolean)
      .join('; '),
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
