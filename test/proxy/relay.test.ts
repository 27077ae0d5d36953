import { randomBytes } from 'node:crypto';
import { connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { startProxy } from '../support/proxy.js';
import { closedPort, head, rawClient, readAll, serve, sleep } from '../support/sockets.js';

const greeter = (port = 0) =>
  serve(
    createServer((socket) => socket.pipe(socket).write('hello\n')),
    port,
  );

async function startRelay(written = {}, link = { protocol: 'tcp' }) {
  const rig = await startProxy(written);
  rig.app.setLinks(() => link);
  const { address } = await rig.proxy.openOwnPort({ host: '127.0.0.1', port: 0 }, { app: rig.app, port: '' });
  return Object.assign(rig, { port: address.port });
}

test('a client that waits to be greeted wakes the app, and counts until it closes', async () => {
  const rig = await startRelay();
  const client = await rawClient(rig.port);
  await rig.held(1);
  rig.use((await greeter()).port);
  await client.until(/^hello\n$/);
  expect([rig.wakes > 0, rig.app.meter.inFlight]).toEqual([true, 1]);
  client.socket.end();
  await rig.settled();
});

test('bytes that are sent and ended while it is held all arrive, also after a refused connection', async () => {
  const rig = await startRelay();
  const [bytes, port] = [randomBytes(1 << 20), await closedPort()];
  const answer = readAll(connect(rig.port, '127.0.0.1').end(bytes));
  await rig.held(1);
  rig.use(port);
  await sleep(50);
  await greeter(port);
  expect((await answer).equals(Buffer.concat([Buffer.from('hello\n'), bytes]))).toBe(true);
  await rig.settled();
});

test('a client that has finished sending waits for a slow answer', async () => {
  const rig = await startRelay();
  const slow = createServer({ allowHalfOpen: true }, (socket) => sleep(3500).then(() => socket.resume().end('late')));
  rig.use((await serve(slow)).port);
  expect(String(await readAll(connect(rig.port, '127.0.0.1').end('question')))).toBe('late');
});

test('a TCP probe neither wakes the app nor keeps it awake', async () => {
  const rig = await startRelay();
  const probe = () => readAll(connect(rig.port, '127.0.0.1').end());
  await probe();
  rig.use((await greeter()).port);
  const idleSince = () => Math.round(-rig.app.meter.idleMs(0));
  const before = idleSince();
  await probe();
  await rig.settled();
  expect([rig.wakes, idleSince()]).toEqual([0, before]);
});

test.each([[{ 'hold-timeout': '100ms' }], [{ maintenance: true }]])(
  'with %o the connection is closed',
  async (written) => {
    const rig = await startRelay(written);
    expect(await (await rawClient(rig.port, 'question')).closed).toBe('');
    await rig.settled();
  },
);

test('on an HTTP port of the Service itself, TLS and FastCGI pass untouched', async () => {
  const rig = await startRelay({}, { relaysOthers: true });
  rig.use((await serve(createServer((socket) => socket.pipe(socket)))).port);
  for (const bytes of ['\x16\x03\x01', '\x01\x01\x00']) await (await rawClient(rig.port, bytes)).until(bytes);
  await (await rawClient(rig.port, head('GET /'))).until(/^HTTP\/1.1 502/);
});
