import { createHash } from 'node:crypto';

const SESSION_MEMORY_MS = 30 * 60_000;

/** What a replica is called in a cookie or a session's tag. It is the same in every proxy, and says nothing of the replica. */
export function tokenOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

/** One replica, over all of its ports. */
export class Replica {
  inFlight = 0;
  /** How many requests this proxy may have on it. */
  limit = Number.POSITIVE_INFINITY;
  /** Those of them that need never end: tunnels, TCP connections, and requests that do not count. */
  openEnded = 0;
  /** How many answers it has begun. */
  responses = 0;
  /** When a session that is bound to it was last used. */
  sessionAt = Number.NEGATIVE_INFINITY;
  readonly token: string;

  constructor(
    readonly id: string,
    /** For people. */
    readonly name: string,
  ) {
    this.token = tokenOf(id);
  }

  /** What stopping it would disturb. Any open request weighs more than sessions, and those more the fresher they are. */
  busyness(now: number): number {
    return this.inFlight * 1000 + Math.max(0, Math.ceil(99 * (1 - (now - this.sessionAt) / SESSION_MEMORY_MS)));
  }
}
