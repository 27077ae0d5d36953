import { readdirSync, readFileSync } from 'node:fs';

/** For the admin port, wake calls, probes and replicas' pipes. */
const RESERVED = 32;
const RESERVED_SHARE = 1 / 32;
/** The rest of a container's memory is for the program, its apps' settings, and garbage. */
const MEMORY_SHARE = 3 / 8;

/** How many more file descriptors traffic may have. Without /proc no limit is known, and none is kept. */
export function spareDescriptors(): number {
  try {
    const limit = Number(/^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
    return limit * (1 - RESERVED_SHARE) - RESERVED - readdirSync('/proc/self/fd').length;
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

export function fittingBudget(asked: number): number {
  return Math.min(asked, (process.constrainedMemory() || Number.POSITIVE_INFINITY) * MEMORY_SHARE);
}
