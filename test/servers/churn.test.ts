import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { expectToSurviveChurn } from '../support/churn.js';
import { call } from '../support/sockets.js';
import { fixtureApp, startWakegate, tempFile } from '../support/wakegate.js';

test.each([1, 2])('churn with seed %i ends each request once, repeats no POST, and leaves no count', async (seed) => {
  const record = tempFile('', 'received');
  await expectToSurviveChurn(seed, fixtureApp({ env: { RECORD: record } }), record);
});

test.each([1])(
  'churn with seed %i among sick replicas fails no GET, repeats no POST, and moves no healthy session',
  async (seed) => {
    const record = tempFile('', 'received');
    const appOf = (replicas) => ({
      app: fixtureApp({ env: { RECORD: record }, 'min-replicas': replicas, affinity: 'cookie' }),
    });
    const gate = await startWakegate(appOf(3));
    await gate.reaches({ replicas: { ready: 3 } });
    const sessions = Array.from({ length: 12 }, () => ({ cookie: '', pid: undefined }));
    const sick = new Set();
    const plan = fc.sample(fc.noBias(fc.tuple(fc.nat(sessions.length), fc.constantFrom('GET', 'POST', 'PUT'))), {
      seed,
      numRuns: 600,
    });
    for (const [id, [who, method]] of plan.entries()) {
      if (id === 200) gate.edit(appOf(4));
      const sickens = id === 100 || id === 400;
      // The last is a caller with no cookies.
      const session = sessions[sickens ? sessions.findIndex(({ pid }) => pid && !sick.has(pid)) : who] ?? {
        cookie: '',
      };
      const body = method === 'GET' ? undefined : 'payload';
      const { status, headers, text } = await call(gate.port, `/?id=${id}${sickens ? '&sicken=closes' : ''}`, {
        method,
        body,
        headers: { cookie: session.cookie },
      });
      const wasWell = session.pid !== undefined && !sick.has(session.pid);
      if (method !== 'POST' || wasWell) expect(status, `request ${id}`).toBe(200);
      if (status !== 200) continue;
      const { pid } = JSON.parse(text);
      if (wasWell) expect(pid, `request ${id}`).toBe(session.pid);
      if (headers['set-cookie']) Object.assign(session, { cookie: headers['set-cookie'][0].split(';')[0], pid });
      if (sickens) sick.add(pid);
    }
    const posts = readFileSync(record, 'utf8').match(/^POST \d+$/gm);
    expect(posts).toHaveLength(new Set(posts).size);
    expect(sessions.filter(({ pid }) => sick.has(pid))).toEqual([]);
    await gate.reaches({ inFlight: 0, held: 0 });
  },
);
