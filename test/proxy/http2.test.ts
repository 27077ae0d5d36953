import { once } from 'node:events';
import { constants } from 'node:http2';
import { describe, expect, test } from 'vitest';
import { answerOf, ask, connect, http2App } from '../support/http2.js';
import { beforeHttpApp, beforeRawApp, echo, startProxy } from '../support/proxy.js';
import { call, httpApp, rawClient, readAll, sleep } from '../support/sockets.js';

const POST = { ':method': 'POST' };

async function beforeHttp2App(onStream, options = {}) {
  const rig = await startProxy({ protocol: 'h2c' });
  const upstream = await http2App(onStream, options);
  rig.use(upstream.port);
  return Object.assign(rig, { upstream });
}

describe('HTTP/2 from clients', () => {
  test('shares the port with HTTP/1.1, and reaches an HTTP/1.1 app as that', async () => {
    const { port } = await beforeHttpApp(echo);
    const session = connect(port);
    const headers = { ...POST, ':path': '/a//b%2f?c', cookie: ['a=1', 'b=2'], 'x-a': ['1', '2'], 'x-b': 'caf\xe9' };
    const got = JSON.parse(Buffer.from((await ask(session, headers, 'hello')).text, 'latin1').toString());
    expect(got).toMatchObject({ method: 'POST', url: '/a//b%2f?c', body: 'hello' });
    expect(got.headers).toMatchObject({
      host: 'app.test',
      cookie: 'a=1; b=2',
      'x-a': '1, 2',
      'x-b': 'caf\xe9',
    });
    expect((await ask(session, { ...POST, 'content-length': 2 }, 'hi')).text).toContain('"body":"hi"');
    expect((await call(port)).status).toBe(200);
  });

  test('a preface that comes in pieces is still known', async () => {
    const client = await rawClient((await beforeHttpApp(echo)).port, 'P');
    await sleep(30);
    client.socket.write('RI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    // A SETTINGS frame.
    await expect.poll(() => client.text.charCodeAt(3)).toBe(4);
  });

  test("an app's interim answers, repeats and trailers arrive, and its connection's headers do not", async () => {
    const { port } = await beforeRawApp(
      'HTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nConnection: close\r\nSet-Cookie: a\r\nSet-Cookie: b\r\n' +
        'ETag: 1\r\nETag: 2\r\nHost: a\r\nHost: b\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n',
    );
    expect(await ask(connect(port))).toMatchObject({
      interim: [{ ':status': 103, link: '</a>' }],
      headers: { 'set-cookie': ['a', 'b'], etag: '1, 2' },
      text: 'hi',
      trailers: { 'x-sum': '7' },
    });
  });

  test.each([
    ['HEAD', 200],
    ['GET', 204],
    ['GET', 304],
  ])('%s answered by %i has no body', async (method, status) => {
    const rig = await beforeHttpApp((_, response) => response.writeHead(status).end());
    expect(await ask(connect(rig.port), { ':method': method })).toMatchObject({ status, text: '', resetCode: 0 });
    await rig.settled();
  });

  test('each stream is held and counted, and one that is cancelled leaves the others', async () => {
    const rig = await startProxy({ 'max-held': 3 });
    const session = connect(rig.port);
    const cancelled = session.request();
    const kept = [ask(session), ask(session, POST, 'x'.repeat(300_000))];
    await rig.held(3);
    expect((await ask(session, POST, 'x'.repeat(300_000))).status).toBe(503);
    cancelled.close(constants.NGHTTP2_CANCEL);
    await rig.held(2);
    rig.use((await httpApp(echo)).port);
    expect(await Promise.all(kept)).toMatchObject([{ status: 200 }, { status: 200 }]);
    await rig.settled();
  });

  test('a connection that closes takes its held streams with it', async () => {
    const rig = await startProxy();
    const session = connect(rig.port);
    void ask(session);
    await rig.held(1);
    session.destroy();
    await rig.settled();
  });

  test('an upload that is reset never looks whole to the app', async () => {
    const outcomes = [];
    const rig = await beforeHttpApp((request) =>
      request.once('data', () => outcomes.push('open')).on('close', () => outcomes.push(request.complete)),
    );
    const stream = connect(rig.port)
      .request(POST, { waitForTrailers: true })
      .on('error', () => {});
    stream.write('half');
    await expect.poll(() => outcomes).toEqual(['open']);
    stream.close(constants.NGHTTP2_CANCEL);
    await expect.poll(() => outcomes).toEqual(['open', false]);
  });

  test('an app that dies in mid-body resets the stream', async () => {
    const { port } = await beforeRawApp((socket) =>
      socket.write('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n', () => socket.destroy()),
    );
    expect((await ask(connect(port))).resetCode).toBe(constants.NGHTTP2_INTERNAL_ERROR);
  });

  test('streams are capped, and a client that cancels too many is told to go', async () => {
    const rig = await startProxy();
    const session = connect(rig.port);
    const goaway = once(session, 'goaway');
    expect((await once(session, 'remoteSettings'))[0].maxConcurrentStreams).toBe(256);
    for (let round = 0; round < 3; round++) {
      const streams = Array.from({ length: 200 }, () => session.request().on('error', () => {}));
      await rig.held(200);
      for (const stream of streams) stream.close(constants.NGHTTP2_CANCEL);
      await rig.settled();
    }
    await goaway;
  });

  test('a draining proxy sends GOAWAY, and finishes its streams', async () => {
    let finish;
    const rig = await beforeHttpApp((_, response) => {
      finish = () => response.end('done');
    });
    const session = connect(rig.port);
    const answer = ask(session);
    await expect.poll(() => finish).toBeDefined();
    rig.proxy.stopAccepting();
    await once(session, 'goaway');
    finish();
    expect((await answer).text).toBe('done');
  });
});

describe('HTTP/2 towards apps', () => {
  test('an HTTP/1.1 request arrives with its authority and body, and the answer with its trailers', async () => {
    const { port } = await beforeHttp2App(async (stream, headers) => {
      let body = '';
      stream.on('data', (chunk) => {
        body += chunk;
      });
      await once(stream, 'end');
      stream.respond({ 'set-cookie': ['a', 'b'] }, { waitForTrailers: true });
      stream
        .on('wantTrailers', () => stream.sendTrailers({ 'x-sum': '7' }))
        .end(`${headers[':authority']} ${headers[':path']} ${body}`);
    });
    expect(await call(port, '/a//b', { method: 'POST', body: 'hi', headers: { host: 'App.Test:1' } })).toMatchObject({
      text: 'App.Test:1 /a//b hi',
      headers: { 'set-cookie': ['a', 'b'] },
      rawTrailers: ['x-sum', '7'],
    });
  });

  test('large bodies flow both ways at once', async () => {
    const rig = await beforeHttp2App((stream) => {
      stream.respond();
      stream.pipe(stream);
    });
    const stream = connect(rig.port).request(POST);
    stream.end(Buffer.alloc(6 << 20));
    expect(await readAll(stream)).toHaveLength(6 << 20);
    await rig.settled();
  });

  test('a stream that the app refuses is sent again, body and all', async () => {
    let streams = 0;
    const { port } = await beforeHttp2App((stream) => {
      if (streams++ === 0) return stream.close(constants.NGHTTP2_REFUSED_STREAM);
      stream.respond();
      stream.pipe(stream);
    });
    expect([(await call(port, '/', { method: 'POST', body: 'hello' })).text, streams]).toEqual(['hello', 2]);
  });

  test('a POST that the app resets is not', async () => {
    let streams = 0;
    const { port } = await beforeHttp2App((stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR, () => streams++));
    expect((await call(port, '/', { method: 'POST', body: 'x' })).status).toBe(502);
    await expect.poll(() => streams).toBe(1);
  });

  test.each(['a reset', 'a lost connection'])('%s in mid-body never looks complete', async (how) => {
    const rig = await beforeHttp2App((stream) => {
      stream.respond({}, { waitForTrailers: true });
      stream.write('half', () =>
        setTimeout(() => (how === 'a reset' ? stream.close(constants.NGHTTP2_CANCEL) : rig.upstream.close()), 30),
      );
    });
    await expect(call(rig.port)).rejects.toThrow('aborted');
    await rig.settled();
  });

  test('a reset with no error in mid-body never looks complete', async () => {
    const { port } = await beforeHttp2App((stream) => {
      stream.respond({}, { waitForTrailers: true });
      stream.write('half', () => setTimeout(() => stream.destroy(), 30));
    });
    await expect(call(port)).rejects.toThrow('aborted');
  });

  test("more requests than the app's limit on streams get more connections", async () => {
    const open = [];
    const { port } = await beforeHttp2App((stream) => open.push(stream), { settings: { maxConcurrentStreams: 2 } });
    const answers = [];
    for (let count = 1; count <= 5; count++) {
      answers.push(call(port));
      await expect.poll(() => open.length).toBe(count);
    }
    for (const stream of open) stream.respond({}, { endStream: true });
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual(Array(5).fill(200));
  });

  test('an early answer reaches a client that is still sending', async () => {
    const rig = await beforeHttp2App((stream) => stream.respond({ ':status': 413 }, { endStream: true }));
    const stream = connect(rig.port).request(POST);
    stream.write('part');
    expect(await answerOf(stream)).toMatchObject({ status: 413, resetCode: 0 });
    await rig.settled();
  });

  test('an app that speaks only HTTP/1.1 gives 502', async () => {
    expect((await call((await beforeHttpApp(echo, { protocol: 'h2c' })).port)).status).toBe(502);
  });
});
