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
  readonly nextWakeAt?: string;
  readonly cost?: {
    readonly replicaHoursUsed: number;
    readonly replicaHoursSaved: number;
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

export interface Figures {
  readonly apps: readonly App[];
  readonly events: readonly Decision[];
}

const TIMEOUT_MS = 4000;

export function keyOf({ namespace, name }: App): string {
  return `${namespace}/${name}`;
}

export async function fetchFigures(): Promise<Figures> {
  const [{ apps }, { events }] = await Promise.all([read('api/v1/apps'), read('api/v1/events')]);
  return { apps, events };
}

/** The path is relative, so that the page works behind a proxy that adds a prefix. */
async function read(path: string): Promise<Figures> {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`the admin port answered ${response.status}`);
  return response.json();
}
