import { createReadStream } from 'node:fs';
import { codeOf, messageOf, UserError } from '../support/errors.js';
import { formatProblem } from './problem.js';

const MOST_MB = 5;

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  EISDIR: 'this is a folder, not a file',
  EACCES: 'this user may not open it',
};

export function explainFileError(error: unknown): string {
  return CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
}

/** A whole file of limited size. */
export async function readBytes(file: string, source?: AsyncIterable<Buffer>, mostMb = MOST_MB): Promise<Buffer> {
  const mostBytes = mostMb * 1024 * 1024;
  const chunks: Buffer[] = [];
  try {
    let size = 0;
    for await (const chunk of source ?? createReadStream(file)) {
      chunks.push(chunk);
      size += chunk.length;
      // That is enough to tell, even of a pipe that never ends.
      if (size > mostBytes) throw new Error(`the file is larger than ${mostMb} MB`);
    }
  } catch (error) {
    throw new UserError(formatProblem(file, { cause: explainFileError(error) }));
  }
  return Buffer.concat(chunks);
}

/** Reads text as editors save it: UTF-8 or UTF-16, with or without a byte order mark, with any line ending. */
export async function readTextFile(file: string, source?: AsyncIterable<Buffer>): Promise<string> {
  const bytes = await readBytes(file, source);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
  // Bytes of another encoding do no harm in a comment. Anywhere else they would change a value in silence.
  const unreadable = text.split('\n').findIndex((line) => /[\0\ufffd]/.test(line.replace(/(^|\s)#.*/, '')));
  if (unreadable === -1) return text;
  throw new UserError(formatProblem(file, { line: unreadable + 1, cause: 'this is not UTF-8 or UTF-16 text' }));
}

export function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
