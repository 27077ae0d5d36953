import { basename, dirname, resolve } from 'node:path';
import type { AppSettings } from '../../settings/app-settings.js';
import { plural, quote } from '../../support/text.js';
import type { Trace } from '../trace.js';
import { AcrossTable } from './across-table.js';
import type { AppKey, ValueKind } from './choices.js';
import type { Entry, Reading } from './entry.js';
import { JsonDocument, parseJsonText } from './json-document.js';
import { type Fields, isFields, readFields, valueAt } from './json-logs.js';
import { exportIn } from './metric-exports.js';
import { Records } from './records.js';
import { Requests } from './requests.js';
import { addExport, type Export } from './series.js';
import type { Line, Table, TableOwner } from './table.js';
import { CLOUDWATCH_PREAMBLE, headerOf } from './table-header.js';
import { sourceOf, TextLogReader } from './text-logs.js';
import { TimedTable } from './timed-table.js';
import { parseTime, unknownZoneIn } from './timestamps.js';

export interface ReadOptions {
  readonly settings: AppSettings;
  /** For requests that name no app; by default the file's stem. */
  readonly name?: string | undefined;
  readonly values?: ValueKind | undefined;
  readonly appBy?: AppKey | undefined;
}

/** Where Azure, CloudWatch Logs, Google and Elasticsearch put the entries of a download. */
const LISTS = [['records'], ['events'], ['entries'], ['hits', 'hits']];
const LONGEST_ROW_MB = 4;
/** Caddy's console format has the time before the object. */
const TIME_BEFORE = /^(\d{4}\/\d\d\/\d\d [\d:.]+|\d{10}\.\d+)\t/;

/** A file's name without its endings and what rotation adds, so that `shop.log` and `shop.log.2.gz` are one app. */
export function stemOf(file: string): string {
  if (file === '-') return 'trace';
  const rotation = /(?:\.(?:gz|log|csv|tsv|txt|(?:nd)?jsonl?|\d{1,3})|[-_.]\d{4}-?\d\d-?\d\d(?:[-T][\d.-]+)?)+$/i;
  return basename(file).replace(rotation, '') || 'trace';
}

/** `shop/access.log` and `wiki/access.log` are two apps. */
export function nameAmong(files: readonly string[], file: string): string {
  const folderOf = (one: string): string => dirname(resolve(one));
  const hasNamesake = files.some((other) => stemOf(other) === stemOf(file) && folderOf(other) !== folderOf(file));
  return hasNamesake ? `${dirname(file)}/${stemOf(file)}` : stemOf(file);
}

/** Finds out what one file is, line by line, and adds it to the trace. */
export class TraceFile implements TableOwner {
  /** What it was taken for. */
  readonly takenFor: string[] = [];
  readonly warnings: string[] = [];
  readonly defaultName: string;
  readonly values: ValueKind | undefined;
  lines = 0;
  private readonly requests: Requests;
  private readonly textLogs = new TextLogReader();
  private table: Table | undefined;
  private hasRead = false;
  private document: JsonDocument | undefined;
  private readonly records = new Records((record) => this.takeLine(record));
  /** The line before this one, while nothing could be read. It may be a header with no name that we know. */
  private previous: string | undefined;
  private unreadable: { count: number; readonly line: Line } | undefined;

  constructor(
    readonly file: string,
    readonly trace: Trace,
    { settings, values, appBy, name }: ReadOptions,
  ) {
    this.defaultName = name ?? stemOf(file);
    this.values = values;
    this.requests = new Requests(trace, settings, this.defaultName, appBy);
  }

  take(text: string): void {
    const line = { text, number: ++this.lines };
    if (this.document) {
      if (this.document.take(line)) this.document = undefined;
    } else if (!this.table && !this.records.isOpen && JsonDocument.beginsAt(text)) this.beginDocument(line);
    else if (this.table || !this.hasRead) this.records.take(line);
    else this.takeLine(line);
  }

  finish(): void {
    this.records.flush();
    this.document?.flush();
    this.table?.finish();
    this.requests.finish(
      (text) => this.emit(text),
      (text) => this.warn(text),
    );
    const { unreadable } = this;
    if (unreadable) {
      const { count, line } = unreadable;
      const zone = unknownZoneIn(line.text);
      const cause = zone ? `. The zone ${zone} is unknown or has several meanings; write an offset such as +05:30` : '';
      this.warnings.push(
        `${this.file}:${line.number}: ${plural(count, 'line')} could not be read; the first is ${quote(line.text)}${cause}`,
      );
    }
  }

  emit(text: string): void {
    this.takenFor.push(text);
  }

  warn(text: string): void {
    if (!this.warnings.includes(`${this.file}: ${text}`)) this.warnings.push(`${this.file}: ${text}`);
  }

  onReading(reading: Reading, line: Line): void {
    this.hasRead ||= reading !== undefined;
    if (typeof reading === 'object') this.requests.add(reading);
    else if (reading) this.requests.skip(reading);
    else if (this.unreadable) this.unreadable.count++;
    else this.unreadable = { count: 1, line };
  }

  isHealthCheck(entry: Entry): boolean {
    return this.requests.isHealthCheck(entry);
  }

  onExport(metrics: Export): void {
    this.hasRead = true;
    this.emit(addExport(this.trace, metrics, this.values, (text) => this.warn(text)));
  }

  private takeLine(line: Line): void {
    const { text } = line;
    if (text.startsWith('#Fields:')) this.beginTable(text);
    if (text.trim() === '' || text.startsWith('#') || (!this.hasRead && /^"?sep=."?$/i.test(text))) return;
    if (this.table) {
      if (text.length > LONGEST_ROW_MB * 2 ** 20)
        throw new Error(`line ${line.number} is a row longer than ${LONGEST_ROW_MB} MB`);
      this.table.take(line);
      return;
    }
    const whole = /^\s*(?:\[\s*)?\{/.test(text) ? parseJsonText(text) : undefined;
    if (whole !== undefined) {
      this.takeValue(whole, line);
      return;
    }
    const reading = this.readLine(text);
    if (reading === undefined && !this.hasRead && (this.beginTable(text) || CLOUDWATCH_PREAMBLE.test(text))) return;
    if (reading === undefined && !this.hasRead && this.beginUnnamedTable(line)) return;
    this.onReading(reading, line);
  }

  private beginUnnamedTable(row: Line): boolean {
    const { previous, unreadable } = this;
    this.previous = row.text;
    if (previous === undefined || !unreadable || !this.beginTable(previous, row.text)) return false;
    if (--unreadable.count === 0) this.unreadable = undefined;
    this.takeLine(row);
    return true;
  }

  private beginTable(text: string, firstRow?: string): boolean {
    const isShort = Math.max(text.length, firstRow?.length ?? 0) <= LONGEST_ROW_MB * 2 ** 20;
    const header = isShort && headerOf(text, firstRow);
    if (!header) return false;
    this.table?.finish();
    if (firstRow !== undefined && header.form === 'timed')
      this.warn(
        `its times are taken from the column ${header.time.map((column) => quote(header.names[column] ?? '')).join(' and ')}`,
      );
    this.table = header.form === 'timed' ? new TimedTable(header, this) : new AcrossTable(header, this);
    this.hasRead = true;
    return true;
  }

  private readonly readLine = (text: string): Reading => {
    const brace = text.trimEnd().endsWith('}') ? text.search(/\{\s*"/) : -1;
    const fields = brace >= 0 ? parseJsonText(text.slice(brace)) : undefined;
    if (!isFields(fields)) return this.textLogs.read(text.trimEnd());
    const logger = /\t(http\.[\w.]+)\t/.exec(text)?.[1];
    const reading = readFields(
      logger ? { logger, ...fields } : fields,
      parseTime(TIME_BEFORE.exec(text)?.[1] ?? ''),
      this.readLine,
    );
    return typeof reading === 'object' ? { ...reading, source: reading.source ?? sourceOf(text) } : reading;
  };

  private takeValue(value: unknown, line: Line): void {
    const list = Array.isArray(value) ? value : LISTS.map((path) => valueAt(value, path)).find(isListOfEntries);
    const metrics = isFields(value) ? exportIn(value, this.defaultName) : undefined;
    if (metrics) {
      this.onExport(metrics);
      return;
    }
    for (const item of list ?? [value]) {
      const fields: unknown = valueAt(item, ['_source']) ?? item;
      this.onReading(isFields(fields) ? readFields(fields, undefined, this.readLine) : undefined, line);
    }
  }

  private beginDocument(opening: Line): void {
    this.document = new JsonDocument(opening, {
      onValue: (value, first) => this.takeValue(value, first),
      onLines: (lines) => {
        this.warn(`the JSON that begins at line ${opening.number} is not valid, or is cut short`);
        for (const { text, number } of lines) this.takeLine({ text: text.trimEnd().replace(/,$/, ''), number });
      },
    });
  }
}

function isListOfEntries(value: unknown): value is Fields[] {
  return Array.isArray(value) && value.length > 0 && isFields(value[0]);
}
