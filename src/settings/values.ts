import { z } from 'zod';
import { formatDuration, quote } from '../support/text.js';
import { foldWord } from './suggest.js';

/** Every value arrives as text, from an annotation and from YAML alike, so both are read the same way. */
export type Value<T> = z.ZodType<T, unknown>;

const UNIT_MS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};
const NUMBER = /^\+?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const DURATION_PART = /(\d+(?:\.\d*)?|\.\d+) ?(ns|us|µs|ms|s|m|h|d) ?/gy;
// Node's timers overflow a little above this.
const LONGEST_MS = 576 * 3_600_000;
const BOOLEANS = new Map([
  ...['true', 'yes', 'on'].map((word): [string, boolean] => [word, true]),
  ...['false', 'no', 'off'].map((word): [string, boolean] => [word, false]),
]);

/** YAML reads `5`, `true` and an empty value as other types, though to Wakegate they are text. */
export const SCALAR_SHAPE = { type: ['string', 'number', 'boolean', 'null'] };
export const LIST_SHAPE = { type: [...SCALAR_SHAPE.type, 'array'], items: SCALAR_SHAPE };
const shapes = z.registry<{ readonly shape: object }>();

/** Says how a value looks to an editor, as JSON Schema. A refinement of it looks the same. */
export function shaped<T>(value: Value<T>, shape: object): Value<T> {
  shapes.add(value, { shape });
  return value;
}

export function shapeOf(value: Value<unknown>): object {
  return shapes.get(value)?.shape ?? SCALAR_SHAPE;
}

/** An editor offers the words, and accepts every spelling of them that Wakegate does. */
function wordsShape(offered: readonly unknown[], accepted: readonly string[]): object {
  const spellings = accepted.map((word) =>
    [...foldWord(word)].map((one) => `[${one}${one.toUpperCase()}]`).join('[-_ ]*'),
  );
  return { anyOf: [{ enum: offered }, { type: 'string', pattern: `^\\s*(${spellings.join('|')})\\s*$` }] };
}

export const text = z.string({ error: 'expected a single value, not a list or a map' });

/** `parse` returns undefined for text that is not what was `expected`. */
export function scalar<T>(expected: string, parse: (written: string) => T | undefined): Value<T> {
  return text.transform((written, context) => {
    const value = parse(written.trim());
    if (value !== undefined) return value;
    context.addIssue(`expected ${expected}, got ${written.trim() === '' ? 'nothing' : quote(written)}`);
    return z.NEVER;
  });
}

export function parseDuration(written: string): number | undefined {
  if (NUMBER.test(written)) return Number(written) * 1000;
  const parts = [...written.toLowerCase().matchAll(DURATION_PART)];
  if (parts.length === 0 || parts.map(([whole]) => whole).join('').length !== written.length) return undefined;
  return parts.reduce((sum, [, count, unit]) => sum + Number(count) * (UNIT_MS[unit ?? ''] ?? 0), 0);
}

export function duration(shortestMs = 0, longestMs = LONGEST_MS): Value<number> {
  const range = `from ${formatDuration(shortestMs)} to ${formatDuration(longestMs)}`;
  return scalar('a duration such as 500ms, 90s or 1h30m', parseDuration).refine(
    (ms) => ms >= shortestMs && ms <= longestMs,
    `expected a duration ${range}`,
  );
}

export const durationOrAuto = scalar('a duration such as 500ms, 90s or 1h30m, or auto', (written) =>
  foldWord(written) === 'auto' ? ('auto' as const) : parseDuration(written),
).refine((ms) => ms === 'auto' || ms <= LONGEST_MS, `expected a duration up to ${formatDuration(LONGEST_MS)}`);

export const durationOrNever = scalar('a duration such as 90s or 1h30m, or never', (written) =>
  foldWord(written) === 'never' ? Number.POSITIVE_INFINITY : parseDuration(written),
);

export function parseWhole(written: string, least: number): number | undefined {
  const value = Number(written);
  return NUMBER.test(written) && Number.isInteger(value) && value >= least && value < 2 ** 31 ? value : undefined;
}

export function whole(least: number): Value<number> {
  return scalar(`a whole number, ${least} or more`, (written) => parseWhole(written, least));
}

export const positive = scalar('a number above 0', (written) => {
  const value = Number(written);
  return NUMBER.test(written) && value > 0 && Number.isFinite(value) ? value : undefined;
});

export const limitOrOff = scalar('a whole number, or off', (written) => {
  const isOff = written === '0' || BOOLEANS.get(foldWord(written)) === false;
  return isOff ? Number.POSITIVE_INFINITY : parseWhole(written, 1);
});

export const boolean = shaped(
  scalar('true or false', (written) => BOOLEANS.get(foldWord(written))),
  wordsShape([true, false], [...BOOLEANS.keys()]),
);

export function oneOf<const Word extends string>(...words: Word[]): Value<Word> {
  const value = scalar(words.join(' or '), (written) => words.find((word) => foldWord(word) === foldWord(written)));
  return shaped(value, wordsShape(words, words));
}

export function listOf<T>(item: Value<T>): Value<T[]> {
  const split = (raw: unknown): unknown => {
    const items: unknown = typeof raw === 'string' ? raw.split(/[,\n]/) : raw;
    return Array.isArray(items) ? items.filter((one) => typeof one !== 'string' || one.trim() !== '') : items;
  };
  const list = z.array(item, { error: 'expected a list, or values separated by commas' });
  return shaped(
    z.preprocess(split, list).transform((items) => [...new Set(items)]),
    LIST_SHAPE,
  );
}

export function fromJson<T>(schema: z.ZodType<T>): z.ZodType<T, unknown> {
  return z.string().transform((written, context) => {
    try {
      return schema.parse(JSON.parse(written));
    } catch (error) {
      const [issue] = error instanceof z.ZodError ? error.issues : [];
      context.addIssue(issue ? `${issue.path.join('.')}: ${issue.message}` : 'expected JSON');
      return z.NEVER;
    }
  });
}
