import { createServer } from 'node:net';
import { describe, expect, test } from 'vitest';
import { answerOf, connect, http2App } from '../support/http2.js';
import { beforeHttpApp, beforeRawApp, echo, startProxy } from '../support/proxy.js';
import { call, head, httpApp, rawClient, serve, sleep } from '../support/sockets.js';

const SIZED = head('POST /', 'Content-Length: 10');

describe('upload-idle-timeout', () => {
  const written = { 'upload-idle-timeout': '300ms' };

  test.each(['', 'x'])(
    'a client that stalls after %j of a declared body gets 408, and frees its place',
    async (sent) => {
      const rig = await beforeHttpApp(echo, written);
      expect(await (await rawClient(rig.port, SIZED + sent)).closed).toMatch(/^HTTP\/1.1 408.*silent for 300ms/s);
      const stream = connect(rig.port).request({ ':method': 'POST', 'content-length': 10 });
      stream.write(sent);
      expect((await answerOf(stream)).status).toBe(408);
      await rig.settled();
    },
  );

  test('does not run for a body that trickles, one of no length, or one that is held', async () => {
    const rig = await beforeHttpApp(echo, written);
    rig.use();
    const [sized, chunked] = await Promise.all(
      [SIZED, head('POST /', 'Transfer-Encoding: chunked')].map((text) => rawClient(rig.port, text)),
    );
    await sleep(400);
    rig.use(rig.upstream.port);
    for (let sent = 0; sent < 10; sent++, await sleep(50)) sized.socket.write('x');
    chunked.socket.write('0\r\n\r\n');
    await Promise.all([sized, chunked].map((client) => client.until(/^HTTP\/1.1 200/)));
  });
});

test('an app that stops reading gets its 504, wherever the body ends', async () => {
  const rig = await startProxy({ 'response-timeout': '300ms' });
  const deaf = await serve(createServer({ pauseOnConnect: true }));
  rig.use(deaf.port);
  // What the kernel takes depends on the machine, so the sizes step through all that it may be.
  const body = Buffer.alloc(6_000_000);
  const clients = [];
  for (let size = 100_000; size < body.length; size += 100_000) {
    clients.push(await rawClient(rig.port, head('POST /', `Content-Length: ${size}`)));
    clients.at(-1).socket.write(body.subarray(0, size));
  }
  await Promise.all(clients.map((client) => client.until(/^HTTP\/1.1 504/)));
});

test('an app can refuse a request whose body has not begun', async () => {
  const rig = await beforeRawApp('HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n');
  await (await rawClient(rig.port, SIZED)).until(/^HTTP\/1.1 401/);
  expect((await answerOf(connect(rig.port).request({ ':method': 'POST', 'content-length': 10 }))).status).toBe(401);
  await rig.settled();
});

test.each([
  ['sized', {}, undefined],
  ['chunked', { 'transfer-encoding': 'chunked' }, undefined],
  ['HTTP/2', {}, 'h2c'],
])('a small %s PUT is sent again whole after a closed connection, and a POST is not', async (_, headers, protocol) => {
  let arrivals = 0;
  const closeEveryOther = (body, close, answer) => {
    const chunks = [];
    body
      .on('data', (chunk) => chunks.push(chunk))
      .on('end', () => (++arrivals % 2 ? close() : answer.end(chunks.join(''))));
  };
  const rig = await startProxy(protocol && { protocol });
  const app = await (protocol
    ? http2App((stream) => closeEveryOther(stream, () => stream.session.destroy(), stream))
    : httpApp((request, response) => closeEveryOther(request, () => request.socket.destroy(), response)));
  rig.use(app.port);
  expect((await call(rig.port, '/', { method: 'PUT', body: 'whole', headers })).text).toBe('whole');
  expect([(await call(rig.port, '/', { method: 'POST', body: 'once', headers })).status, arrivals]).toEqual([502, 3]);
});
