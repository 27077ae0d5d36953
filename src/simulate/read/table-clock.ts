import { hasOpenOrder, parseTime } from './timestamps.js';

export type Clock = (written: string) => number | undefined;

/** A spreadsheet counts days from the end of 1899. */
const SERIAL_EPOCH_DAYS = 25_569;
const DAY_MS = 86_400_000;

/** How to read a table's times, by a sample of them. */
export function clockFor(sample: readonly string[], warn: (text: string) => void): Clock {
  const serial = (written: string): number => Number(written.replace(',', '.'));
  const isSerial = (written: string): boolean => /^[45]\d{4}(?:[.,]\d+)?$/.test(written);
  if (sample.filter(isSerial).length > sample.length * 0.9 && sample.some((written) => /[.,]\d{5}/.test(written))) {
    warn("its times are taken for a spreadsheet's numbers of days");
    return (written) =>
      isSerial(written) ? Math.round((serial(written) - SERIAL_EPOCH_DAYS) * (DAY_MS / 1000)) * 1000 : undefined;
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
