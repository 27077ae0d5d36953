import { readFileSync, writeFileSync } from 'node:fs';
import { fillReference } from '../src/settings/reference.js';

const page = new URL('../docs/settings.md', import.meta.url);
writeFileSync(page, fillReference(readFileSync(page, 'utf8')));
