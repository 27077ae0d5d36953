import { formatDuration, quote } from '../../support/text.js';
import type { CommandResult } from './instance.js';

/** `ValueError: …`, `Error [ERR_X]: …`, `Caused by: java.io.IOException: …`, `panic: …`, and Ruby's `… (LoadError)`. */
const NAMES_AN_ERROR = /(?:Error|Exception)(?: \[\w+\])?(?::|$)|^panic: |\(\w+Error\)$/;
const SOUNDS_BAD = /error|fatal|panic|emerg|failed|cannot|can't|not found|no such|denied|in use/i;
/** A frame of a stack, or the source line that a runtime quotes above one. */
const IS_CONTEXT = /^\s+(?:at |File "|from |raise |throw |except )|^\s*throw /;

/** How much a line says about a failure. A supervisor's closing remark says less than the error that it follows. */
export function weightOf(line: string): number {
  if (IS_CONTEXT.test(line)) return 0;
  return NAMES_AN_ERROR.test(line) ? 2 : Number(SOUNDS_BAD.test(line));
}

/** The last of the lines that say the most. */
export function mostTelling(lines: readonly string[]): string | undefined {
  return lines.reduce<string | undefined>(
    (best, line) => (best === undefined || weightOf(line) >= weightOf(best) ? line : best),
    undefined,
  );
}

const LONGEST_WORDS = 240;

export function quoteWords(words: string): string {
  return quote(words.trim(), LONGEST_WORDS);
}

export function exitedWith(code: number, words: string | undefined): CommandResult {
  return { code, how: `exits with code ${code}${words ? `: ${quoteWords(words)}` : ''}` };
}

export function timedOutAfter(timeoutMs: number): CommandResult {
  return { how: `has not ended within ${formatDuration(timeoutMs)}` };
}
