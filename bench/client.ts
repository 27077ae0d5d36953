import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';

export interface Answer {
  readonly status: number;
  readonly body: string;
  readonly ms: number;
}

/** One request on a connection of its own. A request that fails has status 0. */
export async function timedGet(url: string): Promise<Answer> {
  const startedAt = performance.now();
  try {
    const response: IncomingMessage = (await once(get(url, { agent: false }), 'response'))[0];
    return { status: response.statusCode ?? 0, body: await text(response), ms: performance.now() - startedAt };
  } catch {
    return { status: 0, body: '', ms: performance.now() - startedAt };
  }
}
