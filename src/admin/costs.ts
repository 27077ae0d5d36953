import type { AppStatus, Cost } from '../status/index.js';
import { round } from '../support/text.js';

const BASELINE = 'each app never sleeping: while at zero, it would have run the replicas that a wake gives it';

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
  const requests = costs.some(({ coreHoursSaved }) => coreHoursSaved !== undefined)
    ? { coreHoursSaved: sum('coreHoursSaved'), gibHoursSaved: sum('gibHoursSaved') }
    : {};
  const replicas = { replicaHoursUsed: sum('replicaHoursUsed'), replicaHoursSaved: sum('replicaHoursSaved') };
  return { ...replicas, ...requests, ...money };
}
