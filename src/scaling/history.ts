import { z } from 'zod';
import { round } from '../support/text.js';
import { HOURS_A_WEEK, MEMORIES } from './auto/busy-minutes.js';
import type { RhythmHistory } from './auto/rhythm.js';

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
  /** The requests that were given back, where those are known. */
  readonly savedCoreSeconds?: number | undefined;
  readonly savedGibSeconds?: number | undefined;
}

const amount = z.number().min(0).max(1e15);

const HABIT = z.object({
  trust: z.number().gt(0).lt(1),
  weights: z.array(z.number().min(-1000).max(1000)),
  information: z.array(z.number().min(-1e15).max(1e15)),
  activity: z.object({
    since: amount.int(),
    minute: amount.int(),
    thisMinute: amount,
    thisHour: amount,
    recent: z.array(amount).length(MEMORIES.length),
    week: z.array(amount).length(HOURS_A_WEEK),
  }),
});

const STORED = z.object({
  version: z.literal(1),
  savedAt: amount,
  bootMs: amount.optional(),
  idleSince: amount.optional(),
  /** When each gap ended, and its length, in seconds. */
  gaps: z.array(z.tuple([amount, amount])),
  trust: z.array(z.number().gt(0).max(1)),
  /** Where it is missing or damaged, it is learned from the gaps. */
  habit: HABIT.optional().catch(undefined),
  usage: z.object({
    since: amount,
    usedSeconds: amount,
    savedSeconds: amount,
    savedCoreSeconds: amount.optional(),
    savedGibSeconds: amount.optional(),
  }),
});

export function storeHistory({ gaps, trust, habit, usage, ...times }: History): z.infer<typeof STORED> {
  return {
    version: 1,
    ...times,
    gaps: gaps.map(({ endedAt, ms }) => [Math.round(endedAt / 1000), round(ms / 1000)]),
    trust: trust.map((share) => round(share, 6)),
    habit: habit && storeHabit(habit),
    usage: {
      since: usage.since,
      usedSeconds: round(usage.usedSeconds),
      savedSeconds: round(usage.savedSeconds),
      savedCoreSeconds: usage.savedCoreSeconds && round(usage.savedCoreSeconds, 3),
      savedGibSeconds: usage.savedGibSeconds && round(usage.savedGibSeconds, 3),
    },
  };
}

function storeHabit({ trust, weights, information, activity }: NonNullable<History['habit']>): z.infer<typeof HABIT> {
  const rounded = (values: readonly number[], digits: number): number[] =>
    values.map((value) => round(value, digits) || 0);
  return {
    trust: round(trust, 4),
    weights: rounded(weights, 4),
    information: rounded(information, 2),
    activity: { ...activity, recent: rounded(activity.recent, 2), week: rounded(activity.week, 2) },
  };
}

export const HISTORY = STORED.transform(({ savedAt, bootMs, idleSince, gaps, trust, habit, usage }): History => {
  return {
    savedAt,
    bootMs,
    idleSince,
    trust,
    habit,
    usage,
    gaps: gaps.map(([end, length]) => ({ endedAt: end * 1000, ms: length * 1000 })),
  };
});
