import { rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { call, head, rawClient, sleep } from '../support/sockets.js';
import { cli, fixtureApp, isRunning, pidOf, startWakegate, tempFolder } from '../support/wakegate.js';

const ASLEEP = { state: 'asleep' };
const quickApp = (settings) => fixtureApp({ 'cooldown-period': '200ms', ...settings });
const awakeFor = (words) => ({ state: 'awake', reason: expect.stringContaining(words) });

test('a job that outlives its request by ten cooldowns finishes, and the app then sleeps', async () => {
  const gate = await startWakegate({ app: quickApp({ 'idle-path': '/idle' }) });
  await call(gate.port, '/?job=2500', { method: 'POST' });
  await gate.reaches(awakeFor('it is still working: GET /idle returns 503'));
  await gate.reaches(ASLEEP);
  await gate.says(/job done.*terminating/s);
  expect([gate.events('wake').length, gate.events('problem')]).toEqual([1, []]);
});

test('idle-command keeps an app and its dependency awake until it passes, even against wakegate sleep', async () => {
  const cwd = tempFolder();
  writeFileSync(`${cwd}/busy`, '');
  const app = quickApp({ cwd, 'idle-command': 'test -n "$PORT" && test ! -e busy', 'wake-with': 'db' });
  const gate = await startWakegate({ app, db: quickApp({ hosts: '' }) });
  const pid = pidOf(await call(gate.port));
  await gate.reaches(awakeFor('its idle-command exits with code 1'));
  const asked = cli('sleep', 'app', '-c', gate.file);
  await sleep(2000);
  expect([isRunning(pid), (await gate.status('db')).state]).toEqual([true, 'awake']);
  rmSync(`${cwd}/busy`);
  expect((await asked).stdout).toBe('app is asleep.\n');
  await gate.reaches(ASLEEP, 'db');
});

test.each([
  ['a path that hangs', { 'idle-path': '/idle' }, '/?sicken=hangs', 'gets no response within 5s'],
  ['a path on a closed port', { 'idle-path': ':1/idle' }, '/', 'is refused, as nothing listens on port 1'],
  ['a command that hangs', { 'idle-command': 'sleep 60' }, '/', 'its idle-command'],
  ['a command that is missing', { 'idle-command': 'no-such-program' }, '/', 'exits with code 127'],
])('%s keeps the app awake, and status says so', async (_, settings, first, words) => {
  const gate = await startWakegate({ app: quickApp(settings) });
  await call(gate.port, first);
  await gate.reaches({ ...awakeFor('its idle check fails'), problem: expect.stringContaining(words) });
  expect(gate.events('sleep')).toEqual([]);
});

test('a replica with a job outlives a change of its settings, and drain-timeout', async () => {
  const app = quickApp({ 'idle-path': '/idle', 'cooldown-period': '1m' });
  const gate = await startWakegate({ app }, { 'drain-timeout': '100ms' });
  const old = pidOf(await call(gate.port, '/?job=2500'));
  gate.edit({ app: { ...app, env: { VERSION: 2 } } });
  await expect.poll(() => isRunning(old)).toBe(false);
  await gate.says(/job done/);
});

test('a request is held until ready-command passes, for an app whose port is open long before', async () => {
  const cwd = tempFolder();
  const gate = await startWakegate({
    app: fixtureApp({ cwd, 'ready-command': 'cat key-$WAKEGATE_REPLICA || cat key' }),
  });
  const held = call(gate.port);
  await gate.reaches({ held: 1, reason: expect.stringMatching(/ready-command exits with code 1.*No such file/) });
  writeFileSync(`${cwd}/key`, '');
  expect((await held).status).toBe(200);
});

test('an app that exits with 0 when it is idle is asleep, unless it has a minimum', async () => {
  const gate = await startWakegate({ app: fixtureApp(), kept: fixtureApp({ hosts: 'kept', 'min-replicas': 1 }) });
  await call(gate.port, '/?quit');
  await gate.reaches({ state: 'asleep', reason: expect.stringContaining('exited by itself') });
  const kept = async (path) => pidOf(await call(gate.port, path, { headers: { host: 'kept' } }));
  const first = await kept('/?quit');
  await expect.poll(() => isRunning(first)).toBe(false);
  await gate.reaches({ state: 'awake' }, 'kept');
  expect([(await gate.status()).state, (await call(gate.port)).status]).toEqual(['asleep', 200]);
  expect(gate.events('problem').filter(({ app }) => app === 'app')).toEqual([]);
});

test('a silent WebSocket that does not count ends after drain-timeout, and nothing is saved until then', async () => {
  const app = quickApp({ 'ignore-paths': '/live', 'cooldown-period': '1s' });
  const gate = await startWakegate({ app }, { 'drain-timeout': '1500ms' });
  const pid = pidOf(await call(gate.port));
  const tab = await rawClient(gate.port, head('GET /live', 'Connection: Upgrade', 'Upgrade: echo'));
  await tab.until(/101 Switching/);
  await gate.reaches({ state: 'draining' });
  const saved = async () => (await gate.status()).cost.replicaHoursSaved;
  const before = await saved();
  await sleep(700);
  expect([await saved(), isRunning(pid)]).toEqual([before, true]);
  await tab.closed;
  await gate.reaches(ASLEEP);
  await expect.poll(saved).toBeGreaterThan(before);
});
