export interface Health {
  readonly failures: number;
  readonly passedAt: number;
  readonly unready?: { readonly cause: string; readonly since: number } | undefined;
}

export interface Check {
  /** Undefined if it passed. */
  readonly complaint: string | undefined;
  readonly startedAt: number;
  readonly endedAt: number;
  /** How long the replica may be too busy to answer. */
  readonly mayBeBusyForMs: number;
}

export const CHECK_TIMEOUT_MS = 5000;
const FAILURES_TO_BELIEVE = 2;

export function healthAfter(health: Health, { complaint, startedAt, endedAt, mayBeBusyForMs }: Check): Health {
  if (complaint === undefined) return { failures: 0, passedAt: endedAt };
  // A server with one thread cannot answer while it works on a request.
  const isSilent = endedAt - startedAt >= CHECK_TIMEOUT_MS * 0.9;
  if (isSilent && startedAt - health.passedAt < mayBeBusyForMs) return health;
  const failures = health.failures + 1;
  const unready = health.unready ?? (failures < FAILURES_TO_BELIEVE ? undefined : { cause: complaint, since: endedAt });
  return { ...health, failures, unready };
}

export function nextCheckInMs({ failures }: Health): number {
  return failures > 0 ? 500 : 2000;
}

/** A knock on a closed port costs the server nothing. */
export function nextKnockInMs(waitedMs: number): number {
  return Math.min(25, 5 + waitedMs / 200);
}

/** A probe is work for a server that is still loading, and a line in its log. */
export function nextProbeInMs(probedForMs: number): number {
  return Math.min(500, 15 + probedForMs / 4);
}
