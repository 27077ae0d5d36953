import { z } from 'zod';
import type { Replica } from '../forward/replica.js';
import { CALLER, type Caller } from '../message/caller.js';

export const OPEN_STREAM = CALLER.extend({
  kind: z.enum(['WebSocket', 'event stream', 'response to a call', 'connection']),
  ageMs: z.number(),
  /** Since its last message. */
  silentMs: z.number(),
  /** Set while `ignore-streams-after` keeps it from counting. */
  isIgnored: z.boolean(),
});

export type OpenStream = z.infer<typeof OPEN_STREAM>;

/** Times are from `performance.now()`. */
export interface Stream {
  readonly kind: OpenStream['kind'];
  readonly caller: Caller;
  readonly replica: Replica;
  readonly openedAt: number;
  readonly messageAt: number;
  readonly isIgnored: boolean;
  /** Applies `ignore-streams-after`. */
  review(isReplicaGone: boolean, now: number): void;
}

interface Owner {
  readonly settings: { readonly ignoreStreamsAfter: number };
  hasEndpoint(id: string): boolean;
}

const SHORTEST_REVIEW_MS = 50;
const LONGEST_REVIEW_MS = 5000;

/** One app's WebSockets, event streams and TCP connections. */
export class OpenStreams {
  private readonly streams = new Set<Stream>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly app: Owner) {}

  get size(): number {
    return this.streams.size;
  }

  add(stream: Stream): void {
    this.streams.add(stream);
    if (!this.timer) this.reviewLater();
  }

  delete(stream: Stream): void {
    this.streams.delete(stream);
  }

  review(): void {
    const now = performance.now();
    for (const stream of this.streams) stream.review(!this.app.hasEndpoint(stream.replica.id), now);
    this.reviewLater();
  }

  /** The oldest, with those that count before those that do not. */
  list(most: number, now: number): OpenStream[] {
    const all = [...this.streams].sort((a, b) => Number(a.isIgnored) - Number(b.isIgnored));
    return all.slice(0, most).map(({ kind, caller, openedAt, messageAt, isIgnored }) => ({
      kind,
      ...caller,
      ageMs: Math.round(now - openedAt),
      silentMs: Math.round(now - messageAt),
      isIgnored,
    }));
  }

  private reviewLater(): void {
    const { ignoreStreamsAfter } = this.app.settings;
    const pauseMs = Math.max(SHORTEST_REVIEW_MS, Math.min(LONGEST_REVIEW_MS, ignoreStreamsAfter / 10));
    const isNeeded = this.streams.size > 0 && Number.isFinite(ignoreStreamsAfter);
    clearTimeout(this.timer);
    this.timer = isNeeded ? setTimeout(() => this.review(), pauseMs).unref() : undefined;
  }
}
