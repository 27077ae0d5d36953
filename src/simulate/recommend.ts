import { ANNOTATION_PREFIX } from '../settings/cluster-settings.js';
import { parseDuration } from '../settings/values.js';
import { round } from '../support/text.js';
import type { Tally } from './simulated-app.js';

/** Settings, as a user would write them. */
export type Choice = Readonly<Record<string, string>>;

export interface Outcome {
  readonly choice: Choice;
  readonly tally: Tally;
}

export interface Option {
  readonly level: string;
  readonly annotations: Choice;
  readonly coldStarts: number;
  readonly replicaHours: number;
  readonly money: number | undefined;
}

export interface Recommendation {
  readonly options: readonly Option[];
  readonly note: string | undefined;
}

/** By what each takes a cold start to be worth. */
const LEVELS = { thrifty: '15m', balanced: '45m', generous: '2h30m' };
const ALWAYS_ON: Choice = { 'min-replicas': '1' };
export const FIXED: readonly Choice[] = ['1m', '5m', '10m', '30m', '1h', '2h', '4h'].map((time) => ({
  'cooldown-period': time,
}));
export const AUTO: readonly Choice[] = Object.values(LEVELS).map((worth) => ({
  'cooldown-period': 'auto',
  'cold-start-worth': worth,
}));
export const CHOICES = [...FIXED, ...AUTO, ALWAYS_ON];

/** `auto` is harder to foresee, so it must cost less than this share of the best fixed cooldown. */
const AUTO_MUST_COST = 0.95;
/** An app that would use more than this share of its time awake is better left on. */
const MOST_AWAKE = 0.9;

/** Picks for each level the choice with the least replica time, where a cold start counts as the time that it is worth. */
export function recommend(outcomes: readonly Outcome[], costPerHour: number | undefined): Recommendation {
  const awakeSeconds = outcomes.find(({ choice }) => choice === ALWAYS_ON)?.tally.replicaSeconds ?? 0;
  const picks = Object.entries(LEVELS).flatMap(([level, worth]) => {
    const worthSeconds = (parseDuration(worth) ?? 0) / 1000;
    const costOf = ({ choice, tally }: Outcome): number =>
      (tally.replicaSeconds + tally.coldStarts * worthSeconds) / (AUTO.includes(choice) ? AUTO_MUST_COST : 1);
    const [best] = outcomes
      .filter(({ choice, tally }) => choice === ALWAYS_ON || tally.replicaSeconds <= awakeSeconds * MOST_AWAKE)
      .sort((a, b) => costOf(a) - costOf(b));
    return best ? [{ level, ...best }] : [];
  });
  const options = picks.map(({ level, choice, tally: { coldStarts, replicaSeconds } }) => ({
    level,
    annotations: Object.fromEntries(Object.entries(choice).map(([key, value]) => [ANNOTATION_PREFIX + key, value])),
    coldStarts,
    replicaHours: round(replicaSeconds / 3600, 2),
    money: costPerHour && round((replicaSeconds / 3600) * costPerHour, 2),
  }));
  return { options, note: noteOn(picks) };
}

function noteOn(picks: readonly Outcome[]): string | undefined {
  if (picks.every(({ tally }) => tally.requests === 0)) return 'it had no request';
  if (picks.every(({ choice }) => choice === ALWAYS_ON)) return 'too busy to sleep';
  return picks.some(({ choice }) => AUTO.includes(choice)) ? undefined : 'a fixed cooldown does as well as auto';
}

export function recommendationRows(
  named: readonly (Recommendation & { readonly name: string })[],
): (string | number)[][] {
  const rows = named.flatMap(({ name, options, note }) => [
    ...options.map(({ level, annotations, coldStarts, replicaHours, money }, index) => {
      const pairs = Object.entries(annotations).map(([key, value]) => `${key}=${value}`);
      return [index === 0 ? name : '', level, coldStarts, replicaHours, money?.toFixed(2) ?? '-', pairs.join(' ')];
    }),
    ...(note ? [['', '', '', '', '', `# ${note}`]] : []),
  ]);
  return [['APP', 'LEVEL', 'COLD STARTS', 'REPLICA HOURS', 'MONEY', 'FOR kubectl annotate service'], ...rows];
}
