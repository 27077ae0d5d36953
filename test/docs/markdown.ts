import { readdirSync, readFileSync } from 'node:fs';
import { ROOT } from '../support/wakegate.js';

const FENCE = /^( *)```(\w*)\n(.*?)^\1```$/gms;

export const PAGES = [
  ...readdirSync(ROOT),
  'bench/README.md',
  'test/simulation/README.md',
  ...readdirSync(`${ROOT}/docs`, { recursive: true }).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));

export const readPage = (page) => readFileSync(`${ROOT}/${page}`, 'utf8');
export const proseOf = (page) => readPage(page).replace(FENCE, '');
export const blocksOf = (page) =>
  [...readPage(page).matchAll(FENCE)].map(([, , language, text]) => ({ language, text }));
