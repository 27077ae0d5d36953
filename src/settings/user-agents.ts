import { z } from 'zod';
import { LIST_SHAPE, listOf, shaped, text } from './values.js';

/** An agent may hold a comma inside parentheses, as in `(KHTML, like Gecko)`. Neither we nor YAML may split it there. */
function rejoined(raw: unknown): unknown {
  const [pieces, comma] = typeof raw === 'string' ? [raw.split(/,|(?=\n)/), ','] : [raw, ', '];
  if (!Array.isArray(pieces) || !pieces.every((piece) => typeof piece === 'string')) return raw;
  const agents: string[] = [];
  let openAt: number | undefined;
  for (const piece of pieces) {
    if (piece.startsWith('\n')) openAt = undefined;
    agents.push(piece);
    if (openAt !== undefined && /^[^(]*\)/.test(piece)) {
      agents.push(agents.splice(openAt).join(comma));
      openAt = undefined;
    }
    if (piece.lastIndexOf('(') > piece.lastIndexOf(')')) openAt = agents.length - 1;
  }
  return agents;
}

/** In lower case. */
export const userAgents = shaped(
  z.preprocess(rejoined, listOf(text.transform((agent) => agent.trim().toLowerCase()))),
  LIST_SHAPE,
);
