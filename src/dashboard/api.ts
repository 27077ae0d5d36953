// What the page reads of the admin API.

export interface Caller {
  readonly method?: string;
  readonly path?: string;
  readonly userAgent?: string;
  readonly address?: string;
  readonly advice?: string;
}

export interface App {
  readonly namespace: string;
  readonly name: string;
  readonly state: string;
  readonly reason: string;
  readonly replicas: { readonly desired: number; readonly ready: number };
  /** An average over the app's window. */
  readonly requestRate: number;
  readonly inFlight: number;
  readonly held: number;
  readonly problem?: string;
  readonly lastWakeCause?: { readonly time: string; readonly message: string };
  readonly lastWakeMs?: number;
  readonly lastWakePhases?: Readonly<Record<string, number>>;
  readonly wakeAdvice?: string;
  readonly nextWakeAt?: string;
  readonly clients?: readonly (Caller & { readonly requests: number; readonly agoMs: number })[];
  readonly streams?: readonly (Caller & {
    readonly kind: string;
    readonly ageMs: number;
    readonly silentMs: number;
    readonly isIgnored: boolean;
  })[];
}

export interface Decision {
  readonly time: string;
  readonly namespace: string;
  readonly app: string;
  readonly type: string;
  readonly message: string;
}

export interface Snapshot {
  readonly apps: readonly App[];
  /** Those of no single app. */
  readonly problems: readonly string[];
  readonly events: readonly Decision[];
}

export type Figure = 'requestRate' | 'concurrency' | 'held' | 'ready' | 'desired';
/** Each sample ends at its time, and covers its seconds. */
export type History = Readonly<Record<Figure | 'times' | 'seconds', readonly number[]>>;

export type Usage = Readonly<
  Partial<Record<`${'replicaHours' | 'coreHours' | 'gibHours' | 'money'}${'Used' | 'Saved'}` | 'coldStarts', number>>
>;

export interface Report {
  readonly since?: string;
  readonly by: string;
  readonly rows: readonly (Usage & { readonly name: string })[];
  readonly total: Usage;
}

export class Unauthorized extends Error {}

const TIMEOUT_MS = 4000;
const WHOLE_EVERY_MS = 60_000;
/** The server remembers a change for a little longer. */
const LONGEST_GAP_MS = 4000;
const KEPT_EVENTS = 1000;
const TOKEN_KEY = 'wakegate-token';

export function keyOf({ namespace, name }: App): string {
  return `${namespace}/${name}`;
}

/** Asks for all apps now and then, and in between only for what has changed. */
export class Feed {
  private apps = new Map<string, App>();
  private events: readonly Decision[] = [];
  private wholeAt = Number.NEGATIVE_INFINITY;
  private readAt = Number.NEGATIVE_INFINITY;

  async next(): Promise<Snapshot> {
    const now = Date.now();
    const isPartial = now - this.wholeAt < WHOLE_EVERY_MS && now - this.readAt < LONGEST_GAP_MS;
    const since = isPartial ? (this.events.at(-1)?.time ?? '') : '';
    const {
      apps,
      total,
      problems = [],
    } = await read<{ apps: App[]; total?: number; problems?: string[] }>(`apps${isPartial ? '?recent' : ''}`);
    const { events } = await read<{ events: Decision[] }>(`events?since=${since}`);
    this.readAt = now;
    if (total === undefined) [this.apps, this.wholeAt] = [new Map(), now];
    for (const app of apps) this.apps.set(keyOf(app), app);
    // Some app has gone.
    if (total !== undefined && total < this.apps.size) this.wholeAt = Number.NEGATIVE_INFINITY;
    this.events = [...this.events.filter(({ time }) => time < since), ...events].slice(-KEPT_EVENTS);
    return { apps: [...this.apps.values()], problems, events: this.events };
  }
}

export function fetchHistory(key: string): Promise<History> {
  return read(`history?app=${encodeURIComponent(key)}`);
}

export function fetchWithClients({ namespace, name }: App): Promise<App> {
  return read(`apps/${encodeURIComponent(namespace)}/${encodeURIComponent(name)}?clients`);
}

export function fetchReport(since: string, by: string): Promise<Report> {
  return read(`report?${new URLSearchParams({ since, by })}`);
}

/** It is kept until the tab is closed. */
export function useToken(token: string): void {
  sessionStorage.setItem(TOKEN_KEY, token);
}

async function read<T>(path: string): Promise<T> {
  // Relative, so that the page works behind a proxy that adds a prefix. A password in the page's address must not come along, as fetch refuses that.
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = { 'X-Requested-With': 'fetch', ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(url, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 401) throw new Unauthorized();
  if (!response.ok) throw new Error(`the admin port answered ${response.status}`);
  return response.json();
}
