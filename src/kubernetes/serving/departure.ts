import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { isOurSlice, type Slices } from '../pods.js';

const LOOK_MS = 250;

/**
 * Resolves once traffic has had `delayMs` to leave this proxy. With thousands of apps the controller takes longer than that to take it
 * out of every slice, so the delay begins anew at each slice that lets go, up to `limitMs` in all. A controller that is gone delays nothing.
 */
export async function awaitDeparture(slices: Slices, delayMs: number, limitMs: number): Promise<void> {
  const own = new Set(Object.values(networkInterfaces()).flatMap((all = []) => all.map(({ address }) => address)));
  const startedAt = performance.now();
  let releasedAt = startedAt;
  slices.onChange((now, before) => {
    const [is, was] = [now, before].map(
      (slice) =>
        slice && isOurSlice(slice) && slice.endpoints?.some(({ addresses }) => addresses.some((one) => own.has(one))),
    );
    if (was && !is) releasedAt = performance.now();
  });
  const leftMs = (): number => Math.min(releasedAt + delayMs, startedAt + limitMs) - performance.now();
  while (leftMs() > 0) await sleep(Math.min(LOOK_MS, leftMs()));
}
