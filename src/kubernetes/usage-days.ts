import type { ConfigMap } from './api/objects.js';
import { LABELS } from './names.js';

// Each day of the report is one ConfigMap in Wakegate's namespace.

export const USAGE_LABELS = { [LABELS.holds]: 'usage' };
export const USAGE_SELECTOR = `${LABELS.holds}=usage`;
const PREFIX = 'wakegate-usage.';

export function usageName(date: string): string {
  return PREFIX + date;
}

/** Each day's text, by its date. */
export function daysIn(configMaps: readonly ConfigMap[]): Map<string, string> {
  return new Map(configMaps.map(({ metadata, data }) => [metadata.name.slice(PREFIX.length), data?.usage ?? '']));
}
