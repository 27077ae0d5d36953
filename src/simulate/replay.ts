import { AccessLogReader, type Reading } from './access-logs.js';
import { columnsOf, type MinuteColumns, type RequestColumns } from './csv.js';
import { Reorder } from './reorder.js';
import { type Model, SimulatedApp, type Tally } from './simulated-app.js';
import { Timeline } from './timeline.js';

export interface AppResult {
  readonly name: string;
  /** One for each model. */
  readonly tallies: readonly Tally[];
  readonly peakReplicas: number;
}

interface Tracked {
  readonly name: string;
  runs?: SimulatedApp[];
}

/** A log's hosts come from clients, so there may be any number. Those beyond this are one app. */
const MOST_APPS = 10_000;
const OTHERS = '(others)';

/** Feeds a trace, line by line, to one simulation of each app for each model. The first model is the main one. */
export class Replay {
  readonly results: AppResult[] = [];
  timeline: Timeline | undefined;
  lines = 0;
  unreadable: { count: number; readonly line: number; readonly text: string } | undefined;
  private columns: RequestColumns | MinuteColumns | undefined;
  private hasRead = false;
  private readonly logs = new AccessLogReader();
  private readonly tracked = new Map<string, Tracked>();
  private readonly reorder = new Reorder<Tracked>((at, app) => this.arrive(at, app));
  private endAt = 0;

  constructor(
    private readonly models: readonly Model[],
    /** For requests whose line names no app. */
    private readonly defaultName: string,
  ) {}

  get lateRequests(): number {
    return this.reorder.late;
  }

  take(line: string): void {
    this.lines++;
    if (line.trim() === '' || line.startsWith('#') || (!this.hasRead && /^sep=.$/i.test(line))) return;
    const { columns } = this;
    const isRead =
      columns?.form === 'minutes' ? this.takeRow(columns, line) : this.takeRequest((columns ?? this.logs).read(line));
    if (!isRead && !this.hasRead) this.columns = columnsOf(line);
    if (isRead || this.columns !== columns) this.hasRead = true;
    else if (this.unreadable) this.unreadable.count++;
    else this.unreadable = { count: 1, line: this.lines, text: line.slice(0, 200) };
  }

  finish(): void {
    this.reorder.flush();
    for (const { name, runs = [] } of this.tracked.values()) this.conclude(name, runs, this.endAt);
  }

  private start(startAt: number): SimulatedApp[] {
    this.timeline ??= new Timeline(startAt);
    const { timeline } = this;
    return this.models.map(
      (model, index) => new SimulatedApp(model, timeline.startAt, index === 0 ? timeline : undefined),
    );
  }

  private conclude(name: string, runs: readonly SimulatedApp[], endAt: number): void {
    for (const run of runs) run.finish(endAt);
    this.results.push({ name, tallies: runs.map(({ tally }) => tally), peakReplicas: runs[0]?.peakReplicas ?? 0 });
  }

  private takeRow({ starts, read }: MinuteColumns, line: string): boolean {
    const row = read(line);
    if (!row) return false;
    const runs = this.start(starts[0] ?? 0);
    for (const run of runs) {
      for (const [column, count] of row.counts.entries()) {
        for (let index = 0; index < count; index++) run.arrive((starts[column] ?? 0) + (index * 60_000) / count);
      }
    }
    this.conclude(row.name || `line ${this.lines}`, runs, (starts.at(-1) ?? 0) + 60_000);
    return true;
  }

  private takeRequest(reading: Reading): boolean {
    if (typeof reading !== 'object') return reading !== undefined;
    const wanted = reading.app?.slice(0, 200) ?? this.defaultName;
    const name = this.tracked.has(wanted) || this.tracked.size < MOST_APPS ? wanted : OTHERS;
    // A copy, since a slice of the line would keep a whole batch of the file in memory.
    const app = this.tracked.get(name) ?? { name: Buffer.from(name).toString() };
    this.tracked.set(app.name, app);
    this.reorder.add(reading.at, app);
    return true;
  }

  private arrive(at: number, app: Tracked): void {
    app.runs ??= this.start(at);
    for (const run of app.runs) run.arrive(at);
    this.endAt = at;
  }
}
