import type { Readable } from 'node:stream';
import { stripVTControlCharacters } from 'node:util';
import { ignore } from '../../support/errors.js';

const LONGEST_LINE = 16 * 1024;

/** Calls back for each line without its colours. A line that never ends is cut into pieces. */
export function readLines(stream: Readable, onLine: (line: string) => void): void {
  let rest = '';
  const emit = (line: string): void => {
    if (line.trim() !== '') onLine(stripVTControlCharacters(line).trimEnd());
  };
  stream.setEncoding('utf8').on('error', ignore);
  stream.on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    rest = lines.pop() ?? '';
    lines.forEach(emit);
    for (; rest.length > LONGEST_LINE; rest = rest.slice(LONGEST_LINE)) emit(rest.slice(0, LONGEST_LINE));
  });
  stream.on('end', () => emit(rest));
}
