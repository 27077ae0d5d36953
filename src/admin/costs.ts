import type { SleepPlanner } from '../scaling/index.js';
import type { AppSettings } from '../settings/app-settings.js';
import type { AppStatus, Cost } from '../status/app-status.js';
import { round } from '../support/text.js';

const BASELINE = 'each app never sleeping: while at zero, it would have run the replicas that a wake gives it';

/** The part of an app's status that its planner knows. */
export function plannedStatus(
  planner: SleepPlanner,
  settings: AppSettings,
  isAsleep: boolean,
): Pick<AppStatus, 'nextWakeAt' | 'lastWakeMs' | 'cost'> {
  const { since, usedSeconds, savedSeconds } = planner.usage;
  const rate = settings.replicaCostPerHour;
  const nextWakeAt = isAsleep ? planner.nextWakeAt(settings, Date.now()) : undefined;
  const [used, saved] = [usedSeconds / 3600, savedSeconds / 3600];
  return {
    nextWakeAt: nextWakeAt === undefined ? undefined : new Date(nextWakeAt).toISOString(),
    lastWakeMs: planner.lastBootMs,
    cost: {
      since: new Date(since).toISOString(),
      replicaHoursUsed: round(used, 6),
      replicaHoursSaved: round(saved, 6),
      moneyUsed: rate && round(used * rate, 6),
      moneySaved: rate && round(saved * rate, 6),
    },
  };
}

export function costReport(apps: readonly AppStatus[]): object {
  const byNamespace = new Map<string, Cost[]>();
  for (const { namespace, cost } of apps) {
    if (cost && !byNamespace.get(namespace)?.push(cost)) byNamespace.set(namespace, [cost]);
  }
  const namespaces = [...byNamespace].map(([namespace, costs]) => ({ namespace, ...sumOf(costs) }));
  return { baseline: BASELINE, namespaces, total: sumOf([...byNamespace.values()].flat()) };
}

/** Money covers only the apps that have a price. */
function sumOf(costs: readonly Cost[]): Omit<Cost, 'since'> {
  const sum = (key: Exclude<keyof Cost, 'since'>): number =>
    round(
      costs.reduce((all, cost) => all + (cost[key] ?? 0), 0),
      6,
    );
  const money = costs.some(({ moneyUsed }) => moneyUsed !== undefined)
    ? { moneyUsed: sum('moneyUsed'), moneySaved: sum('moneySaved') }
    : {};
  return { replicaHoursUsed: sum('replicaHoursUsed'), replicaHoursSaved: sum('replicaHoursSaved'), ...money };
}
