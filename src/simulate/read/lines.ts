import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { stripVTControlCharacters } from 'node:util';
import { createGunzip } from 'node:zlib';
import { encodingOf } from '../../settings/text-file.js';

const LONGEST_LINE_MB = 32;
const SNIFFED_BYTES = 4;

/** Yields a file's lines in batches: plain or gzipped, with any line ending. `-` is standard input. */
export async function* linesOf(
  file: string,
  onBytes: (count: number) => void,
  onLegacyText: () => void,
): AsyncGenerator<string[]> {
  const source = file === '-' ? process.stdin : createReadStream(file);
  const raw = await peek(counted(source, onBytes));
  const { start, chunks } = raw.start[0] === 0x1f && raw.start[1] === 0x8b ? await peek(gunzipped(raw.chunks)) : raw;
  const encoding = encodingOf(start);
  const isWide = encoding !== 'utf-8';
  const wide = new TextDecoder(encoding);
  // Otherwise each byte is a character, until a line is whole and its encoding can be told.
  const decode = (line: string): string => {
    if (!/[^\t -~]/.test(line)) return line;
    if (isWide) return tidy(line);
    const bytes = Buffer.from(line, 'latin1');
    if (isUtf8(bytes)) return tidy(bytes.toString());
    onLegacyText();
    return tidy(new TextDecoder('windows-1252').decode(bytes));
  };
  // Only the new text is searched, or a long line would take quadratic time.
  let [rest, endsInCr, count] = ['', false, 0];
  for await (const chunk of chunks) {
    const text = isWide ? wide.decode(chunk, { stream: true }) : chunk.toString('latin1');
    // A final CR may be half of a CRLF.
    const lines = (endsInCr ? text.replace(/^\n/, '') : text).split(/\r\n|\n|\r/);
    if (text !== '') endsInCr = text.endsWith('\r');
    lines[0] = rest + lines[0];
    if (lines[0].length > LONGEST_LINE_MB * 2 ** 20)
      throw new Error(`line ${count + 1} is longer than ${LONGEST_LINE_MB} MB`);
    rest = lines.pop() ?? '';
    count += lines.length;
    yield lines.map(decode);
  }
  yield [decode(rest)];
}

/** Takes off what a terminal, an editor or a fixed-width export has added. */
function tidy(line: string): string {
  return stripVTControlCharacters(line)
    .replace(/[\0\ufeff]/g, '')
    .replaceAll('\u00a0', ' ')
    .normalize('NFC');
}

async function* counted(source: AsyncIterable<Buffer>, onBytes: (count: number) => void): AsyncGenerator<Buffer> {
  for await (const chunk of source) {
    onBytes(chunk.length);
    yield chunk;
  }
}

function gunzipped(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const gunzip = createGunzip();
  return Readable.from(chunks)
    .on('error', (error) => gunzip.destroy(error))
    .pipe(gunzip);
}

async function peek(source: AsyncIterable<Buffer>): Promise<{ start: Buffer; chunks: AsyncIterable<Buffer> }> {
  const iterator = source[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < SNIFFED_BYTES) {
    const { value, done } = await iterator.next();
    if (done) break;
    start = Buffer.concat([start, value]);
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { start, chunks: chunks() };
}
