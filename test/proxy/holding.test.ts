import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { BOTH_SENDERS, beforeHttpApp, echo, settingsOf, startProxy } from '../support/proxy.js';
import { call, closedPort, head, httpApp, rawClient, readAll, sleep } from '../support/sockets.js';

const ok = (_, response) => response.end('from the app');

describe('holding', () => {
  test.each(BOTH_SENDERS)('%s to a ready replica that refuses for 3 s is delivered once, whole', async (_, options) => {
    const rig = await startProxy();
    const port = await closedPort();
    const body = randomBytes(1 << 20);
    const received = [];
    rig.use(port);
    const answer = call(rig.port, '/', { ...options, body });
    await sleep(3000);
    expect(rig.app.held).toBe(1);
    await httpApp(async (request, response) => response.end(String(received.push(await readAll(request)))), port);
    expect(await answer).toMatchObject({ status: 200, headers: { 'server-timing': expect.stringMatching(/^wake/) } });
    expect(received.map((bytes) => bytes.equals(body))).toEqual([true]);
  });

  test.each(BOTH_SENDERS)('%s is not sent on a connection that has carried an event stream', async (_, options) => {
    const carried = new Set();
    const stream = (request, response) => {
      if (carried.has(request.socket)) return request.socket.destroy();
      carried.add(request.socket);
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: x\n\n');
      request.resume().on('end', () => response.end());
    };
    const rig = await beforeHttpApp(stream, { 'max-concurrency': 1 });
    const responses = await Promise.all([1, 2, 3].map(() => call(rig.port, '/', options)));
    expect([...responses, await call(rig.port, '/', options)].map(({ status }) => status)).toEqual([
      200, 200, 200, 200,
    ]);
  });

  test('a refused request goes to another replica', async () => {
    const rig = await startProxy();
    rig.use(await closedPort(), (await httpApp(ok)).port);
    for (let n = 0; n < 20; n++) expect((await call(rig.port, '/', { method: 'POST', body: 'x' })).status).toBe(200);
  });

  test('a request that was not held has no Server-Timing', async () => {
    expect((await call((await beforeHttpApp(ok)).port)).headers).not.toHaveProperty('server-timing');
  });

  test('hold-timeout gives 504 and max-held gives 503', async () => {
    const rig = await startProxy({ 'hold-timeout': '1s', 'max-held': 2 });
    const held = [call(rig.port), call(rig.port)];
    await rig.held(2);
    expect(await call(rig.port)).toMatchObject({
      status: 503,
      headers: {
        'retry-after': '5',
        'proxy-status': expect.stringMatching(/^wakegate; error=connection_limit_reached/),
      },
    });
    expect((await Promise.all(held)).map(({ status }) => status)).toEqual([504, 504]);
    await rig.settled();
  });

  test('the deadline holds for a replica that never accepts', async () => {
    const rig = await startProxy({ 'hold-timeout': '200ms' });
    rig.use(await closedPort());
    expect((await call(rig.port)).status).toBe(504);
  });

  test('a held body is left unread, and a reset behind it is still noticed', async () => {
    const rig = await startProxy();
    const { socket } = await rawClient(rig.port, head('POST /', `Content-Length: ${64 << 20}`));
    socket.write(Buffer.alloc(64 << 20));
    await rig.held(1);
    await sleep(300);
    expect(socket.writableLength).toBeGreaterThan(0);
    socket.resetAndDestroy();
    await rig.settled();
  });

  test('a held body that comes together with its head is left unread too', async () => {
    const rig = await startProxy();
    const { socket } = await rawClient(rig.port, head('POST /', `Content-Length: ${32 << 20}`) + 'x'.repeat(32 << 20));
    await rig.held(1);
    await sleep(500);
    expect(socket.writableLength).toBeGreaterThan(0);
  });

  test('an app that stops reading an upload gets response-timeout', async () => {
    const rig = await beforeHttpApp(() => {}, { 'response-timeout': '200ms' });
    await (await rawClient(rig.port, head('POST /', `Content-Length: ${32 << 20}`) + 'x'.repeat(32 << 20))).until(
      /^HTTP\/1.1 504/,
    );
    await rig.settled();
  });

  test('a POST whose body is late is not sent twice once the app has seen its head', async () => {
    let heads = 0;
    const rig = await beforeHttpApp(({ socket }) => ++heads && socket.destroy());
    await (await rawClient(rig.port, head('POST /', 'Content-Length: 2'))).until(/^HTTP\/1.1 502/);
    expect(heads).toBe(1);
  });

  test('max-concurrency caps each replica, and the rest go in order', async () => {
    const open = [];
    const rig = await beforeHttpApp((_, response) => open.push(response), { 'max-concurrency': 2 });
    const answers = [];
    for (let n = 0; n < 6; n++) {
      answers.push(call(rig.port, `/${n}`));
      await expect.poll(() => [open.length, rig.app.held]).toEqual([Math.min(n + 1, 2), Math.max(0, n - 1)]);
    }
    for (let n = 0; n < 6; n++) {
      await expect.poll(() => open.length).toBe(Math.min(6, n + 2));
      open[n].end();
    }
    await Promise.all(answers);
    expect(open.map(({ req }) => req.url)).toEqual(['/0', '/1', '/2', '/3', '/4', '/5']);
    expect(rig.wakes).toBe(0);
  });

  test('a busy replica is passed over', async () => {
    const rig = await startProxy();
    let stuck = 0;
    const busy = await httpApp(() => stuck++);
    rig.use(busy.port);
    await rawClient(rig.port, head('GET /'));
    await expect.poll(() => stuck).toBe(1);
    rig.use(busy.port, (await httpApp(ok)).port);
    for (let n = 0; n < 20; n++) await call(rig.port);
    expect(stuck).toBe(1);
  });
});

describe('a client that aborts', () => {
  test('while held never reaches the app', async () => {
    const rig = await startProxy();
    const client = await rawClient(rig.port, head('GET /gone'));
    await rig.held(1);
    client.socket.destroy();
    await rig.settled();
    const urls = [];
    rig.use((await httpApp((request, response) => response.end(String(urls.push(request.url))))).port);
    await call(rig.port, '/next');
    expect([urls, rig.outcomes[0].status]).toEqual([['/next'], 499]);
  });

  test.each([
    ['waiting for the answer', head('GET /wait')],
    ['downloading', head('GET /download')],
    ['uploading', `${head('POST /wait', 'Content-Length: 10')}half`],
    ['uploading chunks', `${head('POST /wait', 'Transfer-Encoding: chunked')}4\r\nhalf\r\n`],
    ['pipelining', head('GET /wait') + head('GET /wait')],
  ])('while %s closes the request to the app', async (_, bytes) => {
    let arrived = 0;
    const rig = await beforeHttpApp((request, response) => {
      arrived++;
      if (request.url === '/download') response.write(Buffer.alloc(32 << 20));
    });
    const client = await rawClient(rig.port, bytes);
    await expect.poll(() => arrived).toBe(1);
    client.socket.destroy();
    await rig.settled();
    await expect.poll(() => rig.upstream.sockets.size).toBe(0);
    expect([arrived, rig.app.inFlightOn(`replica-${rig.upstream.port}`)]).toEqual([1, 0]);
  });
});

describe('health checks', () => {
  const written = { 'healthcheck-path': '/healthz', 'ignore-user-agents': 'kube-probe' };
  const checks = (port) =>
    Promise.all([call(port, '/healthz?x=1'), call(port, '/', { headers: { 'user-agent': 'Kube-Probe/1' } })]);

  test('are answered for a sleeper, passed to a running app, and never counted', async () => {
    const rig = await startProxy(written);
    expect(await checks(rig.port)).toMatchObject([{ status: 200 }, { status: 200 }]);
    rig.use((await httpApp((_, response) => response.writeHead(500).end())).port);
    expect(await checks(rig.port)).toMatchObject([{ status: 500 }, { status: 500 }]);
    expect([rig.wakes, rig.app.meter.read(0).requests]).toEqual([0, 0]);
    expect([...rig.app.meter.rules].map((rule) => rule.byStatus.size)).toEqual([0]);
  });

  test('are always answered when static', async () => {
    const { port } = await beforeHttpApp(ok, { ...written, 'healthcheck-response': 'static' });
    expect(await checks(port)).toMatchObject([{ text: 'ok\n' }, { text: 'ok\n' }]);
    expect((await call(port, '/healthz/')).text).toBe('from the app');
  });

  test('are answered while the replica does not accept yet', async () => {
    const rig = await startProxy(written);
    rig.use(await closedPort());
    expect((await call(rig.port, '/healthz')).status).toBe(200);
    await rig.settled();
  });
});

describe('pages', () => {
  const browser = { headers: { accept: 'text/html,*/*', 'sec-fetch-mode': 'navigate' } };

  test('a page load gets the waiting page and wakes the app, while other calls are held', async () => {
    const rig = await startProxy({ 'waiting-page': true });
    const page = await call(rig.port, '/<script>alert(1)', browser);
    expect(page).toMatchObject({ status: 503, headers: { 'cache-control': 'no-store', 'retry-after': '2' } });
    expect(page.text).toContain('http-equiv="refresh"');
    expect(page.text).not.toContain('alert');
    expect(rig.wakes).toBe(1);
    const others = [
      call(rig.port),
      call(rig.port, '/', { headers: { accept: 'text/html', 'sec-fetch-mode': 'cors' } }),
      call(rig.port, '/', { ...browser, method: 'POST' }),
    ];
    await rig.held(3);
    rig.use((await httpApp(echo)).port);
    for (const answer of [...others, call(rig.port, '/', browser)]) expect((await answer).status).toBe(200);
  });

  test('maintenance turns away held and new requests, and wakes nothing', async () => {
    const rig = await startProxy();
    const held = call(rig.port);
    await rig.held(1);
    rig.wakes = 0;
    rig.app.configure(settingsOf({ maintenance: true, 'healthcheck-path': '/healthz' }));
    for (const answer of [held, call(rig.port)]) {
      expect(await answer).toMatchObject({ status: 503, text: expect.stringContaining('in maintenance') });
    }
    expect([(await call(rig.port, '/healthz')).status, rig.wakes]).toEqual([200, 0]);
  });
});
