import { BusyMinutes } from '../scaling/index.js';
import { type Model, SimulatedApp, type Tally } from './simulated-app.js';
import type { Recorder } from './timeline.js';
import type { AppTrace, Trace } from './trace.js';

export interface AppResult {
  readonly name: string;
  readonly tally: Tally;
  readonly peakReplicas: number;
}

const MINUTE_MS = 60_000;

class Run {
  private readonly arrivals: Iterator<number, undefined>;
  private nextArrivalAt = 0;

  constructor(
    readonly trace: AppTrace,
    readonly app: SimulatedApp,
  ) {
    this.arrivals = trace.arrivals();
    this.fetch();
  }

  get nextAt(): number {
    return Math.min(this.nextArrivalAt, this.app.nextEventAt);
  }

  /** Takes all that happens before `limit`, and nothing after `endAt`. */
  runUntil(limit: number, endAt: number): void {
    for (let at = this.nextAt; at < limit && at <= endAt; at = this.nextAt) {
      if (at < this.nextArrivalAt) this.app.advanceTo(at);
      else {
        this.app.arrive(at);
        this.fetch();
      }
    }
  }

  private fetch(): void {
    this.nextArrivalAt = this.arrivals.next().value ?? Number.POSITIVE_INFINITY;
  }
}

/** Runs each app of the trace under the model. All are neighbours, as the apps of one namespace are. */
export function replay({ apps, startAt, endAt }: Trace, model: Model, timeline?: Recorder): AppResult[] {
  const neighbourhood = new BusyMinutes();
  const runs = apps.map((app) => new Run(app, new SimulatedApp(model, startAt, neighbourhood, timeline)));
  if (model.settings.isCooldownAuto) runSideBySide(runs, startAt, endAt);
  return runs.map((run) => {
    run.runUntil(Number.POSITIVE_INFINITY, endAt);
    run.app.finish(endAt);
    return { name: run.trace.name, tally: run.app.tally, peakReplicas: run.app.peakReplicas };
  });
}

/** An app sees its neighbours' minutes that are over, so none may be a minute ahead of another. */
function runSideBySide(runs: readonly Run[], startAt: number, endAt: number): void {
  const due = new Map([[Math.floor(startAt / MINUTE_MS), [...runs]]]);
  for (let minute = Math.floor(startAt / MINUTE_MS); due.size > 0; minute++) {
    for (const run of due.get(minute) ?? []) {
      run.runUntil((minute + 1) * MINUTE_MS, endAt);
      if (run.nextAt > endAt) continue;
      const next = Math.floor(run.nextAt / MINUTE_MS);
      if (!due.get(next)?.push(run)) due.set(next, [run]);
    }
    due.delete(minute);
  }
}
