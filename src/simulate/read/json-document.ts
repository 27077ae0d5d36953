import type { Line } from './table.js';

const LARGEST_MB = 64;
const DEEPEST = 100;
const BLOCK_LINES = 4096;

/** Undefined for text that is not JSON. */
export function parseJsonText(text: string): unknown {
  // Shorter text cannot take much memory, however it is nested.
  if (text.length > 65_536 && isTooDeep(text)) throw new Error(`its JSON is nested more than ${DEEPEST} levels deep`);
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function isTooDeep(text: string): boolean {
  let [depth, isInString] = [0, false];
  for (let index = 0; index < text.length && depth <= DEEPEST; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (isInString) index += Number(character === '\\');
    else if (character === '[' || character === '{') depth++;
    else if (character === ']' || character === '}') depth--;
  }
  return depth > DEEPEST;
}

export interface DocumentOwner {
  onValue(value: unknown, first: Line): void;
  /** For the lines of what turns out not to be JSON. */
  onLines(lines: Iterable<Line>, first: Line): void;
}

/** A JSON value that is spread over several lines. A list is passed on item by item, so it may be of any size. */
export class JsonDocument {
  private readonly isList: boolean;
  private first: Line | undefined;
  /** The line that ends an item of the list. */
  private itemEnd: string | undefined;
  /** Lines are joined as they come, since each costs more memory than its text. */
  private blocks: string[] = [];
  private lines: string[] = [];
  private size = 0;

  constructor(
    private readonly opening: Line,
    private readonly owner: DocumentOwner,
  ) {
    this.isList = opening.text.trim() === '[';
    if (!this.isList) this.add(opening);
  }

  static beginsAt(text: string): boolean {
    return /^(?:\[\s*\{|\[|\{)\s*$/.test(text);
  }

  /** Returns whether this was its last line. */
  take(line: Line): boolean {
    const text = line.text.trimEnd();
    const isLast = text === (this.opening.text[0] === '[' ? ']' : '}');
    if (this.isList && !this.first && text.trim() === '{') this.itemEnd = text.replace('{', '}');
    if (!(isLast && this.isList)) this.add(line);
    const isWholeItem = this.lines.length === 1 && this.blocks.length === 0 && /^\s*\{.*\},?$/.test(text);
    if (isLast || (this.isList && (isWholeItem || text.replace(/,$/, '') === this.itemEnd))) this.flush();
    return isLast;
  }

  flush(): void {
    const { first, isList } = this;
    const text = [...this.blocks, ...this.lines].join('\n');
    [this.first, this.blocks, this.lines, this.size] = [undefined, [], [], 0];
    if (!first) return;
    const value = parseJsonText(isList ? `[${text.trimEnd().replace(/,$/, '')}]` : text);
    if (value !== undefined) this.owner.onValue(value, first);
    else this.owner.onLines(numbered(text, first.number), first);
  }

  private add(line: Line): void {
    this.first ??= line;
    this.size += line.text.length + 1;
    if (this.size > LARGEST_MB * 2 ** 20)
      throw new Error(`the JSON value that begins at line ${this.first.number} is larger than ${LARGEST_MB} MB`);
    if (this.lines.push(line.text) >= BLOCK_LINES) this.blocks.push(this.lines.splice(0).join('\n'));
  }
}

function* numbered(text: string, from: number): Generator<Line> {
  let number = from;
  for (const [line] of text.matchAll(/^.*$/gm)) yield { text: line, number: number++ };
}
