import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import autocannon from 'autocannon';
import { expect, test } from 'vitest';
import { call, head, rawClient, sleep } from '../support/sockets.js';
import { fixtureApp, ROOT, startWakegate, tempFolder } from '../support/wakegate.js';

async function startGroup(own, server = {}) {
  const cwd = tempFolder();
  const command = [process.execPath, `${ROOT}/test/fixtures/device-app.js`];
  const appOf = (name) =>
    fixtureApp({ command, cwd, hosts: name, env: { NAME: name }, 'exclusive-group': 'gpu', ...own[name] });
  const gate = await startWakegate(Object.fromEntries(Object.keys(own).map((name) => [name, appOf(name)])), server);
  const record = () => readFileSync(`${cwd}/record`, 'utf8');
  return {
    ...gate,
    cwd,
    ask: (host, path = '/') => call(gate.port, path, { headers: { host } }),
    turns: () => record().match(/^\w+(?= begins)/gm),
    overlaps: () => record().match(/begins(?:(?!ends).)*begins/gs) ?? [],
  };
}

test('three apps under mixed load never overlap, fail no request, and are not swapped for each one', async () => {
  const group = await startGroup({ a: {}, b: {}, c: {} });
  const load = (host, path, options) =>
    autocannon({
      url: `http://127.0.0.1:${group.port}${path}`,
      headers: { host },
      expectBody: host,
      duration: 15,
      timeout: 30,
      ...options,
    });
  const results = await Promise.all([
    load('a', '/?ms=5', { connections: 10 }),
    load('b', '/?ms=400', { connections: 3, method: 'POST', body: 'x' }),
    load('c', '/', { connections: 1, connectionRate: 1 }),
  ]);
  expect(results.map(({ errors, non2xx, mismatches }) => errors + non2xx + mismatches)).toEqual([0, 0, 0]);
  expect([group.overlaps(), group.events('problem')]).toEqual([[], []]);
  expect(Math.min(...results.map((result) => result['2xx']))).toBeGreaterThanOrEqual(2);
  expect(results[0]['2xx'] / group.turns().length).toBeGreaterThan(20);
});

test('a long request is finished first, status says who waits, and the queue of each app is served in one turn', async () => {
  const group = await startGroup({ a: {}, b: {}, c: {} }, { 'drain-timeout': '100ms' });
  const long = group.ask('a', '/?ms=4000');
  await group.reaches({ state: 'awake', inFlight: 1 }, 'a');
  const queued = [group.ask('b')];
  await group.reaches({ held: 1, reason: expect.stringContaining('waiting for its turn, after a') }, 'b');
  queued.push(...[...'cbcbc'].map((host) => group.ask(host)));
  expect((await Promise.all([long, ...queued])).map(({ text }) => text).join('')).toBe('abcbcbc');
  expect([group.turns(), group.overlaps()]).toEqual([['a', 'b', 'c'], []]);
});

test('with group-size 2, apps stay while there is room, and then the idlest gives way', async () => {
  const appOf = (NAME) => ({ 'group-size': 2, env: { NAME, DEVICES: 2 } });
  const group = await startGroup({ a: appOf('a'), b: appOf('b'), c: appOf('c') });
  for (const name of 'abacab') expect((await group.ask(name)).text).toBe(name);
  expect([group.turns(), group.events('problem')]).toEqual([['a', 'b', 'c', 'b'], []]);
  await group.reaches({ state: 'asleep' }, 'c');
});

test('a fallback serves while an app waits for its turn and starts, and the app then takes over', async () => {
  const small = { command: fixtureApp().command, 'exclusive-group': undefined, 'min-replicas': 1 };
  const group = await startGroup({ a: {}, b: { fallback: 'small' }, small });
  await Promise.all([group.ask('a'), group.ask('small')]);
  const servedBy = async () => (await group.ask('b')).headers['wakegate-served-by'];
  expect(await servedBy()).toBe('small');
  await group.reaches({ state: 'awake' }, 'b');
  expect([await servedBy(), group.overlaps()]).toEqual(['b', []]);
});

test('an app that cannot start does not keep the others waiting', async () => {
  const group = await startGroup({ a: { command: 'exit 3', 'hold-timeout': '5s' }, b: {} });
  const doomed = group.ask('a');
  await group.says(/exited with code 3/);
  expect([(await group.ask('b')).text, (await doomed).status]).toEqual(['b', 504]);
});

test('an app that says that it is working keeps its turn', async () => {
  const group = await startGroup({ a: { 'idle-command': 'test ! -e busy' }, b: {} });
  writeFileSync(`${group.cwd}/busy`, '');
  await group.ask('a');
  const waiting = group.ask('b');
  await sleep(3500);
  expect([group.turns(), (await group.ask('a')).text]).toEqual([['a'], 'a']);
  rmSync(`${group.cwd}/busy`);
  expect([(await waiting).text, group.overlaps()]).toEqual(['b', []]);
});

test('an app with a minimum gives way, and comes back when the other sleeps', async () => {
  const group = await startGroup({ a: { 'min-replicas': 1 }, b: { 'cooldown-period': '300ms' } });
  await group.reaches({ state: 'awake' }, 'a');
  expect((await group.ask('b')).text).toBe('b');
  await expect.poll(group.turns).toEqual(['a', 'b', 'a']);
  expect(group.overlaps()).toEqual([]);
});

test('an open WebSocket does not starve the others', async () => {
  const group = await startGroup({ a: { command: fixtureApp().command }, b: {} }, { 'drain-timeout': '200ms' });
  const tab = await rawClient(
    group.port,
    head('GET /', 'Connection: Upgrade', 'Upgrade: echo').replace('app.test', 'a'),
  );
  await tab.until(/101 Switching/);
  expect((await group.ask('b')).text).toBe('b');
  await tab.closed;
});
