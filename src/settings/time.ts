import { z } from 'zod';
import { parseDuration, scalar, type Value } from './values.js';

/** An unencoded `+` in a query arrives as a space. */
const TIME =
  /^(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)?(?: ?(?:Z|UTC)| ?([-+ ]\d\d)(?::?(\d\d))?)?)?)?)?$/i;
const EXAMPLE = 'a time such as 2027-01-31T18:00:00Z';

/** In milliseconds since the epoch. What is left out is the earliest, and with no zone it is UTC. */
export function parseTime(written: string): number | undefined {
  const [
    ,
    year,
    month = '01',
    day = '01',
    hour = '00',
    minute = '00',
    second = '00',
    zone = '+00',
    zoneMinutes = '00',
  ] = TIME.exec(written) ?? [];
  const time = `${year}-${month}-${day}T${hour}:${minute}:${second}${zone.replace(' ', '+')}:${zoneMinutes}`;
  return z.iso.datetime({ offset: true }).safeParse(time).success ? Date.parse(time) : undefined;
}

/** A bare number is refused, as it would be read as a year. */
export const time: Value<number> = scalar(EXAMPLE, (written) =>
  /^\d{4}-\d\d-\d\d/.test(written) ? parseTime(written) : undefined,
);

/** A duration means that long ago. */
export const pastTime: Value<number> = scalar('a duration such as 7d, or a date such as 2027-01-31', (written) => {
  const agoMs = /[a-z]/i.test(written) ? parseDuration(written) : undefined;
  return agoMs === undefined
    ? written.includes('-')
      ? parseTime(written)
      : undefined
    : Math.max(0, Date.now() - agoMs);
});
