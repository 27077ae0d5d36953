import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matchesPattern } from '../../src/proxy/route/path-pattern.js';
import { BOTH_SENDERS, beforeHttpApp, beforeRawApp, echo, OK, startProxy } from '../support/proxy.js';
import { call, head, httpApp, rawExchange, sleep } from '../support/sockets.js';

const BROWSER = 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0 Safari/537.36';
const PAGE = { headers: { accept: 'text/html' } };

test('scanners on ignore-paths wake nothing and get no 200, and reach an app that runs without being counted', async () => {
  const rig = await startProxy({ 'ignore-paths': '/.*, *.php' });
  const lastUse = () => 1e9 - rig.app.meter.idleMs(1e9);
  const before = lastUse();
  const paths = ['/.env', '/.git/config', '/blog/x.php?id=1'];
  for (const path of paths)
    for (const options of [{}, { method: 'POST', body: 'x' }, { headers: { 'user-agent': 'kube-probe/1.34' } }])
      expect((await call(rig.port, path, options)).status).toBe(503);
  rig.use((await httpApp((_, response) => response.writeHead(404).end())).port);
  for (const path of paths) expect((await call(rig.port, path)).status).toBe(404);
  expect([rig.wakes, lastUse()]).toEqual([0, before]);
  await call(rig.port, '/blog?next=x.php');
  expect(lastUse()).toBeGreaterThan(before);
});

test('a path pattern matches what its regular expression would', () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  const agrees = (pattern, path) =>
    void expect(matchesPattern(pattern, path)).toBe(new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(path));
  fc.assert(fc.property(text('a', '/', '*'), text('a', '/'), agrees), { seed: 1, numRuns: 2000 });
});

test("a monitor's whole agent in ignore-user-agents matches that monitor, and no browser", async () => {
  const monitor = `${BROWSER} Watchful/2.0`;
  const rig = await startProxy({ 'ignore-user-agents': `pinger, ${monitor}`, 'hold-timeout': '50ms' });
  const statusFor = async (agent) => (await call(rig.port, '/', { headers: { 'user-agent': agent } })).status;
  expect([await statusFor(monitor), await statusFor('Pinger/1'), rig.wakes]).toEqual([200, 200, 0]);
  expect(await statusFor(BROWSER)).toBe(504);
});

test('a page load of a stripped prefix is sent to the prefix with a slash, and other requests are not', async () => {
  const { port } = await beforeHttpApp(echo, { 'path-prefixes': '/demo', 'strip-prefix': true });
  expect(await call(port, '/demo?a=1', PAGE)).toMatchObject({ status: 307, headers: { location: '/demo/?a=1' } });
  for (const [path, options] of [
    ['/demo', {}],
    ['/demo/', PAGE],
    ['/demo/x', PAGE],
  ])
    expect((await call(port, path, options)).status).toBe(200);
});

test('a CORS preflight is matched by the headers that it asks about', async () => {
  const { port } = await beforeHttpApp(echo, { 'match-headers': 'x-tenant=blue' });
  const ask = async (method, names) =>
    (await call(port, '/', { method, headers: { 'access-control-request-headers': names } })).status;
  expect([
    await ask('OPTIONS', 'content-type, X-Tenant'),
    await ask('OPTIONS', 'x-other'),
    await ask('GET', 'x-tenant'),
  ]).toEqual([200, 404, 404]);
});

test.each([
  ['1', 'PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n'],
  ['2', '\r\n\r\n\0\r\nQUIT\n\x20\0\0\0'],
])('a PROXY protocol header of version %s is named in the response', async (_, header) => {
  const { port } = await beforeHttpApp(echo);
  expect(await rawExchange(port, header + head('GET /'))).toMatch(/^HTTP\/1.1 400.*PROXY protocol/s);
});

test.each(BOTH_SENDERS)(
  '%s gets the 200 behind a 103 and a 100, however they are cut into packets',
  async (_, options) => {
    const bytes = `HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 100 Continue\r\n\r\n${OK}`;
    for (const cut of [0, 5, 42, 50, 51, 52]) {
      const { port } = await beforeRawApp(async (socket) => {
        socket.setNoDelay().write(bytes.slice(0, cut));
        await sleep(5);
        socket.end(bytes.slice(cut));
      });
      expect(await call(port, '/', options)).toMatchObject({ status: 200, text: 'ok' });
    }
  },
);

test('a body that looks like a 100 is not touched', async () => {
  const body = 'HTTP/1.1 100 Continue\r\n\r\n';
  const { port } = await beforeHttpApp((_, response) => response.end(body));
  expect((await call(port)).text).toBe(body);
});

test('a connection closes after an h2c offer, so that a request pipelined behind it is not left waiting', async () => {
  const { port } = await beforeHttpApp(echo);
  const offer = head('GET /1', 'Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AA');
  expect(await rawExchange(port, offer + head('GET /2'))).toMatch(/^HTTP\/1.1 200.*connection: close/is);
});
