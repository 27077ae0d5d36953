import type { z } from 'zod';
import { APP_SCHEMA } from './app-settings.js';
import { CLUSTER_SCHEMA } from './cluster-settings.js';
import { PROCESS_SCHEMA, SERVER_SCHEMA } from './local-settings.js';
import { descriptions, keyOf } from './schema.js';

const SCHEMAS: Readonly<Record<string, z.ZodObject>> = {
  app: APP_SCHEMA,
  cluster: CLUSTER_SCHEMA,
  process: PROCESS_SCHEMA,
  server: SERVER_SCHEMA,
};

/** Rewrites each table of the settings page that stands between `<!-- generated: NAME -->` and `<!-- end -->`. */
export function fillReference(page: string): string {
  return Object.entries(SCHEMAS).reduce((text, [name, schema]) => {
    const section = new RegExp(`(<!-- generated: ${name} -->)[^]*?(<!-- end -->)`);
    if (!section.test(text)) throw new Error(`the settings page has no place for the table "${name}"`);
    return text.replace(section, (_, start: string, end: string) => `${start}\n${tableOf(schema)}\n${end}`);
  }, page);
}

function tableOf(schema: z.ZodObject): string {
  const rows = Object.entries(schema.shape).map(([field, value]) => {
    const description = descriptions.get(value);
    if (!description) throw new Error(`the setting ${field} has no description`);
    return `| \`${keyOf(field)}\` | ${description.shownDefault} | ${description.meaning} |`;
  });
  return ['| Key | Default | Meaning |', '|---|---|---|', ...rows].join('\n');
}
