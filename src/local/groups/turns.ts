// Whose turn it is in an exclusive-group.

/** An app that waits to run. */
export interface Waiting {
  /** Somebody waits for it. Otherwise only a minimum, a schedule or another app asks for it. */
  readonly isWaitedFor: boolean;
  readonly since: number;
}

/** The app whose turn it is, while somebody waits for another. */
export interface Turn {
  /** Since the turn began, and since the app has been ready in it. */
  readonly ageMs: number;
  readonly readyMs: number | undefined;
  readonly isWaitedFor: boolean;
  /** It has failed, and may not be started again yet. */
  readonly isPaused: boolean;
  readonly idleMs: number;
  /** Its queue has not been empty since it became ready. */
  readonly hasBacklog: boolean;
  /** The shortest `hold-timeout` of those that wait, shared among them. */
  readonly patienceMs: number;
}

/** A client's next request comes within this time, and is not worth two swaps. */
const IDLE_MS = 50;
/** It outlasts the reload of a waiting page. */
const SHORTEST_TURN_MS = 2500;
const UNATTENDED_START_MS = 5000;

/** A busy app serves for twice its start time, so that the group spends most of its time serving. */
export function isTurnOver({ ageMs, readyMs, isWaitedFor, isPaused, idleMs, hasBacklog, patienceMs }: Turn): boolean {
  if (readyMs === undefined) return isPaused || (!isWaitedFor && ageMs > UNATTENDED_START_MS);
  if (idleMs >= IDLE_MS || readyMs >= patienceMs / 2) return true;
  return !hasBacklog && readyMs >= Math.max(SHORTEST_TURN_MS, 2 * (ageMs - readyMs));
}

export function nextInTurn<App extends Waiting>(waiting: readonly App[]): App | undefined {
  return waiting.toSorted((a, b) => Number(b.isWaitedFor) - Number(a.isWaitedFor) || a.since - b.since)[0];
}
