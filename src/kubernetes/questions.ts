import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { REPORT_QUERY } from '../status/index.js';
import { ignore, UserError } from '../support/errors.js';
import { unpackJson } from '../support/packed-json.js';
import { formatDuration, printable } from '../support/text.js';
import type { ApiClient } from './api/client.js';
import { KINDS, pathOf } from './api/kinds.js';
import type { KubeObject, Named } from './api/objects.js';
import { ANSWER_PREFIX, QUESTION_PREFIX } from './names.js';

// How a command asks the leader about one namespace, with rights in that namespace alone. Question and answer are
// annotations on one of its Services, so the API server decides who may ask, and nothing is written while nobody does.

export const QUESTION = z.discriminatedUnion('topic', [
  z.object({ version: z.literal(1), topic: z.literal('status'), app: z.string().optional() }),
  z.object({ version: z.literal(1), topic: z.literal('report'), query: REPORT_QUERY }),
]);

export type Question = z.infer<typeof QUESTION>;

const REFUSAL = z.object({ error: z.string() });
/** A new leader is elected within this time. */
const ANSWER_MS = 15_000;
const FIRST_LOOK_MS = 50;
const LONGEST_LOOK_MS = 500;

export async function ask<T>(api: ApiClient, service: Named, question: Question, schema: z.ZodType<T>): Promise<T> {
  const path = pathOf(KINDS.Service, service.namespace, service.name);
  const id = randomBytes(8).toString('hex');
  const annotate = (annotations: object): Promise<unknown> =>
    api.call({ method: 'PATCH', path, body: { metadata: { annotations } } });
  await annotate({ [QUESTION_PREFIX + id]: JSON.stringify(question) });
  try {
    const deadline = performance.now() + ANSWER_MS;
    for (let pauseMs = FIRST_LOOK_MS; performance.now() < deadline; pauseMs = Math.min(LONGEST_LOOK_MS, 2 * pauseMs)) {
      await sleep(pauseMs);
      const packed = (await api.call<KubeObject>({ path })).metadata.annotations?.[ANSWER_PREFIX + id];
      const answer = packed === undefined ? undefined : unpackJson(schema, packed);
      if (answer) return answer;
      if (packed !== undefined)
        throw new UserError(
          printable(unpackJson(REFUSAL, packed)?.error ?? 'the answer of the controller cannot be read'),
        );
    }
    throw new UserError(
      `no controller has answered for the namespace ${service.namespace} within ${formatDuration(ANSWER_MS)}. Wakegate may be down, older than this command, or not watching it`,
    );
  } finally {
    await annotate({ [QUESTION_PREFIX + id]: null, [ANSWER_PREFIX + id]: null }).catch(ignore);
  }
}
