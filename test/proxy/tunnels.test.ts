import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { beforeRawApp, OK, startProxy } from '../support/proxy.js';
import { call, head, httpApp, rawClient, rawExchange, sleep } from '../support/sockets.js';

const UPGRADE = head('GET /', 'Connection: Upgrade', 'Upgrade: chat');
const SWITCHED = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: chat\r\n\r\n';

test('a WebSocket to a sleeping app is held, switches, and is counted until it closes', async () => {
  const rig = await startProxy();
  const app = await httpApp(() => {});
  new WebSocketServer({ server: app.server }).on('connection', (ws) => ws.on('message', (data) => ws.send(data)));
  const ws = new WebSocket(`ws://127.0.0.1:${rig.port}/`);
  const opened = Promise.all([once(ws, 'upgrade'), once(ws, 'open')]);
  await rig.held(1);
  await sleep(5);
  rig.use(app.port);
  expect((await opened)[0][0].headers['server-timing']).toMatch(/^wake;dur=\d+$/);
  const big = Buffer.alloc(3 << 20, 7);
  ws.send(big);
  expect((await once(ws, 'message'))[0].equals(big)).toBe(true);
  expect([rig.app.meter.inFlight, rig.app.inFlightOn(`replica-${app.port}`)]).toEqual([1, 1]);
  ws.close();
  await rig.settled();
  expect(rig.outcomes.map(({ status }) => status)).toEqual([101]);
});

test('bytes that follow either head at once are not lost', async () => {
  const { port } = await beforeRawApp((socket) => {
    socket.write(`${SWITCHED}from app;`);
    socket.pipe(socket);
  });
  await (await rawClient(port, `${UPGRADE}from client`)).until(/\r\n\r\nfrom app;from client$/);
});

test('an upgrade answered by a chunked 403 arrives intact, and both sockets close', async () => {
  const refusal = 'HTTP/1.1 403 Forbidden\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n';
  const rig = await beforeRawApp((socket) => socket.write(refusal));
  expect(await rawExchange(rig.port, UPGRADE)).toMatch(
    /^HTTP\/1.1 403 Forbidden.*chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n$/s,
  );
  await expect.poll(() => rig.upstream.sockets.size).toBe(0);
  await rig.settled();
});

test('a large refusal arrives whole', async () => {
  const { port } = await beforeRawApp(`HTTP/1.1 400 No\r\nContent-Length: 9000000\r\n\r\n${'x'.repeat(9e6)}`);
  expect((await call(port, '/', { headers: { connection: 'upgrade', upgrade: 'chat' } })).bytes).toHaveLength(9e6);
});

test('a request sent behind a refused upgrade reaches no app', async () => {
  const rig = await beforeRawApp((socket) => socket.write(OK));
  await rawExchange(rig.port, UPGRADE + head('GET /smuggled'));
  expect(rig.seen.join()).not.toContain('smuggled');
});

test('an upgrade behind another request waits for that answer', async () => {
  const { port } = await beforeRawApp((socket, text) =>
    setTimeout(() => socket.write(/chat/.test(text) ? SWITCHED : OK), 20),
  );
  await (await rawClient(port, head('GET /first') + UPGRADE)).until(/^HTTP\/1.1 200.*okHTTP\/1.1 101/s);
});

test.each(['resetAndDestroy', 'end'])('a held upgrade that its client leaves by %s is forgotten', async (how) => {
  const rig = await startProxy();
  const client = await rawClient(rig.port, UPGRADE);
  await rig.held(1);
  client.socket[how]();
  await rig.settled();
});

test('a held upgrade gets 504 at hold-timeout', async () => {
  const rig = await startProxy({ 'hold-timeout': '50ms' });
  expect(await rawExchange(rig.port, UPGRADE)).toMatch(/^HTTP\/1.1 504/);
  await rig.settled();
});

test.each(['client', 'app'])('a reset by the %s closes the other side', async (side) => {
  const rig = await beforeRawApp((socket) => socket.write(SWITCHED));
  const client = await rawClient(rig.port, UPGRADE);
  await client.until(/101/);
  (side === 'client' ? client.socket : [...rig.upstream.sockets][0]).resetAndDestroy();
  await client.closed;
  await expect.poll(() => rig.upstream.sockets.size).toBe(0);
  await rig.settled();
});

test('a client that has finished sending still gets the rest', async () => {
  const { port } = await beforeRawApp((socket) => {
    socket.allowHalfOpen = true;
    socket.on('end', () => setTimeout(() => socket.end('last words'), 100)).write(SWITCHED);
  });
  const client = await rawClient(port, UPGRADE);
  await client.until(/101/);
  client.socket.end();
  expect(await client.closed).toMatch(/last words$/);
});

test('a client that never closes after the app has does not stay counted', async () => {
  const rig = await beforeRawApp(SWITCHED);
  await (await rawClient(rig.port, UPGRADE, { allowHalfOpen: true })).until(/101/);
  await rig.settled();
});
