import type { AppId } from '../proxy/index.js';
import type { Log } from '../support/log.js';
import type { TimedWake } from './wake-phases.js';

export type EventType = 'wake' | 'ready' | 'scale' | 'sleep' | 'settings' | 'route' | 'bypass' | 'blocked' | 'problem';

export interface AppEvent {
  readonly time: string;
  readonly namespace: string;
  readonly app: string;
  readonly type: EventType;
  readonly message: string;
}

/** What a platform has counted of its wakes. */
export interface WakeMetrics {
  onWake(id: AppId): void;
  onAwake(id: AppId, tookMs: number): void;
  forget(id: AppId): void;
}

const KEPT_EVENTS = 1000;

/** The story of the apps: each event is logged, and the latest are kept for the API. */
export class Journal {
  private readonly kept: AppEvent[] = [];

  private readonly listeners: ((event: AppEvent) => void)[] = [];
  private readonly wakeListeners: ((id: AppId, wake: TimedWake) => void)[] = [];

  constructor(private readonly log: Log) {}

  /** Oldest first. */
  get events(): readonly AppEvent[] {
    return this.kept;
  }

  onEvent(listener: (event: AppEvent) => void): void {
    this.listeners.push(listener);
  }

  onTimedWake(listener: (id: AppId, wake: TimedWake) => void): void {
    this.wakeListeners.push(listener);
  }

  recordTimedWake(id: AppId, wake: TimedWake): void {
    for (const listener of this.wakeListeners) listener(id, wake);
  }

  record({ namespace, name }: AppId, type: EventType, message: string): void {
    const event = { time: new Date().toISOString(), namespace, app: name, type, message };
    this.kept.push(event);
    if (this.kept.length > KEPT_EVENTS) this.kept.shift();
    this.log[type === 'problem' ? 'warn' : 'info']({ namespace, app: name, type }, '%s', message);
    for (const listener of this.listeners) listener(event);
  }
}
