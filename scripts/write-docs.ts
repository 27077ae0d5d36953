import { readFileSync, writeFileSync } from 'node:fs';
import { settingsJsonSchema } from '../src/settings/json-schema.js';
import { fillReference } from '../src/settings/reference.js';

const page = new URL('../docs/settings.md', import.meta.url);
writeFileSync(page, fillReference(readFileSync(page, 'utf8')));
writeFileSync(new URL('../wakegate.schema.json', import.meta.url), settingsJsonSchema());
