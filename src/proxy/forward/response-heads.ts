import { MAX_HEADER_BYTES } from '../message/limits.js';

/** What a 100 that nobody asked for is renumbered to: undici takes a 100 for an error, but skips other interim responses. */
export const UNASKED_CONTINUE = 109;

const END = Buffer.from('\r\n\r\n');
const SHORT_HEAD_BYTES = 1024;
const STATUS_AT = 'HTTP/1.1 '.length;
const NOTHING = Buffer.alloc(0);
const INTERIM = /^HTTP\/1\.\d 1(?!01)/;
const MAY_NEED_REPAIR = /[ \t]:|\ncontent-length:[^\n,]*(,|\n([^\n]*\n)*?content-length)/i;
const NAME = /^[\w!#$%&'*+.^`|~-]+/;
const FIELD = /^[\w!#$%&'*+.^`|~-]+:[\t\x20-\x7e\x80-\xff]*$/;

/** Stands before a connection's parser, and mends the heads of responses as far as RFC 9112 lets a proxy do that. */
export class ResponseHeads {
  /** Whether anything has come since the request. */
  hasHeard = false;
  private isInHead = false;
  private incomplete: Buffer | undefined;
  private last = '';

  constructor(private readonly renumbersContinue: boolean) {}

  /** The name of the header for which the last head was refused, if one is to blame. */
  get badHeader(): string | undefined {
    return badHeaderIn(this.last);
  }

  expectResponse(): void {
    this.isInHead = true;
    this.hasHeard = false;
    this.last = '';
  }

  /** What the parser is to read in place of this chunk. It may be empty. */
  filter(chunk: Buffer): Buffer {
    if (!this.isInHead) return chunk;
    this.hasHeard = true;
    if (!this.incomplete && this.isPlain(chunk)) return chunk;
    const data = this.incomplete ? Buffer.concat([this.incomplete, chunk]) : chunk;
    this.incomplete = undefined;
    let [heads, at, isChanged] = ['', 0, false];
    for (let end = data.indexOf(END); end >= 0; end = this.isInHead ? data.indexOf(END, at) : -1) {
      const text = data.toString('latin1', at, end + END.length);
      this.isInHead = INTERIM.test(text);
      this.last = repaired(
        this.isInHead && this.renumbersContinue ? text.replace(/^(\S+) 100/, `$1 ${UNASKED_CONTINUE}`) : text,
      );
      isChanged ||= this.last !== text;
      heads += this.last;
      at = end + END.length;
    }
    if (!this.isInHead && !isChanged) return data;
    const rest = data.subarray(at);
    this.isInHead &&= mayBecomeHead(rest);
    if (this.isInHead) this.incomplete = rest;
    return Buffer.concat([Buffer.from(heads, 'latin1'), this.isInHead ? NOTHING : rest]);
  }

  /** The quick way, for a short final head that has come whole and needs nothing. */
  private isPlain(chunk: Buffer): boolean {
    const start = chunk.toString('latin1', 0, SHORT_HEAD_BYTES);
    const end = start.indexOf('\r\n\r\n');
    if (end < 0 || start[STATUS_AT] === '1') return false;
    this.last = start.slice(0, end + END.length);
    this.isInHead = MAY_NEED_REPAIR.test(this.last);
    return !this.isInHead;
  }
}

/** Anything else is for the parser to judge at once. */
function mayBecomeHead(start: Buffer): boolean {
  return (
    start.length <= MAX_HEADER_BYTES && 'HTTP/'.startsWith(start.toString('latin1', 0, 5)) && !start.includes('\n\n')
  );
}

/** Removes the space before a colon (5.1), and repeats of one length (6.3). */
function repaired(head: string): string {
  if (!MAY_NEED_REPAIR.test(head) || /[^\r]\n/.test(head)) return head;
  const lines = head.split('\r\n').map((line, index) => (index > 0 ? line.replace(/^([^\s:]+)[ \t]+:/, '$1:') : line));
  const [length, ...others] = new Set(valuesOf(lines, 'content-length'));
  if (length === undefined || others.length > 0) return lines.join('\r\n');
  const first = lines.findIndex((line) => isNamed(line, 'content-length'));
  return lines
    .flatMap((line, index) =>
      index === first ? `${line.split(':')[0]}: ${length}` : isNamed(line, 'content-length') ? [] : line,
    )
    .join('\r\n');
}

function badHeaderIn(head: string): string | undefined {
  const lines = head.split('\r\n').slice(1, -2);
  const malformed = lines.find((line) => !FIELD.test(line));
  if (malformed !== undefined) return NAME.exec(malformed)?.[0].slice(0, 64);
  const [lengths, codings] = [valuesOf(lines, 'content-length'), valuesOf(lines, 'transfer-encoding')];
  if (codings.length > 0 && codings.join().toLowerCase() !== 'chunked') return 'Transfer-Encoding';
  return lengths.length > 0 && (codings.length > 0 || !/^\d{1,19}$/.test(lengths.join()))
    ? 'Content-Length'
    : undefined;
}

function isNamed(line: string, name: string): boolean {
  return line.toLowerCase().startsWith(`${name}:`);
}

function valuesOf(lines: readonly string[], name: string): string[] {
  const values = lines.flatMap((line) => (isNamed(line, name) ? line.slice(name.length + 1).split(',') : []));
  return values.map((value) => value.trim());
}
