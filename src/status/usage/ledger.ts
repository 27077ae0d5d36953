import type { Savings } from '../../scaling/index.js';
import { addTo, DAY_MS, type Day, type Figures, type Row, startOfDay } from './day.js';

type Labels = Readonly<Record<string, string>>;

/** What an app uses and saves at present. */
export interface Rates {
  readonly namespace: string;
  /** Those of a later source win. They are read again only when a source is another object. */
  readonly labelSources: readonly (Labels | undefined)[];
  readonly perHour: Figures;
}

interface Entry extends Rates {
  readonly labels: Labels;
  readonly rowKey: string;
  /** Up to when it has been added up. */
  since: number;
}

const HOUR_MS = 3_600_000;

/** Adds up what apps use and save, day by day. A sleeping app costs it nothing. Times are milliseconds since the epoch. */
export class Ledger {
  /** Set when something has happened that a successor could not work out from the stored day and the apps as they are. */
  hasNews = false;
  /** The days that have ended, until they are stored. */
  ended: Day[] = [];
  private readonly entries = new Map<string, Entry>();
  private rows = new Map<string, Row>();
  /** Up to when the day that it started from was added up. */
  private storedTo = Number.POSITIVE_INFINITY;

  constructor(private from: number) {}

  /** A new app counts from `createdAt`, but not from before the stored day's end. */
  set(key: string, rates: Rates, now: number, createdAt = now): void {
    const known = this.settle(key, now);
    const hasSameLabels = known?.labelSources.every((source, index) => source === rates.labelSources[index]);
    const labels = known && hasSameLabels ? known.labels : mergedLabels(rates.labelSources);
    const rowKey = known && hasSameLabels ? known.rowKey : keyOf({ namespace: rates.namespace, labels });
    this.hasNews ||=
      known !== undefined &&
      (rowKey !== known.rowKey || JSON.stringify(known.perHour) !== JSON.stringify(rates.perHour));
    const since = known?.since ?? Math.min(now, Math.max(this.from, this.storedTo, createdAt));
    this.entries.set(key, { ...rates, labels, rowKey, since });
  }

  delete(key: string, now: number): void {
    if (this.settle(key, now)) this.hasNews = true;
    this.entries.delete(key);
  }

  countColdStart(key: string, now: number): void {
    const entry = this.settle(key, now);
    if (entry) this.add(entry, { coldStarts: 1 }, 1);
    this.hasNews = true;
  }

  /** The day so far. Its rows go on changing. */
  today(now: number): Day {
    this.endDays(now);
    for (const entry of this.entries.values()) this.accrue(entry, now);
    return { version: 1, from: this.from, to: Math.max(this.from, now), rows: [...this.rows.values()] };
  }

  /** Goes on from a day as it is stored. */
  resume({ from, to, rows }: Day): void {
    this.from = from;
    this.storedTo = to;
    this.rows = new Map(rows.map((row) => [keyOf(row), row]));
    for (const entry of this.entries.values()) entry.since = to;
  }

  private settle(key: string, now: number): Entry | undefined {
    this.endDays(now);
    const entry = this.entries.get(key);
    if (entry) this.accrue(entry, now);
    return entry;
  }

  private endDays(now: number): void {
    for (let end = startOfDay(this.from) + DAY_MS; now >= end; end = this.from + DAY_MS) {
      for (const entry of this.entries.values()) this.accrue(entry, end);
      if (this.rows.size > 0) this.ended.push({ version: 1, from: this.from, to: end, rows: [...this.rows.values()] });
      this.rows = new Map();
      // A clock that jumps ahead by days has saved nothing in them.
      this.from = Math.max(end, startOfDay(now));
      for (const entry of this.entries.values()) entry.since = this.from;
    }
  }

  private accrue(entry: Entry, now: number): void {
    if (now <= entry.since) return;
    this.add(entry, entry.perHour, (now - entry.since) / HOUR_MS);
    entry.since = now;
  }

  private add({ rowKey, namespace, labels }: Entry, figures: Figures, factor: number): void {
    const row = this.rows.get(rowKey) ?? { namespace, labels, figures: { coldStarts: 0 } };
    this.rows.set(rowKey, row);
    addTo(row.figures, figures, factor);
  }
}

/** `requests` are those of one replica. A replica in standby uses its requests less what it has given back. */
export function hourlyFigures(
  replicas: number,
  saved: Savings,
  price: number | undefined,
  requests?: { readonly cores: number; readonly gib: number },
): Figures {
  const { cores = 0, gib = 0 } = saved;
  const neverSleeping = replicas + saved.replicas;
  return {
    replicaHoursUsed: replicas,
    replicaHoursSaved: saved.replicas,
    ...(requests && {
      coreHoursUsed: Math.max(0, neverSleeping * requests.cores - cores),
      coreHoursSaved: cores,
      gibHoursUsed: Math.max(0, neverSleeping * requests.gib - gib),
      gibHoursSaved: gib,
    }),
    ...(price && { moneyUsed: replicas * price, moneySaved: saved.replicas * price }),
  };
}

function mergedLabels(sources: Rates['labelSources']): Labels {
  return Object.fromEntries(
    sources.flatMap((source) => Object.entries(source ?? {})).sort(([a], [b]) => (a < b ? -1 : Number(a > b))),
  );
}

function keyOf({ namespace, labels }: Omit<Row, 'figures'>): string {
  return JSON.stringify([namespace, labels]);
}
