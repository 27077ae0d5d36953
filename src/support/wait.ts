import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves true once the condition holds, or false when the time is up. */
export async function waitUntil(condition: () => boolean, limitMs: number, everyMs = 20): Promise<boolean> {
  const deadline = performance.now() + limitMs;
  while (!condition()) {
    if (performance.now() >= deadline) return false;
    await sleep(everyMs);
  }
  return true;
}

/** The pause after a number of failures in a row: `firstMs`, then doubling up to `longestMs`. */
export function backoffMs(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(longestMs, firstMs * 2 ** Math.max(0, failures - 1));
}

const LONGEST_TURN_MS = 5;

/** For a long loop, so that requests are served meanwhile. */
export class Pause {
  private since = performance.now();

  async ifDue(): Promise<void> {
    if (performance.now() - this.since < LONGEST_TURN_MS) return;
    await new Promise(setImmediate);
    this.since = performance.now();
  }
}
