import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { EndpointSlice } from '../api/objects.js';
import { isOurSlice, type Slices } from '../pods.js';

const LOOK_MS = 250;
/** How many delays a proxy waits for a controller that takes it out of no slice. That one may be busy, or gone for good. */
const PATIENCE = 4;

/**
 * Resolves once no slice names this proxy and traffic has had `delayMs` to leave it, or after `limitMs`.
 * With thousands of apps the controller takes minutes to rewrite every slice.
 */
export async function awaitDeparture(slices: Slices, delayMs: number, limitMs: number): Promise<void> {
  const own = new Set(ownAddresses());
  const namesUs = (slice: EndpointSlice | undefined): boolean =>
    slice !== undefined &&
    isOurSlice(slice) &&
    (slice.endpoints ?? []).some(({ addresses }) => addresses.some((one) => own.has(one)));
  const startedAt = performance.now();
  let releasedAt = startedAt;
  let naming = slices.values().filter(namesUs).length;
  slices.onChange((now, before) => {
    const change = Number(namesUs(now)) - Number(namesUs(before));
    naming += change;
    if (change < 0) releasedAt = performance.now();
  });
  const leftMs = (): number =>
    Math.min(releasedAt + delayMs * (naming > 0 ? PATIENCE : 1), startedAt + limitMs) - performance.now();
  while (leftMs() > 0) await sleep(Math.min(LOOK_MS, leftMs()));
}

export function ownAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((all = []) => all.map(({ address }) => address));
}
