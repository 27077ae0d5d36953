import { z } from 'zod';
import { packJson, unpackJson } from '../../support/packed-json.js';

/** One that is missing is unknown: one machine has no resource requests, and not every app has a price. */
export const FIGURES = z
  .object({
    replicaHoursUsed: z.number(),
    replicaHoursSaved: z.number(),
    coreHoursUsed: z.number(),
    coreHoursSaved: z.number(),
    gibHoursUsed: z.number(),
    gibHoursSaved: z.number(),
    moneyUsed: z.number(),
    moneySaved: z.number(),
    coldStarts: z.number(),
  })
  .partial();

/** The apps of one namespace that have the same labels. */
const ROW = z.object({ namespace: z.string(), labels: z.record(z.string(), z.string()), figures: FIGURES });
/** What was used and saved in one day of UTC. The times are milliseconds since the epoch. */
const DAY = z.object({ version: z.literal(1), from: z.number(), to: z.number(), rows: z.array(ROW) });

export type Figures = z.infer<typeof FIGURES>;
export type Row = z.infer<typeof ROW>;
export type Day = z.infer<typeof DAY>;

export const DAY_MS = 86_400_000;
/** No namespace can have this name. */
const OTHERS = '(others)';
const MOST_STORED_BYTES = 256 * 1024;
const MOST_JSON_BYTES = 4 * 2 ** 20;
const FIGURE_NAMES = FIGURES.keyof().options;

export function dateOf(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}

export function startOfDay(time: number): number {
  return time - (time % DAY_MS);
}

export function addTo(sum: Figures, figures: Figures, factor = 1): Figures {
  for (const name of FIGURE_NAMES) {
    const value = figures[name];
    if (value !== undefined) sum[name] = (sum[name] ?? 0) + value * factor;
  }
  return sum;
}

export function decodeDay(text: string): Day | undefined {
  return unpackJson(DAY, text);
}

/** A day that is too large loses detail, and never a figure. Returns it as it is stored. */
export function encodeDay(day: Day): { readonly day: Day; readonly text: string } {
  for (let { rows } = day; ; rows = coarser(rows)) {
    const text = JSON.stringify(rows).length <= MOST_JSON_BYTES ? packJson({ ...day, rows }) : undefined;
    if (text !== undefined && text.length <= MOST_STORED_BYTES) return { day: { ...day, rows }, text };
  }
}

/** The namespaces that take the most room lose their labels first. Once none has any, the half that used least become one row. */
function coarser(rows: readonly Row[]): Row[] {
  const bytes = new Map<string, number>();
  for (const { namespace, labels } of rows)
    if (Object.keys(labels).length > 0)
      bytes.set(namespace, (bytes.get(namespace) ?? 0) + JSON.stringify(labels).length);
  const largest = [...bytes].sort((a, b) => b[1] - a[1]).slice(0, Math.ceil(bytes.size / 4));
  const mostBytes = largest[0]?.[1] ?? 0;
  const unlabelled = new Set(largest.filter(([, size]) => size > mostBytes / 2).map(([namespace]) => namespace));
  const hoursOf = ({ figures }: Row): number => (figures.replicaHoursUsed ?? 0) + (figures.replicaHoursSaved ?? 0);
  const least = new Set(
    bytes.size > 0 ? [] : rows.toSorted((a, b) => hoursOf(a) - hoursOf(b)).slice(0, rows.length / 2 + 1),
  );
  const merged = new Map<string, Row>();
  const kept = rows.filter((row) => {
    const namespace = least.has(row) ? OTHERS : row.namespace;
    if (namespace !== OTHERS && !unlabelled.has(namespace)) return true;
    merged.set(namespace, { namespace, labels: {}, figures: addTo(merged.get(namespace)?.figures ?? {}, row.figures) });
    return false;
  });
  return [...kept, ...merged.values()];
}
