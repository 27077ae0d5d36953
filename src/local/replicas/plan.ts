export type ReplicaState = 'starting' | 'ready' | 'draining' | 'frozen' | 'thawing' | 'stopping';

export interface Candidate {
  readonly state: ReplicaState;
  /** Of today's recipe, and not sick. */
  readonly isCurrent: boolean;
  readonly isSick: boolean;
  /** What stopping it would disturb; below zero if it is of no use. */
  readonly worth: number;
  /** It has no request, or the time for those that it has is up. */
  readonly mayStop: boolean;
}

export interface Goal {
  readonly desired: number;
  readonly isExclusive: boolean;
  readonly sleepsFrozen: boolean;
}

/** Each replica is in one list at most. One that is in none goes on as it is. */
export interface Plan<Replica> {
  readonly serve: readonly Replica[];
  readonly drain: readonly Replica[];
  readonly freeze: readonly Replica[];
  readonly thaw: readonly Replica[];
  readonly stop: readonly Replica[];
  readonly starts: number;
}

/** The next step from these replicas towards the goal. */
export function planReplicas<Replica extends Candidate>(all: readonly Replica[], goal: Goal): Plan<Replica> {
  const { desired, isExclusive, sleepsFrozen } = goal;
  const inState = (state: ReplicaState): Replica[] => all.filter((one) => one.state === state);
  const current = (replicas: readonly Replica[]): Replica[] => replicas.filter(({ isCurrent }) => isCurrent);
  const ready = inState('ready');
  // Those at the end are the ones to go.
  if (ready.length > desired) ready.sort((a, b) => b.worth - a.worth);
  const started = [...ready, ...inState('draining')];
  const serving = current(started).slice(0, desired);
  const missing = desired - serving.length;
  const frozen = current(inState('frozen'));
  const coming = [...current(inState('thawing')), ...frozen, ...current(inState('starting'))].slice(0, missing);
  // Replicas that are sick, or of an older recipe, stay until their successors are ready.
  const standIns = started
    .filter((one) => !isExclusive && !one.isCurrent && !(one.isSick && one.state === 'draining'))
    .slice(0, missing);
  const serve = [...serving, ...standIns];
  const leaving = started.filter((one) => !serve.includes(one));
  const done = leaving.filter(({ mayStop }) => mayStop);
  const healthy = current(done).filter(({ worth }) => worth >= 0);
  const kept = sleepsFrozen && desired === 0 ? [...frozen, ...healthy].slice(0, 1) : [];
  const unwanted = [...done, ...inState('starting'), ...inState('thawing'), ...inState('frozen')];
  const isBlocked = isExclusive && all.length > 0;
  return {
    serve,
    drain: leaving.filter(({ mayStop }) => !mayStop),
    freeze: kept.filter(({ state }) => state !== 'frozen'),
    thaw: coming.filter(({ state }) => state === 'frozen'),
    stop: unwanted.filter((one) => !coming.includes(one) && !kept.includes(one)),
    starts: isBlocked ? 0 : missing - coming.length,
  };
}
