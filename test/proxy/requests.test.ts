import { describe, expect, test } from 'vitest';
import { beforeHttpApp, beforeRawApp, echo, OK } from '../support/proxy.js';
import { call, head, rawClient, rawExchange, sleep } from '../support/sockets.js';

const CLOSE = 'Connection: close';
const CHUNKED = 'Transfer-Encoding: chunked';
const echoed = (text) => JSON.parse(/\{.*\}/s.exec(text)[0]);

describe('what the app receives', () => {
  test('Host is matched without case or port, and arrives unchanged', async () => {
    const { port } = await beforeHttpApp(echo, { hosts: 'app.test' });
    for (const host of ['App.Test:8080', 'app.test.', 'APP.TEST.:80']) {
      expect(echoed((await call(port, '/', { headers: { host } })).text).headers.host).toBe(host);
    }
  });

  test.each(['/refs%2fheads', '/a//b', '//a', '/a/../b/./c', '/%zz?x=%&y=[1]|^', '/a?', '/a\\b', '/{x}"'])(
    'the target %s arrives byte for byte',
    async (target) => {
      const { port, seen } = await beforeRawApp(OK);
      await rawExchange(port, head(`GET ${target}`, CLOSE));
      await rawExchange(port, head(`GET ${target}`, 'Connection: upgrade', 'Upgrade: websocket'));
      expect(seen.map((text) => text.split('\r\n')[0])).toEqual(Array(2).fill(`GET ${target} HTTP/1.1`));
    },
  );

  test('forwarding headers from the ingress are kept, and the client is appended', async () => {
    const { port } = await beforeHttpApp(echo);
    const sent = ['X-Forwarded-Proto: https', 'X-Forwarded-Host: shop.test', 'X-Forwarded-For: 1.1.1.1', 'Via: 2 lb'];
    expect(echoed(await rawExchange(port, head('GET /', ...sent, 'X-Forwarded-For: 2.2.2.2', CLOSE))).headers).toEqual({
      host: 'app.test',
      connection: 'keep-alive',
      via: '2 lb',
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'shop.test',
      'x-forwarded-for': '1.1.1.1, 2.2.2.2, 127.0.0.1',
    });
  });

  test('forwarding headers are set when absent', async () => {
    const { port } = await beforeHttpApp(echo);
    expect(echoed(await rawExchange(port, head('GET /', CLOSE))).headers).toMatchObject({
      'x-forwarded-proto': 'http',
      'x-forwarded-host': 'app.test',
      'x-forwarded-for': '127.0.0.1',
    });
  });

  test.each([
    ['no body', [], ''],
    ['a sized body', ['Content-Length: 1'], 'x'],
    ['a chunked body', [CHUNKED], '0\r\n\r\n'],
    ['an expectation', ['Expect: 100-continue', 'Content-Length: 1'], 'x'],
  ])('repeats, letter case, empty values and non-ASCII bytes survive with %s', async (_, framing, body) => {
    const { port, seen } = await beforeRawApp(OK);
    const sent = ['X-A: 1', 'x-b: ', 'X-a: 2', 'Cookie: a', 'Cookie: b', 'Content-Disposition: caf\xc3\xa9\xff'];
    await rawExchange(port, head('POST /', ...framing, ...sent, CLOSE) + body);
    expect(seen[0]).toContain(`\r\n${sent.join('\r\n')}\r\n`);
  });

  test('more headers than node:http keeps by default all arrive', async () => {
    const { port, seen } = await beforeRawApp(OK);
    await rawExchange(port, head('GET /', ...Array.from({ length: 3000 }, (_, n) => `h${n}: 1`), CLOSE));
    expect(seen[0].match(/^h\d+: 1/gm)).toHaveLength(3000);
  });

  test('headers of one connection are dropped, but Connection cannot remove Host or the length', async () => {
    const { port } = await beforeHttpApp(echo);
    const connection = 'Connection: close, X-Secret, Host, Content-Length, X-Forwarded-For';
    const others = ['X-Secret: 1', 'Keep-Alive: timeout=5', 'Proxy-Connection: x', 'TE: gzip, trailers'];
    const got = echoed(await rawExchange(port, `${head('POST /', connection, ...others, 'Content-Length: 2')}hi`));
    expect(got.body).toBe('hi');
    expect(got.headers).toMatchObject({ host: 'app.test', te: 'trailers', 'x-forwarded-for': '127.0.0.1' });
    for (const name of ['x-secret', 'keep-alive', 'proxy-connection']) expect(got.headers).not.toHaveProperty(name);
  });

  test.each(['GET', 'DELETE', 'OPTIONS', 'PROPFIND', 'PATCH'])('a %s with a body delivers it', async (method) => {
    const { port } = await beforeHttpApp(echo);
    const sized = await rawExchange(port, `${head(`${method} /`, 'Content-Length: 5', CLOSE)}hello`);
    const chunked = await rawExchange(port, `${head(`${method} /`, CHUNKED, CLOSE)}5\r\nhello\r\n0\r\n\r\n`);
    for (const text of [sized, chunked]) expect(echoed(text)).toMatchObject({ method, body: 'hello' });
  });

  test('request trailers arrive', async () => {
    const { port } = await beforeHttpApp(echo);
    const request = `${head('POST /', CHUNKED, 'Trailer: X-Sum', CLOSE)}2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n`;
    expect(echoed(await rawExchange(port, request))).toMatchObject({ body: 'hi', rawTrailers: ['X-Sum', '7'] });
  });

  test.each([
    [['Content-Length: 5'], 'hello'],
    [[CHUNKED], '5\r\nhello\r\n0\r\n\r\n'],
  ])('a POST with Upgrade: h2c and %s is an ordinary exchange', async (framing, body) => {
    const { port } = await beforeHttpApp(echo);
    const offer = ['Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AAMAAABk'];
    const client = await rawClient(port, head('POST /', ...offer, ...framing) + body);
    await client.until(/\}/);
    const got = echoed(client.text);
    expect([got.body, got.headers.upgrade, got.headers['http2-settings']]).toEqual(['hello', undefined, undefined]);
    expect(await client.closed).toContain('Connection: close');
  });

  test('an absolute target names the host, and arrives as a path', async () => {
    const { port } = await beforeHttpApp(echo, { hosts: 'other.test' });
    const got = echoed(await rawExchange(port, head('GET http://other.test:81?a=//b', CLOSE)));
    expect([got.url, got.headers.host]).toEqual(['/?a=//b', 'other.test:81']);
  });

  test('OPTIONS * is passed on, and Max-Forwards counts down', async () => {
    const { port } = await beforeHttpApp(echo);
    const got = echoed(await rawExchange(port, head('OPTIONS *', 'Max-Forwards: 3', CLOSE)));
    expect([got.url, got.headers['max-forwards']]).toEqual(['*', '2']);
    expect(await rawExchange(port, head('OPTIONS /', 'Max-Forwards: 0', CLOSE))).toMatch(/^HTTP\/1.1 200.*\r\n\r\n$/s);
  });

  test('HTTP/1.0 needs no Host, and the app does not get its own address for one', async () => {
    const { port } = await beforeHttpApp(echo);
    expect(echoed(await rawExchange(port, 'GET / HTTP/1.0\r\n\r\n')).headers.host).toBe(`127.0.0.1:${port}`);
  });

  test('pipelined requests are forwarded and answered in order', async () => {
    const order = [];
    const rig = await beforeHttpApp(async (request, response) => {
      await sleep(request.url === '/1' ? 50 : 0);
      order.push(request.url);
      response.end(`<${request.url}>`);
    });
    const text = await rawExchange(
      rig.port,
      `${head('GET /1')}${head('POST /2', 'Content-Length: 1')}x${head('GET /3', CLOSE)}`,
    );
    expect(text.match(/<.*?>/g)).toEqual(['</1>', '</2>', '</3>']);
    expect(order).toEqual(['/1', '/2', '/3']);
    await rig.settled();
  });
});

describe('Expect: 100-continue', () => {
  const expecting = head('POST /', 'Expect: 100-continue', 'Content-Length: 5', CLOSE);

  test('gets one 100, and then the body arrives', async () => {
    const client = await rawClient((await beforeHttpApp(echo)).port, expecting);
    await client.until(/^HTTP\/1.1 100 Continue\r\n\r\n$/);
    client.socket.write('hello');
    expect(echoed(await client.closed).body).toBe('hello');
    expect(client.text.match(/ 100 /g)).toHaveLength(1);
  });

  test('lets the app refuse before the body is sent', async () => {
    const { port } = await beforeRawApp('HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n');
    expect(await rawExchange(port, expecting)).toMatch(/^HTTP\/1.1 413 Too Large/);
  });

  test('is answered for an app that ignores it', async () => {
    const { port } = await beforeRawApp((socket) => socket.once('data', () => socket.end(OK)));
    const client = await rawClient(port, expecting);
    await client.until(/100 Continue/);
    client.socket.write('hello');
    expect(await client.closed).toMatch(/200 OK.*ok$/s);
  });
});

describe('a bad request is refused, and reaches no app', () => {
  test.each([
    ['a line that is not HTTP', 'hello\r\n\r\n', 400],
    ['a TLS hello', '\x16\x03\x01\x02\x00\x01\x00\x01\xfc\x03\x03', 400],
    ['no Host', 'GET / HTTP/1.1\r\n\r\n', 400],
    ['two Hosts', head('GET /', 'Host: other.test'), 400],
    ['a Host with a path', 'GET / HTTP/1.1\r\nHost: a/b\r\n\r\n', 400],
    ['a user in the target', head('GET http://user@app.test/'), 400],
    ['a target of another scheme', head('GET ftp://app.test/'), 400],
    ['GET *', head('GET *'), 400],
    ['a length and chunks', `${head('POST /', 'Content-Length: 5', CHUNKED)}0\r\n\r\n`, 400],
    ['two lengths', `${head('POST /', 'Content-Length: 1', 'Content-Length: 2')}xx`, 400],
    ['a signed length', `${head('POST /', 'Content-Length: +1')}x`, 400],
    ['a coding that is not chunked', `${head('POST /', 'Transfer-Encoding: identity')}x`, 400],
    ['an empty coding', head('POST /', 'Transfer-Encoding: '), 400],
    ['chunks in HTTP/1.0', `${head('POST / HTTP/1.0', CHUNKED)}0\r\n\r\n`, 400],
    ['a space before the colon', head('GET /', 'X-A : 1'), 400],
    ['a folded header', head('GET /', 'X-A: 1', ' 2'), 400],
    ['a bare line feed', 'GET / HTTP/1.1\r\nHost: a\nX: 1\r\n\r\n', 400],
    ['a NUL in a value', head('GET /', 'X-A: \0'), 400],
    ['a second coding', `${head('POST /', 'Transfer-Encoding: gzip, chunked')}0\r\n\r\n`, 501],
    ['CONNECT', head('CONNECT app.test:443'), 501],
    ['HTTP/2.0 as text', head('GET / HTTP/2.0'), 505],
    ['an unknown expectation', head('GET /', 'Expect: tea', CLOSE), 417],
    ['headers past 64 KiB', head('GET /', `X-A: ${'a'.repeat(66_000)}`), 431],
    ['headers of megabytes', head('GET /', `X-A: ${'a'.repeat(4_000_000)}`), 431],
  ])('%s', async (_, bytes, status) => {
    const rig = await beforeRawApp(OK);
    const text = await rawExchange(rig.port, bytes);
    expect(text.match(/^HTTP\/1.1 \d+/gm)).toEqual([`HTTP/1.1 ${status}`]);
    expect(text).toMatch(/Proxy-Status: wakegate; error=http_request_/);
    expect(rig.seen).toEqual([]);
    expect((await call(rig.port)).status).toBe(200);
  });

  test('headers just under 64 KiB pass', async () => {
    const { port } = await beforeHttpApp(echo);
    const got = echoed(await rawExchange(port, head('GET /', `X-A: ${'a'.repeat(65_000)}`, CLOSE)));
    expect(got.headers['x-a']).toHaveLength(65_000);
  });

  test('a bad chunk gets 400, and the app never sees a whole body', async () => {
    let outcome = 'not seen';
    const rig = await beforeHttpApp((request) => {
      outcome = 'open';
      request.resume().on('close', () => {
        outcome = request.complete ? 'whole' : 'cut';
      });
    });
    const client = await rawClient(rig.port, `${head('POST /', CHUNKED)}2\r\nhi\r\n`);
    await expect.poll(() => outcome).toBe('open');
    client.socket.write('zz\r\n');
    expect((await client.closed).match(/^HTTP\/1.1 \d+/gm)).toEqual(['HTTP/1.1 400']);
    await expect.poll(() => outcome).toBe('cut');
    await rig.settled();
  });

  test('a good request before a bad one on its connection is answered first', async () => {
    const { port } = await beforeHttpApp((_, response) => setTimeout(() => response.end('fine\n'), 50));
    const text = await rawExchange(port, `${head('GET /')}garbage\r\n\r\n`);
    expect(text.match(/^HTTP\/1.1 \d+/gm)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 400']);
  });
});

describe('time limits', () => {
  const limits = { headersTimeoutMs: 400, keepAliveMs: 60_000 };

  test('slow headers get 408, while a connection that never spoke is closed in silence', async () => {
    const { port } = await beforeHttpApp(echo, {}, limits);
    const [slow, silent] = await Promise.all([rawExchange(port, 'GET / HTTP/1.1\r\nHo'), rawExchange(port, '')]);
    expect(slow).toMatch(/^HTTP\/1.1 408/);
    expect(silent).toBe('');
  });

  test('neither a slow upload nor an idle connection counts against the limit on headers', async () => {
    const { port } = await beforeHttpApp(echo, { 'response-timeout': '500ms' }, limits);
    const client = await rawClient(port, `${head('POST /', 'Content-Length: 2')}a`);
    await sleep(900);
    client.socket.write('b');
    await client.until(/"body":"ab"/);
    await sleep(900);
    client.socket.write(head('GET /later', CLOSE));
    expect(await client.closed).toContain('"url":"/later"');
  });
});
