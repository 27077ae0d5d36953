import { createHash } from 'node:crypto';

interface Candidate {
  readonly isSuspended: boolean;
  readonly replica: { readonly id: string; readonly inFlight: number };
}

/** The less busy of two at random; if neither has room, the least busy of all that has. */
export function pickTarget<T extends Candidate>(targets: readonly T[], limit: number): T | undefined {
  const count = targets.length;
  const first = Math.floor(Math.random() * count);
  const second = (first + 1 + Math.floor(Math.random() * (count - 1))) % count;
  const picked = lessBusy(lessBusy(undefined, targets[first], limit), targets[second], limit);
  return picked ?? targets.reduce<T | undefined>((best, target) => lessBusy(best, target, limit), undefined);
}

/** Rendezvous hashing: every proxy picks the same replica for a key, and a change of replicas moves few keys. */
export function pickByKey<T extends Candidate>(targets: readonly T[], limit: number, key: string): T | undefined {
  let best: { target: T; score: number } | undefined;
  for (const target of targets) {
    if (target.isSuspended || target.replica.inFlight >= limit) continue;
    const score = createHash('sha1').update(`${key} ${target.replica.id}`).digest().readUInt32BE();
    if (!best || score > best.score) best = { target, score };
  }
  return best?.target;
}

function lessBusy<T extends Candidate>(best: T | undefined, other: T | undefined, limit: number): T | undefined {
  if (!other || other.isSuspended) return best;
  return other.replica.inFlight < (best?.replica.inFlight ?? limit) ? other : best;
}
