// What the page reads of the admin API.

export interface App {
  readonly namespace: string;
  readonly name: string;
  readonly state: string;
  readonly reason: string;
  readonly replicas: { readonly desired: number; readonly ready: number };
  readonly requestRate: number;
  readonly concurrency: number;
  readonly held: number;
  readonly problem?: string;
  readonly lastWakeMs?: number;
  readonly lastWakePhases?: Readonly<Record<string, number>>;
  readonly wakeAdvice?: string;
  readonly nextWakeAt?: string;
  readonly cost?: {
    readonly replicaHoursUsed: number;
    readonly replicaHoursSaved: number;
    readonly coreHoursSaved?: number;
    readonly gibHoursSaved?: number;
    readonly moneySaved?: number;
  };
}

export interface Decision {
  readonly time: string;
  readonly namespace: string;
  readonly app: string;
  readonly type: string;
  readonly message: string;
}

export interface Metrics {
  readonly apps: readonly App[];
  readonly events: readonly Decision[];
}

export type Figure = 'requestRate' | 'concurrency' | 'held' | 'ready' | 'desired';
export type History = Readonly<Record<Figure | 'times', readonly number[]>>;

const TIMEOUT_MS = 4000;
const WHOLE_EVERY_MS = 60_000;
/** The server remembers a change for a little longer. */
const LONGEST_GAP_MS = 4000;
const KEPT_EVENTS = 1000;

export function keyOf({ namespace, name }: App): string {
  return `${namespace}/${name}`;
}

/** Asks for all apps now and then, and in between only for what has changed. */
export class Feed {
  private apps = new Map<string, App>();
  private events: readonly Decision[] = [];
  private wholeAt = Number.NEGATIVE_INFINITY;
  private readAt = Number.NEGATIVE_INFINITY;

  async next(): Promise<Metrics> {
    const now = Date.now();
    const isPartial = now - this.wholeAt < WHOLE_EVERY_MS && now - this.readAt < LONGEST_GAP_MS;
    const since = isPartial ? (this.events.at(-1)?.time ?? '') : '';
    const [{ apps, total }, { events }] = await Promise.all([
      read<{ apps: App[]; total?: number }>(`api/v1/apps${isPartial ? '?recent' : ''}`),
      read<{ events: Decision[] }>(`api/v1/events?since=${since}`),
    ]);
    this.readAt = now;
    if (total === undefined) [this.apps, this.wholeAt] = [new Map(), now];
    for (const app of apps) this.apps.set(keyOf(app), app);
    // Some app has gone.
    if (total !== undefined && total < this.apps.size) this.wholeAt = Number.NEGATIVE_INFINITY;
    this.events = [...this.events.filter(({ time }) => time < since), ...events].slice(-KEPT_EVENTS);
    return { apps: [...this.apps.values()], events: this.events };
  }
}

export function fetchHistory(key: string): Promise<History> {
  return read(`api/v1/history?app=${encodeURIComponent(key)}`);
}

/** The path is relative, so that the page works behind a proxy that adds a prefix. */
async function read<T>(path: string): Promise<T> {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`the admin port answered ${response.status}`);
  return response.json();
}
