import { readSimulated, type SimulatedSettings } from '../settings/simulated-settings.js';
import { AUTO, CHOICES, type Choice, recommend } from './recommend.js';
import { replay } from './replay.js';
import { emptyTally, type Model, type Tally } from './simulated-app.js';
import type { Recorder } from './timeline.js';
import { Trace } from './trace.js';

interface Counted {
  readonly from: number;
  readonly to: number;
  readonly stepMs: number;
  /** By the time at which each step ends. */
  readonly counts: ReadonlyMap<number, number>;
}

interface Estimate {
  readonly zeroShare: number;
  readonly standbyShare: number;
  readonly coldStartsPerDay: number;
  readonly recommended: Choice | undefined;
  isAwakeAt(time: number): boolean;
}

const SERVICE_MS = 100;
const DAY_MS = 86_400_000;
const SHORTEST_CHOICE_MS = 60_000;

/** How one app would sleep under this traffic. Its replica count is not modelled. */
export function estimate({ from, to, stepMs, counts }: Counted, settings: SimulatedSettings, bootMs: number): Estimate {
  // More requests than two in each cooldown change nothing, and a busy app has millions.
  const most = Math.ceil((2 * stepMs) / Math.max(1000, Math.min(SHORTEST_CHOICE_MS, settings.cooldownPeriod)));
  const trace = new Trace();
  const app = trace.app('');
  trace.cover(from, to);
  for (const [end, count] of counts) app.addCount(end - stepMs, stepMs, Math.min(most, Math.ceil(count)));
  const run = (own: Model['settings'], recorder?: Recorder): Tally =>
    replay(trace, { settings: own, bootMs, serviceMs: SERVICE_MS }, recorder)[0]?.tally ?? emptyTally();

  const awake = new Uint8Array(Math.ceil((to - from) / stepMs));
  const addReplicas = (since: number, until: number): void =>
    void awake.fill(1, Math.floor((since - from) / stepMs), Math.ceil((until - from) / stepMs));
  const tally = run(settings, { addRequest: () => undefined, addReplicas });
  const outcomes = (counts.size > 0 && settings.sleepBy === 'stop' ? CHOICES : []).flatMap((choice) => {
    const own = AUTO.includes(choice) ? undefined : readSimulated(new Map(Object.entries(choice))).settings;
    return own ? [{ choice, tally: run({ ...own, schedule: settings.schedule }) }] : [];
  });
  return {
    zeroShare: Math.min(1, (tally.zeroSeconds * 1000) / (to - from)),
    standbyShare: Math.min(1, (tally.standbySeconds * 1000) / (to - from)),
    coldStartsPerDay: (tally.coldStarts * DAY_MS) / (to - from),
    recommended: recommend(outcomes, undefined).options.find(({ level }) => level === 'balanced')?.annotations,
    isAwakeAt: (time) => awake[Math.ceil((time - from) / stepMs) - 1] === 1,
  };
}
