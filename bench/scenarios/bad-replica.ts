import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, request } from 'undici';
import type { Figure, Scenario } from '../measure.js';
import { UPSTREAM, withWakegate } from '../wakegate.js';

const MINUTE_MS = 60_000;
const REQUESTS_A_SECOND = 50;
const PATIENCE_MS = 2000;

/** Requests come by the clock, whatever became of earlier ones: half are GETs and half POSTs. */
async function failuresInAMinute(url: string): Promise<{ sent: number; gets: number; posts: number }> {
  const dispatcher = new Agent();
  const failed = { gets: 0, posts: 0 };
  const sent: Promise<unknown>[] = [];
  for (const startedAt = performance.now(); sent.length < (MINUTE_MS / 1000) * REQUESTS_A_SECOND; ) {
    const isPost = sent.length % 2 === 1;
    const options = {
      dispatcher,
      signal: AbortSignal.timeout(PATIENCE_MS),
      ...(isPost && { method: 'POST', body: 'x' }),
    };
    const outcome = request(`${url}/wait?ms=20`, options)
      .then(({ statusCode, body }) => body.text().then(() => statusCode === 200))
      .catch(() => false);
    sent.push(outcome.then((isGood) => isGood || failed[isPost ? 'posts' : 'gets']++));
    await sleep(startedAt + (sent.length * 1000) / REQUESTS_A_SECOND - performance.now());
  }
  await Promise.all(sent);
  await dispatcher.destroy();
  return { sent: sent.length, ...failed };
}

/** Wakegate replaces a sick replica. With `isCatching`, each successor falls sick in its turn. */
function measure(how: string, isCatching: boolean): Promise<Figure[]> {
  return withWakegate({ app: { command: UPSTREAM, 'min-replicas': 3 } }, async (gate) => {
    let sickPort = 0;
    const sicken = async (): Promise<void> => {
      if (sickPort === gate.upstreamPort()) return;
      sickPort = gate.upstreamPort();
      await gate.until(({ replicas }) => replicas.ready === 3);
      await fetch(`http://127.0.0.1:${sickPort}/sicken?${how}`).then((answer) => answer.text());
    };
    await gate.until(({ replicas }) => replicas.ready === 3);
    await sicken();
    // The last may be cut short by the end of the run.
    const timer = setInterval(() => isCatching && sicken().catch(() => undefined), 500);
    const { sent, gets, posts } = await failuresInAMinute(gate.url).finally(() => clearInterval(timer));
    const name = isCatching ? `${how}, successors too` : how;
    return [
      { name: `${name}: failed GETs`, unit: '', value: gets, atMost: how === 'hangs' ? undefined : 0 },
      { name: `${name}: failed of all ${sent}`, unit: '%', value: (100 * (gets + posts)) / sent, atMost: 1 },
    ];
  });
}

export const badReplica: Scenario = {
  name: 'bad-replica',
  async run(progress) {
    progress('one of three replicas closes, hangs or refuses');
    const runs = ['closes', 'hangs', 'refuses'].flatMap((how) => [measure(how, false), measure(how, true)]);
    return (await Promise.all(runs)).flat();
  },
};
