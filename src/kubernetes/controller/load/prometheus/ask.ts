import { z } from 'zod';
import { bearerHeader } from '../../../../support/bearer.js';
import { fetchText, StatusError } from '../../../../support/fetch-text.js';
import { parseJson } from '../../../../support/json.js';
import { quote } from '../../../../support/text.js';

const REFUSAL = z.object({ error: z.string() });

interface Store {
  readonly url: string;
  readonly token: string | undefined;
  readonly tenant?: string | undefined;
}

/** One call of Prometheus' HTTP API. An error says what Prometheus has said. */
export function askPrometheus(
  { url, token, tenant }: Store,
  endpoint: 'query' | 'query_range',
  parameters: Readonly<Record<string, string>>,
  timeoutMs: number,
): Promise<string> {
  const headers = {
    'content-type': 'application/x-www-form-urlencoded',
    ...bearerHeader(token),
    ...(tenant && { 'x-scope-orgid': tenant }),
  };
  const body = String(new URLSearchParams(parameters));
  return fetchText(`${url.replace(/\/$/, '')}/api/v1/${endpoint}`, timeoutMs, { headers, body }).catch((error) => {
    const said = error instanceof StatusError ? parseJson(REFUSAL, error.body)?.error : undefined;
    throw said ? new Error(`${error.message}, ${quote(said, 200)}`) : error;
  });
}
