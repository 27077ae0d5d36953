import { messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { DAY_MS, type Day, dateOf, decodeDay, encodeDay, startOfDay } from './day.js';
import { Ledger } from './ledger.js';
import { type Report, type ReportQuery, reportOn } from './report.js';

export interface UsageStore {
  /** The stored days, by their date. */
  days(): ReadonlyMap<string, string>;
  /** Without a text, it removes the day. */
  write(date: string, text: string | undefined): Promise<void>;
}

const KEPT_DAYS = 100;
const SAVE_EVERY_MS = 30_000;

/** Keeps a ledger and a store alike. Of several processes that share a store, one saves and the others follow it. */
export class UsageKeeper {
  readonly ledger = new Ledger(Date.now());
  /** The latest day's text, as this process last read or wrote it. */
  private known: string | undefined;
  private triedAt = Number.NEGATIVE_INFINITY;
  private hasFailed = false;
  private saving: Promise<void> = Promise.resolve();

  constructor(
    private readonly store: UsageStore,
    private readonly log: Log,
  ) {}

  /** Goes on from the latest stored day, if another process has written it. */
  follow(): void {
    const today = dateOf(Date.now());
    const [, text] =
      [...this.store.days()]
        .filter(([date]) => date <= today)
        .sort()
        .at(-1) ?? [];
    const day = text === undefined || text === this.known ? undefined : decodeDay(text);
    this.known = text;
    if (!day) return;
    this.ledger.resume(day);
    this.ledger.ended = [];
    // The stored day has replaced whatever this process had seen.
    this.ledger.hasNews = false;
  }

  /** Apps that stay as they are cause one write a day. */
  saveIfDue(longestPauseMs = Number.POSITIVE_INFINITY): void {
    const pauseMs = performance.now() - this.triedAt;
    const isDue = this.ledger.hasNews || pauseMs > longestPauseMs || !this.store.days().has(dateOf(Date.now()));
    if (isDue && pauseMs >= SAVE_EVERY_MS) void this.save();
  }

  /** Never fails, as nothing else depends on it. */
  save(): Promise<void> {
    this.triedAt = performance.now();
    this.saving = this.saving
      .then(() => this.write())
      .catch((error) => {
        if (!this.hasFailed) this.log.warn('%s', `cannot keep the figures for the report: ${messageOf(error)}`);
        this.hasFailed = this.ledger.hasNews = true;
      });
    return this.saving;
  }

  /** Without `isLive`, it has only what is stored, and so never falls. */
  report(query: ReportQuery, isLive = true): Report {
    const today = this.ledger.today(Date.now());
    return reportOn(this.daysSince(query.since, isLive ? [...this.ledger.ended, today] : []), query);
  }

  /** One at a time, since a hundred unpacked days would be large. */
  private *daysSince(since: number, unsaved: readonly Day[]): Generator<Day> {
    for (const [date, text] of this.store.days()) {
      const isWanted = Date.parse(date) >= startOfDay(since) && unsaved.every(({ from }) => dateOf(from) !== date);
      const day = isWanted && decodeDay(text);
      if (day) yield day;
    }
    yield* unsaved;
  }

  private async write(): Promise<void> {
    const { ledger, store } = this;
    ledger.today(Date.now());
    for (const day of ledger.ended) await this.put(dateOf(day.from), encodeDay(day).text);
    ledger.ended = [];
    const { day, text } = encodeDay(ledger.today(Date.now()));
    ledger.hasNews = false;
    if (day.rows.length === 0) return;
    // The day may have lost detail to fit, and the ledger must not grow beyond that either.
    ledger.resume(day);
    await this.put(dateOf(day.from), text);
    const oldest = dateOf(day.from - (KEPT_DAYS - 1) * DAY_MS);
    for (const date of [...store.days().keys()]) if (date < oldest) await store.write(date, undefined);
    this.hasFailed = false;
  }

  private async put(date: string, text: string): Promise<void> {
    const stored = this.store.days().get(date);
    if (stored !== undefined && stored !== text && !decodeDay(stored))
      throw new Error(`those of ${date} are damaged, or from a later release, and are left as they are`);
    this.known = text;
    await this.store.write(date, text);
  }
}
