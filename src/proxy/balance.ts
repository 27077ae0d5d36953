interface Candidate {
  readonly isSuspended: boolean;
  readonly replica: { readonly inFlight: number };
}

/** The less busy of two at random; if neither has room, the least busy of all that has. */
export function pickTarget<T extends Candidate>(targets: readonly T[], limit: number): T | undefined {
  const count = targets.length;
  const first = Math.floor(Math.random() * count);
  const second = (first + 1 + Math.floor(Math.random() * (count - 1))) % count;
  const picked = lessBusy(lessBusy(undefined, targets[first], limit), targets[second], limit);
  return picked ?? targets.reduce<T | undefined>((best, target) => lessBusy(best, target, limit), undefined);
}

function lessBusy<T extends Candidate>(best: T | undefined, other: T | undefined, limit: number): T | undefined {
  if (!other || other.isSuspended) return best;
  return other.replica.inFlight < (best?.replica.inFlight ?? limit) ? other : best;
}
