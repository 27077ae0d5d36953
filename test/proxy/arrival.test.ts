import http2 from 'node:http2';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { BOTH_SENDERS, beforeHttpApp, beforeRawApp, OK, startProxy } from '../support/proxy.js';
import { call, head, rawClient, rawExchange, serve, sleep } from '../support/sockets.js';

test.each(['GET', 'HEAD', 'DELETE'])(
  'a %s keeps its Content-Length of 0, which a client may have signed',
  async (method) => {
    const rig = await beforeRawApp(OK);
    await rawExchange(rig.port, head(`${method} /`, 'Content-Length: 0', 'Connection: close'));
    await rawExchange(rig.port, head(`${method} /`, 'Connection: close'));
    expect(rig.seen.map((text) => /content-length: 0/i.test(text))).toEqual([true, false]);
  },
);

test('no Via is added, for which nginx would not compress', async () => {
  const rig = await beforeRawApp(OK);
  await call(rig.port);
  expect(rig.seen[0]).not.toMatch(/^via:/im);
});

describe.each(BOTH_SENDERS)('after %s', (_, options) => {
  test('a reset just after a write, in a body that ends by closing, is an error at the client', async () => {
    const rig = await beforeRawApp(async (socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\nfirst');
      await sleep(5);
      socket.write('second');
      socket.resetAndDestroy();
    });
    const outcomes = new Set();
    for (let times = 0; times < 20; times++)
      outcomes.add(
        await call(rig.port, '/', options).then(
          ({ status }) => status,
          () => 'error',
        ),
      );
    expect(outcomes).toEqual(new Set(['error']));
  });

  test.each([
    ['Expires : 0\r\nContent-Length: 2', { expires: '0' }],
    ['Content-Length\t: 2', { 'content-length': '2' }],
    ['Content-Length: 2\r\nA: b : c\r\ncontent-length: 2', { 'content-length': '2', a: 'b : c' }],
    ['Content-Length: 2, 2', { 'content-length': '2' }],
  ])('a response with %j is passed on, however it is cut', async (lines, headers) => {
    const text = `HTTP/1.1 103 Early Hints\r\nLink : </a>\r\n\r\nHTTP/1.1 200 OK\r\n${lines}\r\n\r\nok`;
    const cuts = [text.length, 3, 45, text.length - 3];
    const rig = await beforeRawApp(async (socket) => {
      const at = cuts.pop();
      socket.write(text.slice(0, at));
      socket.end(await sleep(5).then(() => text.slice(at)));
    });
    while (cuts.length > 0)
      expect(await call(rig.port, '/', options)).toMatchObject({ status: 200, text: 'ok', headers });
  });

  test.each([
    ['Content-Length: 2\r\nContent-Length: 3', 'Content-Length'],
    ['Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked', 'Transfer-Encoding'],
    ['Transfer-Encoding: chunked\r\nContent-Length: 2', 'Content-Length'],
    ['X-Name: a\x01b\r\nContent-Length: 2', 'X-Name'],
    ['Odd"<b>: a\r\nContent-Length: 2', 'Odd'],
  ])('a response with %j is refused, and the header is named', async (lines, name) => {
    const rig = await beforeRawApp(`HTTP/1.1 200 OK\r\n${lines}\r\n\r\n2\r\nok\r\n0\r\n\r\n`);
    const cause = `the header ${name} in the response of the app is not valid HTTP`;
    expect(await call(rig.port, '/', options)).toMatchObject({ status: 502, text: `${cause}\n` });
    await expect.poll(() => rig.warnings.join()).toContain(cause);
  });
});

test('requests that are sent, but not yet accepted, are served at a shutdown', async () => {
  const rig = await beforeHttpApp((_, response) => response.end('ok'));
  const sockets = Array.from({ length: 30 }, () => net.connect(rig.port, '127.0.0.1').on('error', () => {}));
  const texts = sockets.map((socket) => socket.setEncoding('latin1').toArray().then(String, String));
  for (const socket of sockets) socket.write(head('GET /', 'Connection: close'));
  // By then the kernel has made the connections, and the proxy has had no turn.
  await new Promise(process.nextTick);
  await rig.proxy.stopAccepting();
  for (const text of await Promise.all(texts)) expect(text).toMatch(/^HTTP\/1.1 200/);
  await expect(call(rig.port)).rejects.toThrow('ECONNREFUSED');
});

test('connections that came one by one during a wake do not reach the app all at once', async () => {
  const rig = await startProxy({ protocol: 'tcp', listen: 0 });
  const own = await rig.proxy.openOwnPort({ host: '127.0.0.1', port: 0 }, { app: rig.app, port: '' });
  const clients = [];
  for (; clients.length < 12; await sleep(100)) clients.push(await rawClient(own.address.port, 'SSH-2.0'));
  // As sshd does, it drops a connection when ten have not logged in.
  let starting = 0;
  const greet = async (socket) => {
    if (starting >= 10) return socket.destroy();
    starting++;
    await sleep(100);
    starting--;
    socket.end('welcome');
  };
  rig.use((await serve(net.createServer(greet))).port);
  expect(new Set(await Promise.all(clients.map(({ closed }) => closed)))).toEqual(new Set(['welcome']));
});

test.each([
  ['LIST /', 'HPE_INVALID_METHOD'],
  ['BAN /', 'HPE_INVALID_METHOD'],
  ['GET /?q=\xc3\xa9', 'HPE_INVALID_URL'],
])('%j is refused on HTTP/1.1, as the manual says', async (line, code) => {
  const rig = await beforeRawApp(OK);
  expect(await rawExchange(rig.port, head(line))).toMatch(new RegExp(`^HTTP/1.1 400.*${code}`, 's'));
});

test("an h2c app's reset after its whole body costs the client's connection nothing", async () => {
  const server = http2.createServer().on('stream', (stream) => {
    stream.on('error', () => {}).respond({ 'content-length': 2 }, { waitForTrailers: true });
    stream.write('ok', () => setTimeout(() => stream.close(), 5));
  });
  const rig = await startProxy({ protocol: 'h2c' });
  rig.use((await serve(server)).port);
  const client = await rawClient(rig.port, head('GET /'));
  await client.until(/ok$/);
  await rig.settled();
  client.socket.write(head('GET /', 'Connection: close'));
  expect((await client.closed).match(/HTTP\/1.1 200/g)).toHaveLength(2);
});
