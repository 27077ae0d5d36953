import type { Context, Tracer } from '@opentelemetry/api';
import { LRUCache } from 'lru-cache';
import type { AppId } from '../proxy/index.js';
import { PHASE_NAMES, phasesIn, type TimedWake } from '../status/index.js';

/** A request's span `wake`. Times are milliseconds since the epoch. */
export interface WakeSpan {
  readonly context: Context;
  readonly from: number;
  readonly to: number;
}

const MOST_APPS = 1000;
/** A wake begins a moment before or after the hold of the request that makes it. */
const SLACK_MS = 100;

/** Adds the phases of a wake to the trace of the request that made it. Either of the two may be known first. */
export class WakeSpans {
  private readonly spans = new LRUCache<string, WakeSpan>({ max: MOST_APPS });
  private readonly wakes = new LRUCache<string, TimedWake>({ max: MOST_APPS });

  constructor(private readonly tracer: Tracer) {}

  noteSpan({ namespace, name }: AppId, span: WakeSpan): void {
    const key = `${namespace}/${name}`;
    const known = this.spans.get(key);
    if (!known || known.to < span.from || span.from < known.from) this.spans.set(key, span);
    this.join(key);
  }

  noteWake({ namespace, name }: AppId, wake: TimedWake): void {
    this.wakes.set(`${namespace}/${name}`, wake);
    this.join(`${namespace}/${name}`);
  }

  private join(key: string): void {
    const [span, wake] = [this.spans.get(key), this.wakes.get(key)];
    if (!span || !wake || wake.startedAt < span.from - SLACK_MS || wake.startedAt > span.to) return;
    this.wakes.delete(key);
    let startTime = wake.startedAt;
    for (const [phase, ms] of phasesIn(wake.phases)) {
      this.tracer.startSpan(PHASE_NAMES[phase], { startTime }, span.context).end(startTime + ms);
      startTime += ms;
    }
  }
}
