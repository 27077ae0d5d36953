import { Cron } from 'croner';
import { z } from 'zod';
import { messageOf } from '../support/errors.js';
import { quote } from '../support/text.js';
import { parseDuration, parseWhole, text, type Value } from './values.js';

export interface ScheduleRule {
  readonly cron: string;
  readonly durationMs: number;
  readonly replicas: number;
  readonly zone: string;
}

const RULE = /^(.+?) for (.+?) min (\S+)(?: in (\S+))?$/i;
const LONGEST_RULE = 300;
const MOST_RULES = 50;
const LONGEST_MS = 31 * 86_400_000;

const rule = text.transform((written, context): ScheduleRule => {
  try {
    return parseRule(written.trim().replace(/\s+/g, ' '));
  } catch (error) {
    context.addIssue(`in ${quote(written.trim())}: ${messageOf(error)}`);
    return z.NEVER;
  }
});

export const schedule: Value<ScheduleRule[]> = z.preprocess(
  (raw) =>
    typeof raw === 'string'
      ? raw
          .split(/[;\n]/)
          .filter((one) => one.trim() !== '')
          .slice(0, MOST_RULES + 1)
      : raw,
  z.array(rule, { error: 'expected rules separated by ;' }).max(MOST_RULES, `expected at most ${MOST_RULES} rules`),
);

function parseRule(written: string): ScheduleRule {
  if (written.length > LONGEST_RULE) throw new Error(`expected at most ${LONGEST_RULE} characters`);
  const [, cron = '', length = '', count = '', zone = 'UTC'] = RULE.exec(written) ?? [];
  const [durationMs = 0, replicas] = [parseDuration(length), parseWhole(count, 1)];
  if (cron === '') throw new Error('expected CRON for DURATION min N [in ZONE]');
  if (durationMs < 1000 || durationMs > LONGEST_MS) throw new Error('expected a duration from 1s to 744h, such as 9h');
  if (replicas === undefined) throw new Error('expected a whole number after min, 1 or more');
  try {
    new Intl.DateTimeFormat('en', { timeZone: zone });
  } catch {
    throw new Error(`there is no time zone ${quote(zone)}; expected one such as Europe/Berlin`);
  }
  // The library would take text with a colon for a date.
  if (cron.includes(':') || !new Cron(cron, { utcOffset: 0 }).nextRun(new Date(0)))
    throw new Error('this cron never comes due');
  return { cron, durationMs, replicas, zone };
}
