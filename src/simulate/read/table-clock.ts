import { hasOpenOrder, parseTime } from './timestamps.js';

export type Clock = (written: string) => number | undefined;

/** A spreadsheet counts days from the end of 1899. */
const SERIAL_EPOCH_DAYS = 25_569;
const DAY_MS = 86_400_000;

export const CLOCK = /^\d\d?:\d\d/;

const serial = (written: string): number => Number(written.replace(',', '.'));

export function isSerialDate(written: string): boolean {
  return /^[45]\d{4}(?:[.,]\d+)?$/.test(written);
}

/** One time from a column of dates and one of times, either of which a spreadsheet may show as its number. */
export function joinTime(date: string, time: string): string {
  const isFraction = /^(?:0|0?[.,]\d+|\d[.,]?\d*e-\d+)$/i.test(time);
  if (!isFraction && !CLOCK.test(time)) return time;
  const iso = (ms: number): string => new Date(ms).toISOString();
  const day = isSerialDate(date) ? iso((Math.floor(serial(date)) - SERIAL_EPOCH_DAYS) * DAY_MS).slice(0, 10) : date;
  // A cell that is only a date may be shown with the time of midnight.
  const bare = day.replace(/[ T]0?0:00(?::00)?$/, '');
  return `${bare} ${isFraction ? iso(Math.min(DAY_MS - 1000, Math.round(serial(time) * 86_400) * 1000)).slice(11, 19) : time}`;
}

/** How to read a table's times, by a sample of them. */
export function clockFor(sample: readonly string[], warn: (text: string) => void): Clock {
  if (sample.filter(isSerialDate).length > sample.length * 0.9 && sample.some((written) => /[.,]\d{5}/.test(written))) {
    warn("its times are taken for a spreadsheet's numbers of days");
    return (written) =>
      isSerialDate(written) ? Math.round((serial(written) - SERIAL_EPOCH_DAYS) * (DAY_MS / 1000)) * 1000 : undefined;
  }
  const open = sample.filter(hasOpenOrder);
  const [monthFirst, dayFirst] = [false, true].map((isDayFirst) => {
    const times = open.flatMap((written) => parseTime(written, isDayFirst) ?? []);
    return { read: times.length, spanMs: Math.max(...times) - Math.min(...times) };
  });
  if (!monthFirst || !dayFirst || open.length === 0) return (written) => parseTime(written);
  // The wrong order makes months of days.
  const isOpen = dayFirst.read === monthFirst.read;
  const isDayFirst = isOpen ? dayFirst.spanMs < monthFirst.spanMs : dayFirst.read > monthFirst.read;
  if (isOpen)
    warn(
      `dates such as ${open[0]} are read with the ${isDayFirst ? 'day' : 'month'} first; write them as 2027-01-31 to be sure`,
    );
  return (written) => parseTime(written, isDayFirst);
}
