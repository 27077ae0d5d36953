import type { AppId } from '../proxy/index.js';
import type { Log } from '../support/log.js';

export type EventType = 'wake' | 'ready' | 'scale' | 'sleep' | 'settings' | 'route' | 'bypass' | 'problem';

export interface AppEvent {
  readonly time: string;
  readonly namespace: string;
  readonly app: string;
  readonly type: EventType;
  readonly message: string;
}

const KEPT_EVENTS = 1000;

/** The story of the apps: each event is logged, and the latest are kept for the API. */
export class Journal {
  private readonly kept: AppEvent[] = [];

  constructor(private readonly log: Log) {}

  /** Oldest first. */
  get events(): readonly AppEvent[] {
    return this.kept;
  }

  record({ namespace, name }: AppId, type: EventType, message: string): void {
    this.kept.push({ time: new Date().toISOString(), namespace, app: name, type, message });
    if (this.kept.length > KEPT_EVENTS) this.kept.shift();
    this.log[type === 'problem' ? 'warn' : 'info']({ namespace, app: name, type }, '%s', message);
  }
}
