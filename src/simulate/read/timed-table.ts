import { parseDuration } from '../../settings/values.js';
import { quote } from '../../support/text.js';
import { cellsOf, isEmptyCell, parseFigure } from './csv.js';
import { type Format, hostName, splitRequest } from './entry.js';
import { figureColumnsOf, PLAIN_VALUE, withoutFalseNames } from './figure-columns.js';
import { kindNamedIn, type Series } from './series.js';
import { type Line, type Table, type TableOwner, TOTAL } from './table.js';
import { type Clock, clockFor, joinTime } from './table-clock.js';
import type { TimedHeader } from './table-header.js';

const SAMPLE_ROWS = 5000;

/** A time in each row. The first rows show whether a row is a request, or has metrics for a stretch of time. */
export class TimedTable implements Table {
  private readonly sample: Line[] = [];
  private clock: Clock | undefined;
  /** The columns with metrics; none if each row is a request. */
  private metrics: readonly number[] = [];
  private unit = '';
  private readonly series = new Map<string, Series>();
  private readonly format: Format;

  constructor(
    private header: TimedHeader,
    private readonly owner: TableOwner,
  ) {
    const name = header.maker === 'W3C' ? 'a W3C log, as of IIS or CloudFront' : 'a table with a request in each row';
    this.format = { name, backendIs: `column ${quote(header.names[header.app] ?? '')}`, prefersBackend: true };
  }

  take(line: Line): void {
    if (this.clock) this.read(line, this.clock);
    else if (this.sample.push(line) >= SAMPLE_ROWS) this.decide();
  }

  finish(): void {
    if (!this.clock) this.decide();
    const { names, maker, app, host } = this.header;
    if (this.series.size === 0) return;
    const kinds = new Set(this.metrics.map((column) => kindNamedIn(names[column] ?? '')));
    const named =
      Math.max(app, host) >= 0 ? `an app is its column ${quote(names[app >= 0 ? app : host] ?? '')}` : undefined;
    this.owner.onExport({
      format: maker ? `${maker}'s CSV` : 'a table of values over time',
      appIs:
        named ??
        (this.series.size > 1
          ? 'an app is a column'
          : `it is one app, ${quote([...this.series.values()][0]?.app ?? '')}`),
      series: [...this.series.values()],
      stated: kindNamedIn(this.unit.replace(/\/m$/, '/min')) ?? (kinds.size === 1 ? [...kinds][0] : undefined),
      windowMs: parseDuration(/increase\(.*\[(\w+)\]/.exec(names[this.metrics[0] ?? 0] ?? '')?.[1] ?? 'none'),
      likely: maker === 'Grafana' ? 'rates' : maker === 'CloudWatch' ? 'counts' : undefined,
    });
  }

  private cells({ text }: Line): string[] {
    const { maker, delimiter } = this.header;
    return maker === 'W3C' ? text.split(/[ \t]/) : cellsOf(text, delimiter);
  }

  private timeIn(cells: readonly string[]): string {
    const [first = '', second] = this.header.time.map((column) => cells[column] ?? '');
    return second === undefined ? first : joinTime(first, second);
  }

  private decide(): void {
    const all = this.sample.map((line) => this.cells(line));
    const clock = clockFor(
      all.map((cells) => this.timeIn(cells)),
      (text) => this.owner.warn(text),
    );
    this.clock = clock;
    const rows = all.filter((cells) => clock(this.timeIn(cells)) !== undefined);
    const times = rows.map((cells) => clock(this.timeIn(cells)) ?? 0);
    this.header = withoutFalseNames(this.header, rows);
    const { used, unused, unusedText } = figureColumnsOf(this.header, { rows, times }, this.owner.values);
    this.metrics = used;
    const listed = unused.slice(0, 5).map((column) => quote(this.header.names[column] ?? ''));
    const advice = used.length > 0 ? '' : '; each row is one request, unless you add --values counts or rates';
    if (listed.length > 0) this.owner.warn(`the numbers in ${listed.join(', ')} are not used${advice}`);
    if (unusedText !== undefined)
      this.owner.warn(
        `the column ${quote(this.header.names[unusedText] ?? '')} is not used; if it names the apps, call it "app"`,
      );
    for (const line of this.sample.splice(0)) this.read(line, clock);
  }

  private read(line: Line, clock: Clock): void {
    const { header, owner, format } = this;
    const cells = this.cells(line);
    const at = clock(this.timeIn(cells));
    if (at === undefined) {
      // Files that were joined repeat their header.
      const isOwn =
        cells.every((cell) => cell === '') ||
        cells.some((cell) => TOTAL.test(cell)) ||
        cells[0]?.toLowerCase() === header.names[0]?.toLowerCase();
      owner.onReading(isOwn ? 'other' : undefined, line);
      return;
    }
    const backend = cells[header.app] && [cells[header.namespace], cells[header.app]].filter(Boolean).join('/');
    const asked = splitRequest(cells[header.target]);
    const host = hostName(cells[header.host]) ?? asked.host;
    const agent = header.maker === 'W3C' ? cells[header.agent]?.replace(/\+|%20/g, ' ') : cells[header.agent];
    const entry = {
      format,
      at,
      backend: backend || undefined,
      host,
      method: cells[header.method],
      target: asked.target,
      agent,
    };
    if (this.metrics.length === 0) owner.onReading(entry, line);
    else if (owner.isHealthCheck(entry)) owner.onReading('health check', line);
    else if (!this.readMetrics(cells, at, backend || host)) owner.onReading(undefined, line);
  }

  private readMetrics(cells: readonly string[], at: number, named: string | undefined): boolean {
    const { names, delimiter } = this.header;
    let isRead = true;
    for (const column of this.metrics) {
      const cell = cells[column] ?? '';
      const key = `${column} ${named}`;
      const series = this.series.get(key) ?? this.seriesNamed(named ?? names[column] ?? '', named === undefined);
      this.series.set(key, series);
      const figure = parseFigure(cell, delimiter, kindNamedIn(names[column] ?? '') === 'counts');
      if (figure !== undefined) series.samples.push([at, figure]);
      isRead &&= figure !== undefined || isEmptyCell(cell);
      if (figure !== undefined) this.unit ||= /[a-z/]{3,}$/i.exec(cell)?.[0] ?? '';
    }
    return isRead;
  }

  private seriesNamed(name: string, isHeading: boolean): Series {
    const pairs = [...name.matchAll(/(\w+)="([^"]*)"/g)].map(([, label, value]) => [label, value]);
    if (name.includes('{') && pairs.length > 0)
      return { app: this.owner.defaultName, labels: Object.fromEntries(pairs), samples: [] };
    const isOnlyAMeasure = isHeading && this.metrics.length === 1 && (kindNamedIn(name) || PLAIN_VALUE.test(name));
    return { app: isOnlyAMeasure ? this.owner.defaultName : name, samples: [] };
  }
}
