import { backoffMs } from '../../support/wait.js';
import type { Pod } from '../pods.js';

// Kubernetes spreads pods only when it schedules them. These decisions say when one of Wakegate's own is to be evicted for that.

export interface Rebalancing {
  /** By name, since when each node could have taken one of the pods. */
  readonly freeSince: ReadonlyMap<string, number>;
  readonly evictedAt: number;
  /** The evictions since a node last became free. */
  readonly attempts: number;
}

export const NO_REBALANCING: Rebalancing = { freeSince: new Map(), evictedAt: Number.NEGATIVE_INFINITY, attempts: 0 };

/** A node that has just joined may be about to restart, and a rollout may be about to go on. */
const STEADY_MS = 20_000;
const FIRST_PAUSE_MS = 5 * 60_000;
const LONGEST_PAUSE_MS = 6 * 3_600_000;

/** The node that has all of the ready pods, if one does. */
export function onlyNodeOf(pods: readonly Pod[]): string | undefined {
  const [first, ...others] = pods.filter(({ isReady }) => isReady).map(({ node }) => node);
  return others.every((node) => node === first) ? first : undefined;
}

/** The node that has all of several pods, none of which is starting or failing. */
export function crowdedNodeOf(pods: readonly Pod[]): string | undefined {
  const running = pods.filter(({ isTerminating }) => !isTerminating);
  return running.length > 1 && running.every(({ isReady }) => isReady) ? onlyNodeOf(running) : undefined;
}

/** `free` are the other nodes on which the pods may run. It is empty unless they share one. */
export function withFreeNodes(before: Rebalancing, free: readonly string[], now: number): Rebalancing {
  return { ...before, freeSince: new Map(free.map((name) => [name, before.freeSince.get(name) ?? now])) };
}

/** The state after an eviction, if one is due. `readySince` says when a node was last uncordoned or became ready. */
export function afterEviction(
  state: Rebalancing,
  readySince: (node: string) => number,
  now: number,
): Rebalancing | undefined {
  const { freeSince, evictedAt, attempts } = state;
  const steady = [...freeSince].flatMap(([name, since]) => (now - since >= STEADY_MS ? [name] : []));
  const hasNewNode = steady.some((name) => readySince(name) > evictedAt);
  // The last eviction may have been in vain, as the other nodes are full.
  const isRetryDue = steady.length > 0 && now - evictedAt >= backoffMs(attempts, FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
  if (!hasNewNode && !isRetryDue) return undefined;
  return { freeSince: new Map(), evictedAt: now, attempts: hasNewNode ? 1 : attempts + 1 };
}
