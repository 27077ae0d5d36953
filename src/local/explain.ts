import type { AppState, AppStatus } from '../status/index.js';
import { plural } from '../support/text.js';
import type { ReplicaSet } from './replicas/replica-set.js';

type Replicas = Pick<ReplicaSet, 'desired' | 'ready' | 'problem' | 'progress' | 'leaving' | 'isEmpty' | 'isFrozen'>;

export function stateOf({ desired, ready, problem, isEmpty, isFrozen }: Replicas): AppState {
  if (desired === 0) return isEmpty || isFrozen ? 'asleep' : 'draining';
  if (ready > 0) return 'awake';
  return problem === undefined ? 'waking' : 'error';
}

/** Adds what is seen of the replicas to the reason for their count. */
export function explain(replicas: Replicas, reason: string): string {
  const { desired, ready, problem, progress, leaving, isFrozen } = replicas;
  if (isFrozen) return `frozen; ${reason}`;
  const parts = [stateOf(replicas) === 'error' ? problem : reason, desired > 0 && progress];
  if (ready > 0 && leaving.length > 0) parts.push(`${plural(leaving.length, 'old replica')} still running`);
  return parts.filter(Boolean).join('; ');
}

/** For an app that has never had good settings. */
export function refusedStatus(name: string, problem: string): AppStatus {
  const nothing = { replicas: { desired: 0, ready: 0 }, requestRate: 0, concurrency: 0, inFlight: 0, held: 0 };
  return { namespace: 'local', name, state: 'error', reason: problem, problem, ...nothing };
}
