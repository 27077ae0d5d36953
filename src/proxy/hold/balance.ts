import { type Replica, tokenOf } from '../forward/replica.js';
import type { Target } from '../forward/target.js';
import type { Outliers } from './outliers.js';

/** Where a session belongs. */
export interface Binding {
  /** The token of its replica, if it had one before this request. */
  readonly firmHome: string | undefined;
  /** What every proxy knows it by, so that all give it the same first home. */
  readonly key: string | undefined;
}

/** What a request asks of the replica that it gets. */
export interface Wish {
  readonly binding: Binding | undefined;
  /** Knows the targets on which its client has logged in a connection. */
  readonly login?: { isHome(target: Target): boolean } | undefined;
  /** Those that have failed it. */
  readonly avoided: readonly Replica[] | undefined;
  /** Whether it could be sent again after a failure. */
  readonly isRepeatable: boolean;
  /** Whether its outcome would show how an ejected replica is. */
  readonly mayTry: boolean;
}

/** One app's replicas, as far as a choice among them needs to know. */
export interface Pool {
  readonly outliers: Outliers;
  /** Those that fail their platform's own check, and how. */
  readonly unready: ReadonlyMap<Replica, string>;
}

/** One refused connection or stream is no reason to move a session. */
const HOME_PATIENCE_MS = 1000;

/** Those that take connections and are not left out; but any that takes connections is better than none. */
export function usableTargets(targets: readonly Target[], { outliers, unready }: Pool): readonly Target[] {
  const open = targets.filter(({ isSuspended }) => !isSuspended);
  const well = open.filter(({ replica }) => !outliers.ejected.has(replica) && !unready.has(replica));
  return well.length > 0 ? well : open;
}

/** Undefined when the request has to wait. If it is to try an ejected replica, that is noted. */
export function chooseTarget(targets: readonly Target[], pool: Pool, wish: Wish): Target | undefined {
  const { binding, login, avoided, isRepeatable } = wish;
  const { outliers, unready } = pool;
  if (!binding && !login && !avoided && outliers.ejected.size + unready.size === 0) return pickTarget(targets);
  const now = performance.now();
  const usable = usableTargets(targets, pool);
  const isUntried = ({ replica, isSuspended }: Target): boolean => !isSuspended && !avoided?.includes(replica);
  // For a retry, even one that is left out is better than one that has just failed.
  const choice = [usable.filter(isUntried), targets.filter(isUntried)].find(({ length }) => length > 0) ?? usable;
  const withRoom = (target: Target): Target | undefined => (hasRoom(target) ? target : undefined);
  const home =
    targets.find((target) => login?.isHome(target)) ??
    (binding?.firmHome && targets.find(({ replica }) => replica.token === binding.firmHome));
  if (home && choice.includes(home)) return withRoom(home);
  if (home && now - (home.suspendedAt ?? -Infinity) < HOME_PATIENCE_MS) return undefined;
  const isDue = (one: Target): boolean =>
    !usable.includes(one) &&
    isUntried(one) &&
    withRoom(one) !== undefined &&
    !unready.has(one.replica) &&
    outliers.isDueForTrial(one.replica, isRepeatable, now);
  const tried = wish.mayTry && !avoided && !home ? targets.find(isDue) : undefined;
  const ejection = tried && outliers.ejected.get(tried.replica);
  if (ejection) ejection.trial = wish;
  const hashed = tried ?? byKey(choice, binding?.key);
  return hashed ? withRoom(hashed) : pickTarget(choice);
}

/** The less busy of two at random; if neither has room, the least busy of all that has. */
export function pickTarget(targets: readonly Target[], ignoresLimit = false): Target | undefined {
  const count = targets.length;
  const first = Math.floor(Math.random() * count);
  const second = (first + 1 + Math.floor(Math.random() * (count - 1))) % count;
  const picked = lessBusy(lessBusy(undefined, targets[first], ignoresLimit), targets[second], ignoresLimit);
  return (
    picked ?? targets.reduce<Target | undefined>((best, target) => lessBusy(best, target, ignoresLimit), undefined)
  );
}

export function hasRoom({ replica }: Target): boolean {
  return replica.inFlight < replica.limit;
}

function lessBusy(best: Target | undefined, other: Target | undefined, ignoresLimit: boolean): Target | undefined {
  if (!other || other.isSuspended || !(ignoresLimit || hasRoom(other))) return best;
  return !best || other.replica.inFlight < best.replica.inFlight ? other : best;
}

/** Rendezvous hashing: the same replica in every proxy, and a change of replicas moves few keys. */
function byKey(targets: readonly Target[], key: string | undefined): Target | undefined {
  if (key === undefined) return undefined;
  let best: { target: Target; score: string } | undefined;
  for (const target of targets) {
    const score = tokenOf(key + target.replica.token);
    if (!best || score > best.score) best = { target, score };
  }
  return best?.target;
}
