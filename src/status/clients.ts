import { z } from 'zod';
import {
  type App,
  CALLER,
  type Caller,
  describeCaller,
  OPEN_STREAM,
  RECENT_CLIENT,
  type RecentClient,
} from '../proxy/index.js';
import type { AppStatus } from './app-status.js';
import { adviceOnClient, adviceOnStream } from './client-advice.js';

/** What one proxy knows of an app's clients. */
export const CLIENTS_REPORT = z.object({
  /** The request that may have woken it. */
  first: CALLER.extend({ agoMs: z.number() }).optional(),
  clients: z.array(RECENT_CLIENT),
  streams: z.array(OPEN_STREAM),
  openStreams: z.number(),
});

export type ClientsReport = z.infer<typeof CLIENTS_REPORT>;

const SHOWN = 5;

export function clientsOf({ clients, streams }: App, now: number, showsAddresses = true): ClientsReport {
  const shown = <T extends Caller>(one: T): T => (showsAddresses ? one : { ...one, address: undefined });
  const { first } = clients;
  return {
    first: first && shown({ ...first.caller, agoMs: Math.round(now - first.at) }),
    clients: clients.list(now).map(shown),
    streams: streams.list(SHOWN, now).map(shown),
    openStreams: streams.size,
  };
}

export function requestCause(caller: Caller | undefined): string {
  return caller ? `a request arrived: ${describeCaller(caller)}` : 'a request arrived';
}

/** Adds who keeps the app awake, over all proxies. */
export function withClients(status: AppStatus, reports: readonly ClientsReport[], ignoresStreams: boolean): AppStatus {
  const byClient = new Map<string, RecentClient>();
  for (const client of reports.flatMap(({ clients }) => clients)) {
    const key = JSON.stringify([client.address, client.userAgent]);
    byClient.set(key, merged(client, byClient.get(key)));
  }
  const clients = [...byClient.values()].sort((a, b) => b.requests - a.requests || a.agoMs - b.agoMs);
  const streams = reports
    .flatMap((one) => one.streams)
    .sort((a, b) => Number(a.isIgnored) - Number(b.isIgnored) || b.ageMs - a.ageMs);
  return {
    ...status,
    clients: clients.slice(0, SHOWN).map((one) => ({ ...one, advice: adviceOnClient(one) })),
    streams: streams
      .slice(0, SHOWN)
      .map((one) => ({ ...one, advice: ignoresStreams ? undefined : adviceOnStream(one) })),
    openStreams: reports.reduce((sum, { openStreams }) => sum + openStreams, 0),
  };
}

function merged(one: RecentClient, other: RecentClient | undefined): RecentClient {
  if (!other) return one;
  const [later, earlier] = one.agoMs < other.agoMs ? [one, other] : [other, one];
  const repeated = later.path === earlier.path && {
    repeats: later.repeats + earlier.repeats,
    repeatsMs: Math.max(later.repeatsMs, earlier.repeatsMs + earlier.agoMs - later.agoMs),
  };
  return { ...later, ...repeated, requests: one.requests + other.requests, notFound: one.notFound + other.notFound };
}
