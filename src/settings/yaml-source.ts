import { isAlias, isMap, isScalar, isSeq, LineCounter, parseAllDocuments, type YAMLError, type YAMLMap } from 'yaml';
import { quote } from '../support/text.js';
import { INVISIBLE, invisibleIn } from './invisible.js';
import type { FileProblem } from './problem.js';
import { excessIn } from './yaml-limits.js';

/** A YAML value with its aliases and merge keys resolved. Scalars stay text, as they were written. */
export interface SourceNode {
  readonly line: number;
  readonly text?: string;
  readonly isQuoted?: boolean;
  readonly items?: readonly SourceNode[];
  readonly entries?: ReadonlyMap<string, SourceEntry>;
}

export interface SourceEntry {
  readonly line: number;
  readonly value: SourceNode;
  readonly isAnchored: boolean;
}

export interface YamlSource {
  readonly documents: readonly SourceNode[];
  readonly problems: readonly FileProblem[];
}

const MAX_MERGED_KEYS = 2_000_000;
const NEAR_LINES = 3;
/** Meant as a key with its value, or as an item of a list. */
const MISREAD = new RegExp(`^(?:[\\w./-]+:|-)${INVISIBLE.source}`);

export function parseYaml(text: string): YamlSource {
  const refusal = fenceIn(text) ?? excessIn(text);
  if (refusal) return { documents: [], problems: [refusal] };
  const lines = new LineCounter();
  // The library finds repeated keys in quadratic time, so the reader below looks for them itself.
  const options = { schema: 'failsafe', lineCounter: lines, uniqueKeys: false, prettyErrors: false };
  const parsed = parseAllDocuments(text, options);
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  const [error] = parsed.flatMap((document) => document.errors);
  if (error) {
    const line = lineAt(error.pos[0]);
    return { documents: [], problems: [invisibleNear(text, line) ?? { line, cause: explain(error) }] };
  }
  const reader = new Reader(lineAt);
  const documents = parsed.map((document) => reader.read(document.contents, 1)).filter((node) => node.text !== '');
  return { documents, problems: reader.problems };
}

/** The node as strings, arrays and objects. No setting nests deeper than one level, so nothing below that is kept. */
export function plainValue(node: SourceNode): unknown {
  if (node.items) return node.items.map((item) => item.text ?? null);
  if (node.entries) return Object.fromEntries([...node.entries].map(([key, { value }]) => [key, value.text ?? null]));
  return node.text;
}

function fenceIn(text: string): FileProblem | undefined {
  const at = text.search(/^(?:```|~~~)\w* *$/m);
  const cause = 'this is the fence of a Markdown code block; remove it, and keep only the YAML inside';
  return at < 0 ? undefined : { line: text.slice(0, at).split('\n').length, cause };
}

/** The parser notices one only a line or two later. */
function invisibleNear(text: string, errorLine: number): FileProblem | undefined {
  const first = Math.max(1, errorLine - NEAR_LINES);
  const causes = text
    .split('\n', errorLine + 1)
    .slice(first - 1)
    .map((line) => invisibleIn(line.replace(/(^| )#.*/, '')));
  const index = causes.findIndex(Boolean);
  return index < 0 ? undefined : { line: first + index, cause: causes[index] ?? '' };
}

function explain({ code, message }: YAMLError): string {
  if (code === 'BAD_ALIAS') return 'a value that starts with * or & needs quotes';
  if (code === 'BLOCK_AS_IMPLICIT_KEY') return 'check the indentation; a value that holds ": " needs quotes';
  return `not valid YAML: ${message}`;
}

class Reader {
  readonly problems: FileProblem[] = [];
  private readonly anchors = new Map<string, SourceNode>();
  private mergedKeys = 0;

  constructor(private readonly lineAt: (offset: number) => number) {}

  read(node: unknown, parentLine: number, isKey = false): SourceNode {
    if (!isAlias(node) && !isScalar(node) && !isSeq(node) && !isMap(node)) return { line: parentLine, text: '' };
    const line = node.range ? this.lineAt(node.range[0]) : parentLine;
    if (isAlias(node)) return this.resolve(node.source, line);
    let result: SourceNode;
    if (isMap(node)) result = { line, entries: this.readEntries(node, line) };
    else if (isSeq(node)) result = { line, items: node.items.map((item) => this.read(item, line)) };
    else {
      const isQuoted = node.type !== 'PLAIN' || node.tag === 'tag:yaml.org,2002:str';
      const text = node.source ?? '';
      const invisible = !isQuoted && (isKey || MISREAD.test(text)) && invisibleIn(text);
      if (invisible) this.problems.push({ line, cause: invisible });
      result = { line, text: !isQuoted && /^(~|null|Null|NULL)$/.test(text) ? '' : text, isQuoted };
    }
    if (node.anchor) this.anchors.set(node.anchor, result);
    return result;
  }

  private resolve(anchor: string, line: number): SourceNode {
    const target = this.anchors.get(anchor);
    if (target) return target;
    this.problems.push({ line, cause: `no anchor is named ${quote(anchor)}; a value that starts with * needs quotes` });
    return { line, text: '' };
  }

  private readEntries(map: YAMLMap, mapLine: number): Map<string, SourceEntry> {
    const entries = new Map<string, SourceEntry>();
    const merged: SourceNode[] = [];
    for (const pair of map.items) {
      const { line, text: key } = this.read(pair.key, mapLine, true);
      const value = this.read(pair.value, line);
      const earlier = entries.get(key ?? '');
      const isAnchored = (isMap(pair.value) || isSeq(pair.value)) && pair.value.anchor !== undefined;
      if (key === undefined) this.problems.push({ line, cause: 'a key must be plain text' });
      else if (key === '<<') merged.push(...(value.items ?? [value]).slice(0, 1000));
      else if (earlier) this.problems.push({ line, key, cause: `this key is already set on line ${earlier.line}` });
      else entries.set(key, { line, value, isAnchored });
    }
    for (const source of merged) this.merge(source, entries, mapLine);
    return entries;
  }

  private merge(source: SourceNode, into: Map<string, SourceEntry>, line: number): void {
    if (this.mergedKeys > MAX_MERGED_KEYS) return;
    this.mergedKeys += source.entries?.size ?? 0;
    if (this.mergedKeys > MAX_MERGED_KEYS) this.problems.push({ line, key: '<<', cause: 'too many keys are merged' });
    if (!source.entries) this.problems.push({ line, key: '<<', cause: 'only a map can be merged' });
    for (const [key, entry] of source.entries ?? []) if (!into.has(key)) into.set(key, entry);
  }
}
