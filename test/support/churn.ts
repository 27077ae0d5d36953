import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect } from 'vitest';
import { call, sleep } from './sockets.js';
import { startWakegate } from './wakegate.js';

const steps = fc.record({
  kind: fc.oneof(
    { weight: 60, arbitrary: fc.constantFrom('get', 'post', 'chunked') },
    { weight: 15, arbitrary: fc.constant('abort') },
    { weight: 1, arbitrary: fc.constantFrom('crash', 'silence', 'edit') },
  ),
  ms: fc.nat(40),
  pauseMs: fc.nat(8),
});

/** Requests, aborts, crashes, silences and edits at random. The app writes what it receives to the file `record`. */
export async function expectToSurviveChurn(seed, app, record) {
  const appOf = (version) => ({
    app: {
      ...app,
      env: { ...app.env, VERSION: version },
      'target-value': 3,
      'max-replicas': 3,
      'max-concurrency': 8,
      'scale-down-delay': '50ms',
      'cooldown-period': '50ms',
      window: '200ms',
    },
  });
  const gate = await startWakegate(appOf(0), { 'access-log': true });
  const plan = fc.sample(fc.noBias(steps), { seed, numRuns: 500 });
  // Whatever the seed, each rare step is taken at least once.
  for (const [at, kind] of [
    [100, 'crash'],
    [250, 'silence'],
    [400, 'edit'],
  ])
    plan[at].kind = kind;
  const sent = [];
  for (const [id, { kind, ms, pauseMs }] of plan.entries()) {
    await sleep(pauseMs);
    if (kind === 'edit') gate.edit(appOf(id));
    else if (kind === 'silence') await gate.reaches({ state: 'asleep' });
    else {
      const options = {
        ...(kind === 'get' ? {} : { method: 'POST', body: 'payload' }),
        headers: kind === 'chunked' ? { 'transfer-encoding': 'chunked' } : {},
        signal: kind === 'abort' ? AbortSignal.timeout(ms) : undefined,
      };
      const answer = call(gate.port, `/${id}?id=${id}&ms=${ms}${kind === 'crash' ? '&crash' : ''}`, options);
      sent.push(answer.catch(() => ({ status: 'cut' })).then(({ status }) => ({ id, kind, status })));
    }
  }
  const results = await Promise.all(sent);
  await gate.reaches({ state: 'asleep', inFlight: 0, held: 0 });

  const posts = readFileSync(record, 'utf8').match(/^POST \d+$/gm);
  expect(posts).toHaveLength(new Set(posts).size);
  const ended = gate.events('access').map(({ path }) => Number(path.slice(1)));
  expect(ended).toHaveLength(new Set(ended).size);
  for (const { id, kind, status } of results) {
    if (kind !== 'abort') expect(ended).toContain(id);
    if (kind !== 'abort') expect([200, 502]).toContain(status);
    if (kind !== 'get' && status === 200) expect(posts).toContain(`POST ${id}`);
  }
  // Only a crash may fail a request: at most those that max-concurrency let onto that replica, twice over.
  const failed = results.filter(({ status }) => status === 502);
  expect(failed.length).toBeLessThanOrEqual(16 * results.filter(({ kind }) => kind === 'crash').length);
  const { text } = await call(gate.admin, '/metrics');
  const sum = (name) =>
    [...text.matchAll(new RegExp(`^${name}{.*} (\\d+)$`, 'gm'))].reduce((all, [, n]) => all + +n, 0);
  expect([sum('wakegate_requests_total'), sum('wakegate_requests_in_flight')]).toEqual([ended.length, 0]);
  expect(gate.events('wake').length).toBeGreaterThan(1);
}
