import type { AppState, AppStatus } from '../status/index.js';
import { plural } from '../support/text.js';
import { describeWork } from './replicas/idle-check.js';
import type { ReplicaSet } from './replicas/replica-set.js';

type Replicas = Pick<
  ReplicaSet,
  | 'desired'
  | 'ready'
  | 'problem'
  | 'progress'
  | 'leaving'
  | 'isEmpty'
  | 'isFrozen'
  | 'hasTurn'
  | 'workWhileDraining'
  | 'settings'
>;

export function stateOf({ desired, ready, problem, isEmpty, isFrozen, hasTurn }: Replicas): AppState {
  if (desired === 0) return isEmpty || isFrozen ? 'asleep' : 'draining';
  if (ready > 0) return 'awake';
  if (!hasTurn) return isEmpty || isFrozen ? 'waking' : 'draining';
  return problem === undefined ? 'waking' : 'error';
}

/** Adds what is seen of the replicas to the reason for their count. `rival` runs in its place in its exclusive-group. */
export function explain(replicas: Replicas, reason: string, rival: string | undefined): string {
  const { desired, ready, problem, progress, leaving, isFrozen, hasTurn, workWhileDraining: work } = replicas;
  if (isFrozen && desired === 0)
    return `${replicas.settings.sleepBy === 'command' ? 'asleep by its sleep-command' : 'frozen'}; ${reason}`;
  const parts = [
    stateOf(replicas) === 'error' ? problem : reason,
    desired > 0 && (hasTurn ? progress : `waiting for its turn${rival === undefined ? '' : `, after ${rival}`}`),
  ];
  if (work && !reason.includes(work.message)) parts.push(describeWork(work));
  if (ready > 0 && leaving.length > 0) parts.push(`${plural(leaving.length, 'old replica')} still running`);
  return parts.filter(Boolean).join('; ');
}

/** For an app that has never had good settings. */
export function refusedStatus(name: string, problem: string): AppStatus {
  const nothing = { replicas: { desired: 0, ready: 0 }, requestRate: 0, concurrency: 0, inFlight: 0, held: 0 };
  return { namespace: 'local', name, state: 'error', reason: problem, problem, ...nothing };
}
