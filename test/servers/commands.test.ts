import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { adminUrl, httpUrl } from '../../src/settings/network-values.js';
import { call } from '../support/sockets.js';
import { cli, cliIn, fixtureApp, startWakegate, tempFile, tempFolder } from '../support/wakegate.js';

test.each([
  ['9091', 'http://127.0.0.1:9091'],
  [':9091', 'http://127.0.0.1:9091'],
  ['0.0.0.0:9091', 'http://127.0.0.1:9091'],
  ['[::1]:9091', 'http://[::1]:9091'],
  ['https://admin.test/wakegate/', 'https://admin.test/wakegate'],
])('--url %s means %s', (written, url) => {
  expect(adminUrl.parse(written)).toBe(url);
});

test.each(['http://9091', 'http://0x7f/'])('%s is not taken for an IP address', (written) => {
  expect([adminUrl.safeParse(written).success, httpUrl.safeParse(written).success]).toEqual([false, false]);
});

test('every command finds a Wakegate by its file, by its admin port, from its folder, and by the name of its app', async () => {
  const name = `app-${process.pid}`;
  const gate = await startWakegate({ [name]: fixtureApp(), other: fixtureApp({ hosts: 'other' }) });
  for (const [folder, ...flags] of [
    [tempFolder()],
    [dirname(gate.file)],
    ['/', '-c', gate.file],
    ['/', '--url', String(gate.admin)],
  ]) {
    const [woken, shown] = await Promise.all(
      ['wake', 'status'].map((command) => cliIn(folder, command, name, ...flags)),
    );
    expect([woken.stdout, shown.stdout.match(/^local +\S+/gm)]).toEqual([
      `${name} is awake.\n`,
      [expect.stringContaining(name)],
    ]);
  }
  expect((await cli('status', 'othre', '-c', gate.file)).stderr).toBe(
    'no app is named "othre"; the nearest is "other"\n',
  );
});

test('an app that is stuck waking says so on its waiting page, stops when told, and keeps no stale reason', async () => {
  const stuck = fixtureApp({ env: { BOOT_MS: 60_000 }, 'hold-timeout': '200ms' });
  const crashing = { command: 'echo the password is wrong; exit 1', hosts: 'crashing', 'waiting-page': true };
  const gate = await startWakegate({ stuck, crashing });
  expect((await call(gate.port)).status).toBe(504);
  await gate.reaches({ state: 'waking', reason: expect.not.stringContaining('in flight') });
  expect((await cli('sleep', 'stuck', '-c', gate.file)).stdout).toBe('stuck is asleep.\n');

  const page = async () => (await call(gate.port, '/', { headers: { host: 'crashing', accept: 'text/html' } })).text;
  await expect.poll(page).toMatch(/It is failing to start, and has been tried for \d+s/);
  expect(await page()).not.toContain('password');
});

test('events are filtered by time, in any zone', async () => {
  const gate = await startWakegate({ app: fixtureApp({ 'min-replicas': 1 }) });
  await gate.reaches({ state: 'awake' });
  const since = (time) => call(gate.admin, `/api/v1/events?since=${encodeURIComponent(time)}`);
  const inZone = (hours, zone) => new Date(Date.now() + hours * 3_600_000).toISOString().replace(/\..*/, zone);
  expect((await since(inZone(4, '+05:00'))).text).toContain('"wake"');
  expect((await since(inZone(-4, '-05:00'))).text).not.toContain('"wake"');
  for (const wrong of ['yesterday', '2027-02-30']) expect((await since(wrong)).status).toBe(400);
});

test('check takes the file in its folder, and reports what run would warn about', async () => {
  const file = tempFile(`apps:
  a: {command: x, cwd: nowhere, healthcheck-path: /health*}
  b:
    command: x
    waiting-page: ./missing.html
    ignore-user-agents: Mozilla/5.0, ^uptime.*
`);
  const { code, stdout, stderr } = await cliIn(dirname(file), 'check');
  expect([code, stdout]).toEqual([0, 'wakegate.yaml: ok, 2 apps, but 6 warnings\n']);
  for (const words of [
    'nowhere" does not exist',
    'no wildcard',
    'missing.html',
    'ordinary browsers',
    'regular expression',
    'stays with a',
  ])
    expect(stderr).toContain(words);
});

test('check accepts an empty Helm render, and run takes its file as an argument', async () => {
  const [render, broken] = [tempFile('---\n# Source: app/templates/off.yaml\n'), tempFile('apps: {a: {comand: x}}')];
  const [checked, run] = await Promise.all([cli('check', render), cli('run', broken)]);
  expect([checked.code, checked.stdout, run.stderr]).toEqual([
    0,
    `${render}: ok, no objects\n`,
    expect.stringContaining('comand'),
  ]);
});
