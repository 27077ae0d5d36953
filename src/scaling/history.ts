import { z } from 'zod';
import { round } from '../support/text.js';
import type { RhythmHistory } from './rhythm.js';

/** What is remembered of one app. Times are milliseconds since the epoch. */
export interface History extends RhythmHistory {
  readonly savedAt: number;
  readonly bootMs: number | undefined;
  readonly usage: Usage;
}

/** Replica time. The baseline is the same app never sleeping, so what is saved is its time at zero. */
export interface Usage {
  readonly since: number;
  readonly usedSeconds: number;
  readonly savedSeconds: number;
}

const amount = z.number().min(0).max(1e15);

const STORED = z.object({
  version: z.literal(1),
  savedAt: amount,
  bootMs: amount.optional(),
  idleSince: amount.optional(),
  /** When each gap ended, and its length, in seconds. */
  gaps: z.array(z.tuple([amount, amount])),
  trust: z.array(z.number().gt(0).max(1)),
  usage: z.object({ since: amount, usedSeconds: amount, savedSeconds: amount }),
});

export function storeHistory({ gaps, trust, usage, ...times }: History): z.infer<typeof STORED> {
  return {
    version: 1,
    ...times,
    gaps: gaps.map(({ endedAt, ms }) => [Math.round(endedAt / 1000), round(ms / 1000)]),
    trust: trust.map((share) => round(share, 6)),
    usage: { since: usage.since, usedSeconds: round(usage.usedSeconds), savedSeconds: round(usage.savedSeconds) },
  };
}

export const HISTORY = STORED.transform(({ savedAt, bootMs, idleSince, gaps, trust, usage }): History => {
  return {
    savedAt,
    bootMs,
    idleSince,
    trust,
    usage,
    gaps: gaps.map(([end, length]) => ({ endedAt: end * 1000, ms: length * 1000 })),
  };
});
