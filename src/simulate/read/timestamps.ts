const ISO =
  /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:Z|UTC|GMT|([+-]\d\d):?(\d\d)?)?$/i;
const COMMON_LOG = /^(\d\d?)\/([A-Za-z]{3})\/(\d{4})[: ](\d\d):(\d\d):(\d\d(?:\.\d+)?)(?: ([+-]\d\d):?(\d\d))?$/;
const CLOCK = String.raw`,? (?:@ )?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s?([ap]m)?(?: UTC| GMT)?$`;
/** As a spreadsheet shows a date, with the day and the month in either order. */
const LOCAL = new RegExp(String.raw`^(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)${CLOCK}`, 'i');
const NAMED = new RegExp(
  String.raw`^(?:[a-z]{3}, )?(?:(\d\d?)[ -]([a-z]{3,9})|([a-z]{3,9}) (\d\d?),?)[ -](\d{4})${CLOCK}`,
  'i',
);
const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
/** Hours east of UTC, for the names that have one meaning. CST, IST and BST have several, and PST is also Manila's. */
const ZONES = new Map(
  Object.entries({
    ...{ WET: 0, WEST: 1, CET: 1, CEST: 2, MEZ: 1, MESZ: 2, EET: 2, EEST: 3, MSK: 3, SAST: 2, WAT: 1, EAT: 3 },
    ...{ HKT: 8, SGT: 8, JST: 9, KST: 9, AWST: 8, ACST: 9.5, ACDT: 10.5, AEST: 10, AEDT: 11, NZST: 12, NZDT: 13 },
    ...{ EST: -5, EDT: -4, MST: -7, MDT: -6, PDT: -7, AKST: -9, AKDT: -8, HST: -10, BRT: -3 },
  }),
);
const ZONE_NAME = /(?<=\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ([A-Z]{2,3}T|MES?Z|MSK)\b/;
// Later than this, a number of seconds would be past the year 5000, so it must be milliseconds.
const LARGEST_SECONDS = 1e11;
const LATEST = Date.UTC(2200, 0);

/** Milliseconds since the epoch, from ISO 8601, the common log format, a spreadsheet's date, or a number. With no zone it is UTC. */
export function parseTime(written: string, isDayFirst = false): number | undefined {
  const time = parse(written.trim(), isDayFirst) ?? parseInZone(written.trim(), isDayFirst);
  return time !== undefined && time >= 0 && time < LATEST ? time : undefined;
}

/** The name of a zone after a time in this text, if that cannot be read. */
export function unknownZoneIn(text: string): string | undefined {
  const name = ZONE_NAME.exec(text)?.[1];
  return name === undefined || name === 'GMT' || ZONES.has(name) ? undefined : name;
}

function parseInZone(text: string, isDayFirst: boolean): number | undefined {
  const hours = ZONES.get(ZONE_NAME.exec(text)?.[1] ?? '');
  const local = hours === undefined ? undefined : parse(text.replace(ZONE_NAME, ''), isDayFirst);
  return local === undefined || hours === undefined ? undefined : local - hours * 3_600_000;
}

/** Whether the text is a date such as 02/03/2027, whose order only its neighbours can tell. */
export function hasOpenOrder(text: string): boolean {
  return LOCAL.test(text.replace(ZONE_NAME, '')) && !/^\d+\./.test(text);
}

function parse(text: string, isDayFirst: boolean): number | undefined {
  if (/^\d+(\.\d+)?$/.test(text)) {
    let ms = Number(text) * (Number(text) > LARGEST_SECONDS ? 1 : 1000);
    // Microseconds, or nanoseconds.
    for (let step = 0; step < 2 && ms > LARGEST_SECONDS * 1000; step++) ms /= 1000;
    return ms;
  }
  const iso = ISO.exec(text);
  if (iso) return timeOf(iso[1], Number(iso[2]), iso[3], iso.slice(4));
  const common = COMMON_LOG.exec(text);
  if (common) return timeOf(common[3], monthOf(common[2]), common[1], common.slice(4));
  const local = LOCAL.exec(text);
  if (local) {
    const [day, month] = isDayFirst || local[2] === '.' ? [local[1], local[3]] : [local[3], local[1]];
    return timeOf(local[4]?.padStart(4, '20'), Number(month), day, clockOf(local.slice(5)));
  }
  const named = NAMED.exec(text);
  return named
    ? timeOf(named[5], monthOf(named[2] ?? named[3]), named[1] ?? named[4], clockOf(named.slice(6)))
    : undefined;
}

function monthOf(name = ''): number {
  return MONTHS.indexOf(name.slice(0, 3).toLowerCase()) + 1;
}

function clockOf([hour, minute, second, half]: (string | undefined)[]): (string | undefined)[] {
  return [half ? String((Number(hour) % 12) + (half.toLowerCase() === 'pm' ? 12 : 0)) : hour, minute, second];
}

function timeOf(
  year: string | undefined,
  month: number,
  day: string | undefined,
  rest: (string | undefined)[],
): number | undefined {
  const [hour, minute, second = '0', zoneHours = '+00', zoneMinutes = '0'] = rest;
  if (month < 1 || month > 12 || Number(day) < 1 || Number(day) > 31 || Number(hour) > 23 || Number(minute) > 59)
    return undefined;
  const offset = (zoneHours.startsWith('-') ? -1 : 1) * (Math.abs(Number(zoneHours)) * 60 + Number(zoneMinutes));
  return (
    Date.UTC(Number(year), month - 1, Number(day), Number(hour), Number(minute) - offset) +
    Number(second.replace(',', '.')) * 1000
  );
}
