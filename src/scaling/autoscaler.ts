import type { AppSettings } from '../settings/app-settings.js';
import { type Load, LoadWindow, NO_LOAD } from './load-window.js';
import { type CountMemory, type Decision, decideCount, NO_MEMORY } from './replica-count.js';

export interface Observation {
  readonly load: Load;
  readonly from: number;
  readonly to: number;
  /** False when some of the load could not be read. */
  readonly isComplete: boolean;
}

export interface Situation {
  readonly now: number;
  readonly current: number;
  readonly ready: number;
  /** Undefined when the app may sleep. */
  readonly awakeBecause: string | undefined;
  readonly asleepBecause?: string | undefined;
  /** The count that an app which is not autoscaled has when no minimum raises it. */
  readonly restingReplicas: number;
}

const SHORT_WINDOW_SHARE = 0.1;

/** One app's recent load, and the decisions that follow from it. */
export class Autoscaler {
  /** The average over the window, as of the last observation. */
  average: Load = NO_LOAD;
  private recent: Load = NO_LOAD;
  private window: LoadWindow | undefined;
  private observedTo = Number.NEGATIVE_INFINITY;
  private completeSince = Number.POSITIVE_INFINITY;
  private memory: CountMemory = NO_MEMORY;

  observe(settings: AppSettings, { load, from, to, isComplete }: Observation): void {
    if (this.window?.bucketMs !== settings.granularity) {
      this.window = new LoadWindow(settings.granularity);
      this.completeSince = from;
    }
    if (from > this.observedTo) this.completeSince = from;
    if (!isComplete) this.completeSince = to;
    this.observedTo = to;
    this.window.add(load, from, to, settings.window);
    this.average = this.window.average(to, settings.window);
    this.recent = this.window.average(to, Math.max(settings.granularity, settings.window * SHORT_WINDOW_SHARE));
  }

  decide(settings: AppSettings, situation: Situation): Decision {
    const { now, current, ready, awakeBecause, asleepBecause = 'it is idle' } = situation;
    if (awakeBecause === undefined) {
      this.memory = NO_MEMORY;
      return { replicas: 0, reason: asleepBecause };
    }
    if (!settings.autoscale)
      return { replicas: Math.max(situation.restingReplicas, settings.minReplicas, 1), reason: awakeBecause };
    const { average, recent, completeSince } = this;
    const facts = { now, current, ready, average, recent, completeSince };
    const { memory, ...decision } = decideCount(settings, facts, this.memory);
    this.memory = memory;
    const isAtMinimum = decision.replicas <= Math.max(1, settings.minReplicas) && current <= decision.replicas;
    return isAtMinimum && !decision.isOverBudget ? { ...decision, reason: awakeBecause } : decision;
  }
}
