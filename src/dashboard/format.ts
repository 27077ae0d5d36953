export function formatNumber(value: number): string {
  return value.toLocaleString(undefined, { maximumFractionDigits: value < 1 ? 2 : value < 10 ? 1 : 0 });
}

/** The whole page has one kind of clock: the browser's zone, in 24 hours. */
export function formatClock(time: string | number, hasSeconds = true): string {
  return new Date(time).toTimeString().slice(0, hasSeconds ? 8 : 5);
}

export function formatTime(time: string | number): string {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return formatClock(time);
  return `${date.toLocaleDateString(undefined, { month: 'short', day: 'numeric' })}, ${formatClock(time, false)}`;
}

export function formatDuration(ms: number): string {
  if (ms >= 3_600_000) return `${formatNumber(ms / 3_600_000)} h`;
  return ms >= 120_000 ? `${Math.round(ms / 60_000)} min` : `${formatNumber(ms / 1000)} s`;
}

export function formatHours(hours: number): string {
  return formatDuration(Math.round(hours * 3600) * 1000);
}

/** Prices have no currency, so the heading beside it says that it is money. */
export function formatMoney(amount: number): string {
  return amount.toLocaleString(undefined, { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}
