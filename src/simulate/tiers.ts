import { amountOf, GIB, type Requests, type ResourceName } from '../settings/resources.js';
import type { SimulatedSettings } from '../settings/simulated-settings.js';
import { round } from '../support/text.js';
import type { Tally } from './simulated-app.js';

/** The time in one state, what it has cost, and what it has saved against one replica that never sleeps. */
export interface Tier {
  readonly tier: 'awake' | 'standby' | 'frozen' | 'zero';
  readonly hours: number;
  /** Those that ended a time in it. */
  readonly wakes: number;
  readonly coreHours: number;
  readonly coreHoursSaved: number;
  readonly gibHours: number;
  readonly gibHoursSaved: number;
}

/** `requests` are those of one replica. A frozen one uses no CPU, and keeps its memory. */
export function tiersOf(tally: Tally, { sleepBy, standbyRequests }: SimulatedSettings, requests: Requests): Tier[] {
  const full = { cpu: amountOf(requests.cpu), memory: amountOf(requests.memory) };
  const shrunk = (name: ResourceName): number =>
    Math.min(full[name], amountOf(standbyRequests[name] ?? requests[name]));
  const tierOf = (tier: Tier['tier'], seconds: number, wakes: number, held: typeof full): Tier => {
    const overTime = (amount: number): number => round((amount * seconds) / 3600, 2);
    return {
      tier,
      hours: overTime(1),
      wakes,
      coreHours: overTime(held.cpu),
      coreHoursSaved: overTime(full.cpu - held.cpu),
      gibHours: overTime(held.memory / GIB),
      gibHoursSaved: overTime((full.memory - held.memory) / GIB),
    };
  };
  const { replicaSeconds, standbySeconds, standbyWakes, zeroSeconds, wakes } = tally;
  return [
    tierOf('awake', replicaSeconds, 0, full),
    sleepBy === 'freeze'
      ? tierOf('frozen', standbySeconds, standbyWakes, { ...full, cpu: 0 })
      : tierOf('standby', standbySeconds, standbyWakes, { cpu: shrunk('cpu'), memory: shrunk('memory') }),
    tierOf('zero', zeroSeconds, wakes, { cpu: 0, memory: 0 }),
  ];
}

export function tierRows(tiers: readonly Tier[]): (string | number)[][] {
  const rows = tiers.map((one) => [
    one.tier,
    one.hours,
    one.wakes,
    one.coreHours,
    one.coreHoursSaved,
    one.gibHours,
    one.gibHoursSaved,
  ]);
  return [['TIER', 'HOURS', 'WAKES FROM IT', 'CORE HOURS', 'SAVED', 'GIB HOURS', 'SAVED'], ...rows];
}
