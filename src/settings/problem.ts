import { printable } from '../support/text.js';

export interface FileProblem {
  readonly line?: number;
  readonly key?: string;
  readonly cause: string;
}

const MOST_SHOWN = 50;

export function formatProblem(file: string, { line, key, cause }: FileProblem): string {
  return printable(`${file}${line === undefined ? '' : `:${line}`}: ${key ? `${key.slice(0, 200)}: ` : ''}${cause}`);
}

export function formatProblems(file: string, problems: readonly FileProblem[]): string[] {
  const inOrder = problems.toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0));
  const lines = inOrder.slice(0, MOST_SHOWN).map((problem) => formatProblem(file, problem));
  if (problems.length > MOST_SHOWN)
    lines.push(formatProblem(file, { cause: `and ${problems.length - MOST_SHOWN} more` }));
  return lines;
}
