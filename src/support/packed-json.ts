import { gunzipSync, gzipSync } from 'node:zlib';
import type { z } from 'zod';
import { parseJson } from './json.js';

const MOST_UNPACKED_BYTES = 32 * 2 ** 20;

/** JSON, gzipped and in base64, for an annotation or a ConfigMap. */
export function packJson(value: unknown): string {
  return gzipSync(JSON.stringify(value)).toString('base64');
}

/** Undefined for text that is damaged, or has another shape. */
export function unpackJson<T>(schema: z.ZodType<T>, packed: string): T | undefined {
  try {
    return parseJson(
      schema,
      gunzipSync(Buffer.from(packed, 'base64'), { maxOutputLength: MOST_UNPACKED_BYTES }).toString(),
    );
  } catch {
    return undefined;
  }
}
