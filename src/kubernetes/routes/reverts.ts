import { backoffMs } from '../../support/wait.js';

export interface WiringHistory {
  /** Set while the route stands as we left it. */
  readonly wiredAt: number | undefined;
  readonly reverts: number;
  readonly pausedUntil: number;
}

export const NEVER_WIRED: WiringHistory = { wiredAt: undefined, reverts: 0, pausedUntil: Number.NEGATIVE_INFINITY };

const HOUR_MS = 3_600_000;
/** A deployment by `kubectl apply` reverts a route too, but not again and again. */
const FREE_REVERTS = 2;

/** Something has pointed a wired route back at the app. A fight would fail requests at every turn, so we yield. */
export function afterRevert(history: WiringHistory, now: number, isUnderGitOps: boolean): WiringHistory {
  const hadLasted = history.wiredAt === undefined || now - history.wiredAt > HOUR_MS;
  const reverts = hadLasted ? 1 : history.reverts + 1;
  const excess = isUnderGitOps ? reverts : reverts - FREE_REVERTS;
  return {
    wiredAt: undefined,
    reverts,
    pausedUntil: excess > 0 ? now + backoffMs(excess, HOUR_MS, 24 * HOUR_MS) : now,
  };
}
