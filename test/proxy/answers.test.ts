import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { BOTH_SENDERS, beforeHttpApp, beforeRawApp, OK } from '../support/proxy.js';
import { call, head, rawClient, rawExchange, sleep } from '../support/sockets.js';

const CLOSE = 'Connection: close';
const answer = (line, ...rest) => [`HTTP/1.1 ${line}`, ...rest].join('\r\n');
const CHUNKS = 'Transfer-Encoding: chunked';

describe.each(BOTH_SENDERS)('the answer to %s', (_, options) => {
  const bytes = options.headers
    ? `${head('POST /', CHUNKS, CLOSE)}0\r\n\r\n`
    : head('POST /', 'Content-Length: 0', CLOSE);

  test('keeps its reason, repeats and letter case, and loses the headers of one connection', async () => {
    const kept = ['Set-Cookie: a=1', 'x-odd: ', 'Set-Cookie: b=2', 'Date: today'];
    const dropped = ['Connection: X-Hop', 'X-Hop: 1', 'Keep-Alive: timeout=1', 'Upgrade: h2'];
    const { port } = await beforeRawApp(
      answer('299 Tr\xc3\xa8s bien', ...kept, ...dropped, 'Content-Length: 0', '', ''),
    );
    expect(await rawExchange(port, bytes)).toBe(
      answer('299 Tr\xc3\xa8s bien', ...kept, 'Content-Length: 0', CLOSE, '', ''),
    );
  });

  test.each(['before', 'after'])('keeps non-ASCII bytes in Content-Disposition %s Content-Length', async (place) => {
    const lines = ['Content-Disposition: attachment; filename="\xe6\x97\xa5\xe9\xff.txt"', 'Content-Length: 2'];
    const { port } = await beforeRawApp(
      answer('200 OK', ...(place === 'before' ? lines : lines.toReversed()), '', 'ok'),
    );
    expect(await rawExchange(port, bytes)).toContain(`\r\n${lines[0]}\r\n`);
  });

  test('keeps its trailers', async () => {
    const { port } = await beforeRawApp(
      answer('200 OK', CHUNKS, 'Trailer: X-Sum', '', '2', 'hi', '0', 'X-Sum: 7', '', ''),
    );
    expect(await call(port, '/', options)).toMatchObject({ text: 'hi', rawTrailers: ['X-Sum', '7'] });
  });

  test('may name trailers that it has no chunks for', async () => {
    const { port } = await beforeRawApp(answer('200 OK', 'Trailer: X-Sum', 'Content-Length: 2', '', 'ok'));
    expect(await call(port, '/', options)).toMatchObject({ status: 200, text: 'ok' });
  });

  test('is preceded by its interim answers', async () => {
    const hints = answer('103 Early Hints', 'Link: </a.css>', 'Link: </b.css>', '', '');
    const { port } = await beforeRawApp(hints + answer('102 Processing', '', OK));
    expect((await rawExchange(port, bytes)).startsWith(hints + answer('102 Processing', '', 'HTTP/1.1 200'))).toBe(
      true,
    );
  });

  test('may follow a 100 that nobody asked for', async () => {
    const { port } = await beforeRawApp(answer('100 Continue', '', OK));
    expect(await call(port, '/', options)).toMatchObject({ status: 200, text: 'ok' });
  });

  test('may end by closing the connection', async () => {
    const { port } = await beforeRawApp('HTTP/1.0 200 OK\r\n\r\nall of it');
    expect((await call(port, '/', options)).text).toBe('all of it');
  });

  test.each(['204 No Content', '304 Not Modified'])('has no body as a %s with a length', async (line) => {
    const rig = await beforeRawApp((socket) => socket.write(answer(line, 'Content-Length: 10', '', '')));
    expect(await call(rig.port, '/', options)).toMatchObject({ status: Number.parseInt(line, 10), text: '' });
    await rig.settled();
  });

  test('sends headers and each event at once', async () => {
    let stream;
    const { port } = await beforeHttpApp(
      (_, response) => {
        stream = response.writeHead(200, { 'content-type': 'text/event-stream' });
        stream.flushHeaders();
      },
      { 'response-timeout': '1s' },
    );
    const client = await rawClient(port, bytes);
    await client.until(/event-stream.*\r\n\r\n$/s);
    stream.write('data: 1\n\n');
    await client.until(/data: 1/);
    await sleep(1200);
    stream.write('data: 2\n\n');
    await client.until(/data: 2/);
  });

  test.each([
    ['a sized body', answer('200 OK', 'Content-Length: 10', '', 'half'), 'end'],
    ['a chunked body', answer('200 OK', CHUNKS, '', '4', 'half', ''), 'end'],
    ['a body that ends by closing', answer('200 OK', '', 'half'), 'resetAndDestroy'],
    ['a bad chunk', answer('200 OK', CHUNKS, '', '4', 'half', 'zz', ''), 'end'],
  ])('never looks complete when the app dies in %s', async (_, part, how) => {
    const rig = await beforeRawApp((socket) => socket.write(part, () => setTimeout(() => socket[how](), 50)));
    await expect(call(rig.port, '/', options)).rejects.toThrow(/aborted|ECONNRESET|hang up/);
    await rig.settled();
  });

  test.each([
    ['no HTTP', 'hello\r\n\r\n'],
    ['a status below 100', answer('099 Odd', 'Content-Length: 0', '', '')],
    ['a length and chunks', answer('200 OK', 'Content-Length: 5', CHUNKS, '', '0', '', '')],
    ['two lengths', answer('200 OK', 'Content-Length: 1', 'Content-Length: 2', '', 'xx')],
    ['an unknown coding', answer('200 OK', 'Transfer-Encoding: gzip', '', 'xx')],
    ['a control character', answer('200 OK', 'X-A: \x01', 'Content-Length: 0', '', '')],
    ['an upgrade that nobody offered', answer('101 Switching', 'Connection: upgrade', 'Upgrade: x', '', '')],
    ['a bare 101', answer('101 Switching', '', '')],
    ['half a head', 'HTTP/1.1 200 OK\r\nContent-'],
    ['endless headers', answer('200 OK', `X-A: ${'a'.repeat(200_000)}`, '', '')],
  ])('becomes a 502 when it has %s', async (_, garbled) => {
    const rig = await beforeRawApp(garbled);
    const { status, headers, text } = await call(rig.port, '/', options);
    expect([status, headers['proxy-status']]).toEqual([502, expect.stringMatching(/error=http_protocol_error/)]);
    expect(text).not.toContain(String(rig.upstream.port));
    await rig.settled();
  });

  test('becomes a 504 at response-timeout, and the request to the app is closed', async () => {
    const rig = await beforeRawApp(() => {}, { 'response-timeout': '100ms' });
    const { status, headers } = await call(rig.port, '/', options);
    expect([status, headers['proxy-status']]).toEqual([504, expect.stringMatching(/error=http_response_timeout/)]);
    await expect.poll(() => rig.upstream.sockets.size).toBe(0);
  });

  test('arrives when the app refuses a large upload early and closes', async () => {
    const refusal = answer('413 Too Large', 'Content-Length: 2', CLOSE, '', 'no');
    const rig = await beforeRawApp((socket) => socket.write(refusal, () => socket.destroy()));
    const framing = options.headers ? `${head('POST /', CHUNKS)}800000\r\n` : head('POST /', 'Content-Length: 8388608');
    for (let round = 0; round < 5; round++) {
      const client = await rawClient(rig.port, framing + 'x'.repeat(0x800000));
      await client.until(/^HTTP\/1.1 413.*no$/s);
    }
    await rig.settled();
  });

  test('is whole when it is large, the client slow, and the app closes after it', async () => {
    const body = randomBytes(8 << 20);
    const { port } = await beforeHttpApp((_, response) => response.setHeader('connection', 'close').end(body));
    const request = http.request({ host: '127.0.0.1', port, agent: false, ...options }).end('x');
    const hash = createHash('sha1');
    let chunks = 0;
    for await (const chunk of (await once(request, 'response'))[0]) {
      hash.update(chunk);
      if (chunks++ % 8 === 0) await sleep(5);
    }
    expect(hash.digest('hex')).toBe(createHash('sha1').update(body).digest('hex'));
  });

  test('is not read faster than the client takes it', async () => {
    let written = 0;
    const { port } = await beforeHttpApp((_, response) => {
      const pump = () => {
        do written += 1 << 16;
        while (response.write(Buffer.alloc(1 << 16)) && written < 1 << 30);
      };
      response.on('drain', pump);
      pump();
    });
    (await rawClient(port, bytes)).socket.pause();
    await sleep(700);
    expect(written).toBeGreaterThan(0);
    expect(written).toBeLessThan(48 << 20);
  });
});

test('HEAD keeps the length of the body that it does not have', async () => {
  const { port } = await beforeHttpApp((_, response) => response.setHeader('content-length', 42).end());
  const text = await rawExchange(port, head('HEAD /') + head('HEAD /', CLOSE));
  expect(text.match(/content-length: 42/g)).toHaveLength(2);
});

test('an HTTP/1.0 client gets neither chunks nor interim answers, and a reset for a broken body', async () => {
  const start = answer('103 Early Hints', '', answer('200 OK', CHUNKS, '', '2', 'hi', ''));
  const whole = await beforeRawApp(`${start}0\r\n\r\n`);
  expect(await rawExchange(whole.port, head('GET / HTTP/1.0', 'TE: chunked'))).toMatch(
    /^HTTP\/1.1 200.*close\r\n\r\nhi$/s,
  );
  let app;
  const broken = await beforeRawApp((socket) => {
    app = socket;
    socket.write(start);
  });
  const client = await rawClient(broken.port, head('GET / HTTP/1.0'));
  await client.until(/hi$/);
  app.end();
  await client.closed;
  expect(client.error?.code).toBe('ECONNRESET');
});

test('bytes after the end of an answer never reach another client', async () => {
  const { port } = await beforeRawApp((socket) =>
    socket.write(OK + answer('200 OK', 'Content-Length: 6', '', 'secret')),
  );
  for (let round = 0; round < 5; round++) expect((await call(port)).text).toBe('ok');
});

test('a 426 keeps the protocols that it asks for', async () => {
  const { port } = await beforeRawApp(
    answer('426 Upgrade', 'Connection: upgrade', 'Upgrade: websocket', 'Content-Length: 0', '', ''),
  );
  expect((await call(port)).headers.upgrade).toBe('websocket');
});

describe('when the app closes a kept-alive connection as it is reused', () => {
  async function rigWithUsedConnection() {
    const used = new WeakSet();
    const rig = await beforeRawApp((socket) => {
      if (used.has(socket)) socket.destroy();
      else socket.write(OK);
      used.add(socket);
    });
    await call(rig.port, '/first');
    return rig;
  }

  test.each(['GET', 'DELETE'])('a %s is retried', async (method) => {
    const { port, seen } = await rigWithUsedConnection();
    expect((await call(port, '/again', { method })).status).toBe(200);
    expect(seen.filter((text) => text.includes('/again'))).toHaveLength(2);
  });

  test.each([
    ['POST', 'x'],
    ['POST', undefined],
    ['PATCH', 'x'],
  ])('a %s with body %s is not', async (method, body) => {
    const { port, seen } = await rigWithUsedConnection();
    expect((await call(port, '/again', { method, body })).status).toBe(502);
    expect(seen.filter((text) => text.includes('/again'))).toHaveLength(1);
  });

  test('a GET that kills every connection is given up after three tries', async () => {
    const { port, seen } = await beforeRawApp((socket) => socket.destroy());
    expect((await call(port)).status).toBe(502);
    expect(seen).toHaveLength(3);
  });
});
