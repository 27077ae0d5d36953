import { expect, test } from 'vitest';
import { call, head, rawClient, sleep } from '../support/sockets.js';
import { fixtureApp, isRunning, MAIN, startWakegate, steadyLoad } from '../support/wakegate.js';

const sicken = async (gate, how) => JSON.parse((await call(gate.port, `/?sicken=${how}`)).text).pid;

test.each([
  ['unready', 'fails its ready-path'],
  ['closes', 'keeps closing connections'],
])('a replica that %s is left out, named and replaced', async (how, cause) => {
  const gate = await startWakegate({ app: fixtureApp({ 'min-replicas': 2, 'ready-path': '/ready' }) });
  await gate.reaches({ replicas: { ready: 2 } });
  const pid = await sicken(gate, how);
  const send = () => sleep(20).then(() => call(gate.port));
  const first = how === 'closes' ? steadyLoad(1, send) : undefined;
  await gate.reaches({
    replicas: { desired: 2, ready: 1 },
    leftOut: [{ cause }],
    problem: expect.stringContaining(cause),
  });
  expect((await call(gate.admin, '/metrics')).text).toMatch(/^wakegate_replica_left_out{.*replica="app-\d"} 1$/m);
  const load = first ?? steadyLoad(1, send);
  await expect.poll(() => isRunning(pid)).toBe(false);
  await gate.reaches({ replicas: { ready: 2 } });
  expect(await load.failures()).toEqual([]);
  expect(gate.events('problem').map(({ msg }) => msg.replace(/\d/, 'N'))).toEqual([
    `app-N is ejected: it ${cause}`,
    `app-N is being replaced: it ${cause}`,
  ]);
});

test('with a cap and no target, the app scales out', async () => {
  const gate = await startWakegate({
    app: fixtureApp({ 'max-concurrency': 1, 'max-replicas': 4, 'hold-timeout': '10s' }),
  });
  const answers = await Promise.all(Array.from({ length: 12 }, () => call(gate.port, '/?ms=1000')));
  expect(answers.map(({ status }) => status)).toEqual(Array(12).fill(200));
  expect(new Set(answers.map(({ text }) => JSON.parse(text).pid)).size).toBeGreaterThan(2);
});

test.runIf(process.platform === 'linux')(
  'more clients than descriptors starve neither the wake nor the admin port',
  async () => {
    const command = ['sh', '-c', 'ulimit -n 128 && exec "$@"', '-', process.execPath, MAIN];
    const gate = await startWakegate({ app: fixtureApp({ env: { BOOT_MS: 1000 } }) }, {}, { command });
    const clients = await Promise.all(Array.from({ length: 130 }, () => rawClient(gate.port)));
    // The kernel completes a connection before the proxy accepts it. One with a request would count as the app's.
    await gate.says(/refusing connections: .* raise the limit of open files/);
    for (const { socket } of clients) socket.write(head('GET /?ms=100', 'Connection: close'));
    expect((await call(gate.admin, '/healthz')).status).toBe(200);
    const statuses = (await Promise.all(clients.map(({ closed }) => closed))).map(
      (text) => text.split(' ')[1] ?? '503',
    );
    expect(new Set(statuses)).toEqual(new Set(['200', '503']));
    expect(statuses.filter((status) => status === '200').length).toBeGreaterThan(40);
    expect([(await call(gate.port)).status, gate.events('problem')]).toEqual([200, []]);
  },
);
