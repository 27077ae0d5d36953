import { expect, test } from 'vitest';
import { App } from '../../src/proxy/index.js';
import { Meter } from '../../src/proxy/route/meter.js';
import { Router } from '../../src/proxy/route/router.js';
import { settingsOf, startProxy } from '../support/proxy.js';
import { call } from '../support/sockets.js';

const router = new Router(
  [
    ['root', 'a.x.com', '/'],
    ['api', 'a.x.com', '/api/'],
    ['v2', 'a.x.com', '/api/v2'],
    ['narrow', 'b.x.com', '/only'],
    ['wild', '*.x.com', '/'],
    ['any', '*', '/any'],
    ['late', 'a.x.com', '/api'],
  ].map(([name, hosts, prefix]) => ({
    port: '',
    app: new App({ namespace: 'test', name }, settingsOf({ hosts, 'path-prefixes': prefix }), () => {}),
  })),
);

test.each([
  ['a.x.com', '/', 'root'],
  ['a.x.com', '/api', 'api'],
  ['a.x.com', '/api/', 'api'],
  ['a.x.com', '/apix', 'root'],
  ['a.x.com', '/API', 'root'],
  ['a.x.com', '/api/v2/x', 'v2'],
  ['a.x.com', '/api%2fv2', 'root'],
  ['a.x.com', '/any', 'root'],
  ['b.x.com', '/only/x', 'narrow'],
  ['b.x.com', '/other', 'wild'],
  ['c.d.x.com', '/', undefined],
  ['x.com', '/', undefined],
  ['c.d.x.com', '/any', 'any'],
])('%s%s goes to %s', (host, path, name) => {
  expect(router.find({ host, path })?.app.id.name).toBe(name);
});

test('of two apps with one claim the older keeps it', () => {
  expect(router.lostClaims.map(({ app, holder }) => [app.id.name, holder.id.name])).toEqual([['late', 'api']]);
});

test('a host that no app claims gets 404', async () => {
  const { status, headers } = await call((await startProxy({ hosts: 'app.test' })).port);
  expect([status, headers['proxy-status']]).toEqual([404, expect.stringMatching(/error=destination_not_found/)]);
});

test('concurrency is weighted by time', () => {
  const meter = new Meter(0);
  const rule = meter.rule('*', '/');
  meter.begin(rule, 100);
  meter.begin(rule, 150);
  meter.end(rule, 200);
  expect(meter.read(1000)).toEqual({ at: 1000, requests: 2, busyMs: 950 });
  expect(meter.idleMs(1000)).toBe(0);
  meter.end(rule, 1100);
  expect(meter.idleMs(1500)).toBe(400);
});

test("no wildcard of another namespace gets a request for a host that an app's route serves", () => {
  const appIn = (namespace, settings) => new App({ namespace, name: 'web' }, settingsOf(settings), () => {});
  const shared = new Router([
    { port: '', app: appIn('other', { hosts: '*' }) },
    { port: '', app: appIn('shop', {}), claims: [], reservedHosts: ['shop.x.com'] },
  ]);
  expect([
    shared.find({ host: 'shop.x.com', path: '/' }),
    shared.find({ host: 'blog.x.com', path: '/' }).app.id.namespace,
  ]).toEqual([undefined, 'other']);
});
