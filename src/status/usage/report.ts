import { z } from 'zod';
import { round } from '../../support/text.js';
import { addTo, type Day, FIGURES, type Figures } from './day.js';

/** The times are milliseconds since the epoch. Every day that the period touches is included whole. */
export const REPORT_QUERY = z.object({
  since: z.number(),
  until: z.number().optional(),
  /** A label. Without one, rows are namespaces. */
  by: z.string().optional(),
  namespace: z.string().optional(),
});

/** `since` and `until` are the period that the figures cover. They are missing if nothing is stored of it. */
export const REPORT = z.object({
  since: z.string().optional(),
  until: z.string().optional(),
  by: z.string(),
  /** `name` is empty for the apps that lack the label. */
  rows: z.array(FIGURES.extend({ name: z.string() })),
  total: FIGURES,
});

export type ReportQuery = z.infer<typeof REPORT_QUERY>;
export type Report = z.infer<typeof REPORT>;

export function reportOn(
  days: Iterable<Day>,
  { since, until = Number.POSITIVE_INFINITY, by = 'namespace', namespace }: ReportQuery,
): Report {
  const groups = new Map<string, Figures>();
  const total: Figures = {};
  const times: number[] = [];
  for (const { from, to, rows } of days) {
    const wanted =
      to > since && from < until ? rows.filter((row) => [undefined, row.namespace].includes(namespace)) : [];
    if (wanted.length > 0) times.push(from, to);
    for (const { labels, figures, ...row } of wanted) {
      const name = by === 'namespace' ? row.namespace : Object.hasOwn(labels, by) ? (labels[by] ?? '') : '';
      groups.set(name, addTo(groups.get(name) ?? {}, figures));
      addTo(total, figures);
    }
  }
  const period = times.length > 0 && {
    since: new Date(Math.min(...times)).toISOString(),
    until: new Date(Math.max(...times)).toISOString(),
  };
  const rows = [...groups]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, figures]) => ({ name, ...rounded(figures) }));
  return { ...period, by, rows, total: rounded(total) };
}

function rounded(figures: Figures): Figures {
  return Object.fromEntries(Object.entries(figures).map(([name, value]) => [name, round(value, 6)]));
}
