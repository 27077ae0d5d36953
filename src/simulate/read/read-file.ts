import { explainFileError } from '../../settings/text-file.js';
import { codeOf, UserError } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import type { Trace } from '../trace.js';
import { linesOf } from './lines.js';
import { type ReadOptions, TraceFile } from './trace-file.js';

/** Adds a file to the trace. `onProgress` hears of the lines and bytes so far. */
export async function readInto(
  trace: Trace,
  file: string,
  options: ReadOptions,
  onProgress: (lines: number, bytes: number) => void,
): Promise<TraceFile> {
  const reader = new TraceFile(file, trace, options);
  let bytes = 0;
  const onBytes = (count: number): void => {
    bytes += count;
  };
  const feed = async (): Promise<void> => {
    for await (const lines of linesOf(file, onBytes, () =>
      reader.warn('text that is not UTF-8 is read as Windows-1252'),
    )) {
      for (const line of lines) reader.take(line);
      onProgress(reader.lines, bytes);
    }
  };
  try {
    await feed().catch((error) => {
      // A log that was copied while it was being compressed is still worth its first part.
      if (codeOf(error) !== 'Z_BUF_ERROR') throw error;
      reader.warn(`the file is cut short after line ${reader.lines}`);
    });
    reader.finish();
  } catch (error) {
    throw new UserError(printable(`${file}: ${explainFileError(error)}`));
  }
  return reader;
}
