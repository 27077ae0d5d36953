import { z } from 'zod';
import { CALLER, type Caller } from '../message/caller.js';

/** One address and user agent, with its latest method and path. The counts are estimates above 50 requests a second. */
export const RECENT_CLIENT = CALLER.extend({
  requests: z.number(),
  notFound: z.number(),
  /** How many requests in a row it has made to that path, and over what time. */
  repeats: z.number(),
  repeatsMs: z.number(),
  agoMs: z.number(),
});

export type RecentClient = z.infer<typeof RECENT_CLIENT>;

/** `caller` costs time, so it is read only for a sample of the requests. */
interface Request {
  readonly caller: Caller;
  readonly status: number;
}

interface Entry {
  caller: Caller;
  requests: number;
  notFound: number;
  repeats: number;
  repeatsSince: number;
  seenAt: number;
}

const MOST_CLIENTS = 16;
const SAMPLE_MS = 20;
const QUIET_MS = 1000;
const SHORTEST_MEMORY_MS = 10 * 60_000;

/** Who has called an app lately. Times are from `performance.now()`. */
export class RecentClients {
  /** The latest request that came after a quiet spell, or found no replica. If a request has woken the app, it is this one. */
  first: { readonly caller: Caller; readonly at: number } | undefined;
  private entries: Entry[] = [];
  private latest: Entry | undefined;

  constructor(private readonly cooldownMs: () => number) {}

  onArrival(request: Request, idleMs: number, findsNoReplica: boolean, now: number): void {
    if ((idleMs >= QUIET_MS || findsNoReplica) && now - (this.first?.at ?? -Infinity) >= QUIET_MS)
      this.first = { caller: request.caller, at: now };
  }

  onEnd(request: Request, now: number): void {
    const isSampled = !this.latest || now - this.latest.seenAt >= SAMPLE_MS;
    // The requests that follow a sample closely are put down to its client.
    const entry = this.latest && !isSampled ? this.latest : this.sample(request.caller, now);
    entry.requests++;
    if (request.status === 404) entry.notFound++;
  }

  /** Most frequent first. */
  list(now: number): RecentClient[] {
    return this.recent(now).map(({ caller, repeatsSince, seenAt, ...counts }) => ({
      ...caller,
      ...counts,
      repeatsMs: Math.round(seenAt - repeatsSince),
      agoMs: Math.round(now - seenAt),
    }));
  }

  clear(): void {
    this.entries = [];
    this.latest = this.first = undefined;
  }

  private recent(now: number): Entry[] {
    const since = now - Math.max(SHORTEST_MEMORY_MS, this.cooldownMs());
    return this.entries
      .filter(({ seenAt }) => seenAt > since)
      .sort((a, b) => b.requests - a.requests || b.seenAt - a.seenAt);
  }

  private sample(caller: Caller, now: number): Entry {
    const { address, userAgent, path } = caller;
    let entry = this.entries.find((one) => one.caller.address === address && one.caller.userAgent === userAgent);
    if (!entry) {
      entry = { caller, requests: 0, notFound: 0, repeats: 0, repeatsSince: now, seenAt: now };
      this.entries = [...this.recent(now).slice(0, MOST_CLIENTS - 1), entry];
    }
    if (entry.caller.path !== path) Object.assign(entry, { repeats: 0, repeatsSince: now });
    this.latest = Object.assign(entry, { caller, repeats: entry.repeats + 1, seenAt: now });
    return entry;
  }
}
