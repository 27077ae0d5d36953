/** Words are compared without letter case, dashes, underscores and spaces. */
export function foldWord(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, '');
}

export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  const folded = foldWord(word.slice(0, 64));
  let best: { candidate: string; distance: number } | undefined;
  for (const candidate of candidates) {
    const other = foldWord(candidate);
    // "cooldown" is many edits from "cooldown-period", yet plainly means it.
    const isPart = folded.length > 3 && folded !== other && other.includes(folded);
    const distance = Math.min(editDistance(folded, other), isPart ? 1.5 : Number.POSITIVE_INFINITY);
    if (best === undefined || distance < best.distance) best = { candidate, distance };
  }
  return best?.candidate;
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replace = (row[j] ?? 0) + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[to.length] ?? 0;
}
