import { CST, Lexer } from 'yaml';
import type { FileProblem } from './problem.js';

// The parser needs about 1 KB for each value, and recurses for each level. The lexer alone is quick, and keeps nothing.

const MOST_TOKENS = 1_000_000;
const MOST_ITEMS = 50_000;
const DEEPEST = 100;
/** In the first column of a block that is this far in, a level of nesting takes at least one. */
const DEEPEST_COLUMN = 400;

/** Why the text must not be parsed, if it is beyond a limit. */
export function excessIn(text: string): FileProblem | undefined {
  let [line, column, tokens, keysInLine, documents] = [1, 0, 0, 0, 0];
  let isScalar = false;
  /** The items so far of each open flow collection, and of the block sequence in each column. */
  const flows: number[] = [];
  const blocks: number[] = [];
  for (const token of new Lexer().lex(text)) {
    const type: string | null = isScalar ? 'text' : CST.tokenType(token);
    isScalar = type === 'scalar';
    if (isScalar || type === 'doc-mode' || type === 'flow-error-end') continue;
    let items = 0;
    if (type === 'flow-seq-start' || type === 'flow-map-start') flows.push(1);
    else if (type === 'flow-seq-end' || type === 'flow-map-end') {
      if (flows.pop() === undefined) return { line, cause: `not valid YAML: this ${token} closes nothing` };
    } else if (type === 'comma' && flows.length > 0) {
      items = (flows.pop() ?? 0) + 1;
      flows.push(items);
    } else if (type === 'doc-start') [items, blocks.length] = [++documents, 0];
    else if (type === 'seq-item-ind' && column <= DEEPEST_COLUMN) {
      blocks.length = column + 1;
      items = blocks[column] = (blocks[column] ?? 0) + 1;
    } else if (type === 'map-value-ind' && flows.length === 0) keysInLine++;
    // A key ends the sequences that are as far in as it is.
    if (type === 'text' && flows.length === 0 && keysInLine === 0) blocks.length = Math.min(blocks.length, column);
    const isBlank = type === 'space' || type === 'newline' || type === 'comment';
    const isBlock =
      !isBlank && flows.length === 0 && keysInLine === 0 && type?.endsWith('-ind') && type !== 'map-value-ind';
    if (flows.length > DEEPEST || keysInLine > DEEPEST || (isBlock && column > DEEPEST_COLUMN))
      return { line, cause: `it is nested more than ${DEEPEST} levels deep` };
    if (items > MOST_ITEMS) return { line, cause: `a list has more than ${MOST_ITEMS.toLocaleString('en')} items` };
    if (!isBlank && ++tokens > MOST_TOKENS)
      return { line, cause: 'it has more than a million keys, values and marks; split it into several files' };
    column += token.length;
    for (let at = token.indexOf('\n'); at >= 0; at = token.indexOf('\n', at + 1))
      [line, column, keysInLine] = [line + 1, token.length - at - 1, 0];
  }
  return undefined;
}
