import { yieldMs } from '../../integrations/reverts.js';
import type { Blocker } from '../../workloads/blockers.js';
import type { Workload } from '../cluster/workloads.js';

/** How often in a row another program, such as an operator, has put the count back soon after a sleep. */
export interface UndoneSleeps {
  readonly count: number;
  readonly sleptAt?: number;
  /** Set once Wakegate has yielded. */
  readonly pause?: { readonly until: number; readonly by: string };
}

const SOON_MS = 15 * 60_000;
const TOLERATED = 2;

/** `asleepAt` is the count that a sleep leaves: 1 for a standby. */
export function followUndoneSleeps(
  undone: UndoneSleeps,
  before: { readonly replicas: number; readonly template: string },
  { replicas, templateHash, scaledBy: by }: Workload,
  now: number,
  asleepAt = 0,
): UndoneSleeps {
  if (replicas <= asleepAt) return before.replicas > asleepAt ? { count: undone.count, sleptAt: now } : undone;
  if (before.replicas > asleepAt) return undone;
  const isUndone =
    by !== undefined && templateHash === before.template && now - (undone.sleptAt ?? -Infinity) < SOON_MS;
  if (!isUndone) return { count: 0 };
  const count = undone.count + 1;
  return { count, pause: count > TOLERATED ? { until: now + yieldMs(count - TOLERATED), by } : undefined };
}

export function undoneSleepsBlocker({ pause }: UndoneSleeps, now: number): Blocker | undefined {
  if (!pause || now >= pause.until) return undefined;
  const message = `${pause.by} puts its replica count back after each sleep. Have that leave spec.replicas alone, or opt the app out`;
  return { reason: 'ReplicasReverted', message, effect: 'no-sleep' };
}
