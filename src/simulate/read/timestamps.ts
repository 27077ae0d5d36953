const ISO = /^(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)?$/i;
const COMMON_LOG = /^(\d\d?)\/([A-Za-z]{3})\/(\d{4})[: ](\d\d):(\d\d):(\d\d(?:\.\d+)?)(?: ([+-]\d\d):?(\d\d))?$/;
const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
// Later than this, a number of seconds would be past the year 5000, so it must be milliseconds.
const LARGEST_SECONDS = 1e11;
const LATEST = Date.UTC(2200, 0);

/** Milliseconds since the epoch, from ISO 8601, the common log format, or a number. With no zone it is UTC. */
export function parseTime(written: string): number | undefined {
  const time = parse(written.trim());
  return time !== undefined && time >= 0 && time < LATEST ? time : undefined;
}

function parse(text: string): number | undefined {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * (Number(text) > LARGEST_SECONDS ? 1 : 1000);
  const iso = ISO.exec(text);
  if (iso) return timeOf(iso[1], Number(iso[2]), iso[3], iso.slice(4));
  const common = COMMON_LOG.exec(text);
  return common
    ? timeOf(common[3], MONTHS.indexOf(common[2]?.toLowerCase() ?? '') + 1, common[1], common.slice(4))
    : undefined;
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
