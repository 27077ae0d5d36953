import type { z } from 'zod';
import { APP_SCHEMA } from './app-settings.js';
import { PROCESS_SCHEMA, SERVER_SCHEMA } from './local-settings.js';
import { descriptions, keyOf } from './schema.js';

function mapOf(schema: z.ZodObject['shape'], more: object = {}): object {
  const properties = Object.entries(schema).map(([field, value]) => {
    const { meaning = '', shownDefault = '', shape = {} } = descriptions.get(value) ?? {};
    const text = `${meaning.replace(/\[(.*?)\]\(.*?\)/g, '$1')}${shownDefault && ` Default: ${shownDefault}.`}`;
    return [keyOf(field), { description: text.replaceAll('`', ''), markdownDescription: text, ...shape }];
  });
  return {
    type: 'object',
    properties: { ...Object.fromEntries(properties), ...more },
    patternProperties: { '^<<$': {} },
    additionalProperties: false,
  };
}

/** For editors. It knows the keys and the shapes of their values; `wakegate check` knows the rest. */
export function settingsJsonSchema(): string {
  const app = mapOf({ ...PROCESS_SCHEMA.shape, ...APP_SCHEMA.shape });
  const apps = { description: 'The apps, by name.', type: 'object', additionalProperties: app };
  const schema = {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'wakegate.yaml',
    ...mapOf(SERVER_SCHEMA.shape, { apps }),
    patternProperties: { '^(x-|<<$)': {} },
    required: ['apps'],
  };
  return `${JSON.stringify(schema, null, 2)}\n`;
}
