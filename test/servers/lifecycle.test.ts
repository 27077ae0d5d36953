import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { call, closedPort, head, httpApp, rawClient, sleep } from '../support/sockets.js';
import {
  cli,
  FIXTURE,
  fixtureApp,
  isRunning,
  pidOf,
  startWakegate,
  steadyLoad,
  tempFile,
} from '../support/wakegate.js';

const post = (port, path = '/?ms=30') => call(port, path, { method: 'POST', body: 'x' });

test('SIGTERM turns unready at once, lets held and running requests finish, and exits 0', async () => {
  const slow = fixtureApp({ hosts: 'slow.test', env: { BOOT_MS: 2000 } });
  const gate = await startWakegate({ app: fixtureApp(), slow });
  const pid = pidOf(await call(gate.port));
  const keepAlive = { connection: 'keep-alive' };
  const answers = [
    call(gate.port, '/?ms=2000', { headers: keepAlive }),
    call(gate.port, '/', { headers: { host: 'slow.test' } }),
  ];
  await gate.reaches({ inFlight: 1 });
  await gate.reaches({ held: 1 }, 'slow');
  expect((await call(gate.admin, '/readyz')).status).toBe(200);
  gate.child.kill('SIGTERM');
  await gate.says(/stopping after 2 open requests/);
  expect((await call(gate.admin, '/readyz')).status).toBe(503);
  expect(await Promise.all(answers)).toMatchObject([
    { status: 200, headers: { connection: 'close' } },
    { status: 200 },
  ]);
  expect([await gate.exited, isRunning(pid)]).toEqual([0, false]);
});

test('drain-timeout cuts a stream, and stop-timeout kills a replica that stays', async () => {
  const app = fixtureApp({ 'stop-timeout': '200ms', env: { STOP_MS: 60_000 } });
  const gate = await startWakegate({ app }, { 'drain-timeout': '200ms' });
  const pid = pidOf(await call(gate.port));
  await (await rawClient(gate.port, head('GET /?stream'))).until(/200/);
  gate.child.kill('SIGINT');
  expect(await gate.exited).toBe(0);
  await gate.says(/cutting 1 request.*stop-timeout/s);
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test.each(['SIGTERM', 'SIGKILL'])('the whole process group ends when Wakegate gets %s', async (signal) => {
  const command = `sleep 60 & echo helper $!; "${process.execPath}" "${FIXTURE}"; true`;
  const gate = await startWakegate({ app: fixtureApp({ command }) });
  const pids = [pidOf(await call(gate.port))];
  await gate.says(/helper \d+/);
  pids.push(Number(gate.lines.find(({ msg }) => msg.startsWith('helper')).msg.slice(7)));
  expect(pids.map(isRunning)).toEqual([true, true]);
  gate.child.kill(signal);
  await expect.poll(() => pids.map(isRunning)).toEqual([false, false]);
});

test('an app whose shell line redirects its output still gets its stop-timeout', async () => {
  const command = `"${process.execPath}" "${FIXTURE}" >/dev/null 2>&1; true`;
  const gate = await startWakegate({
    app: fixtureApp({ command, 'cooldown-period': '100ms', env: { STOP_MS: 5000 } }),
  });
  const pid = pidOf(await call(gate.port));
  await gate.says(/going to sleep/);
  await sleep(500);
  expect([isRunning(pid), (await gate.status()).state]).toEqual([true, 'draining']);
});

test('a server that dies under a wrapper that lives on is replaced', async () => {
  const command = `"${process.execPath}" "${FIXTURE}"; sleep 60`;
  const gate = await startWakegate({ app: fixtureApp({ command, 'hold-timeout': '6s' }) });
  await post(gate.port, '/?crash');
  expect((await call(gate.port)).status).toBe(200);
  await gate.says(/app-1 has refused connections for 3s/);
});

test('ready-path is asked over HTTP/2 of an app that speaks only that', async () => {
  const script = "require('http2').createServer((_, answer) => answer.end('h2')).listen(process.env.PORT, '127.0.0.1')";
  const gate = await startWakegate({
    app: fixtureApp({ command: [process.execPath, '-e', script], protocol: 'h2c', 'ready-path': '/' }),
  });
  expect((await call(gate.port)).text).toBe('h2');
});

test('a replica that dies is replaced, and its output is labelled', async () => {
  const gate = await startWakegate({ app: fixtureApp() });
  const first = pidOf(await call(gate.port));
  expect((await post(gate.port, '/?crash')).status).toBe(502);
  const second = pidOf(await call(gate.port));
  expect(second).not.toBe(first);
  await expect
    .poll(() => gate.lines)
    .toContainEqual(expect.objectContaining({ app: 'app', replica: 'app-2', msg: `up as ${second}` }));
});

test('a changed command replaces the replicas under load with no failed request', async () => {
  const gate = await startWakegate({ app: fixtureApp() });
  const old = pidOf(await call(gate.port));
  const load = steadyLoad(5, () => post(gate.port));
  const long = post(gate.port, '/?ms=2000');
  gate.edit({ app: fixtureApp({ env: { VERSION: 2 } }) });
  await expect.poll(() => load.answers.at(-1)?.text).toContain('"version":"2"');
  expect(pidOf(await long)).toBe(old);
  await expect.poll(() => isRunning(old)).toBe(false);
  expect(await load.failures()).toEqual([]);
});

test('a bad edit keeps the last good settings of that app alone, and says why', async () => {
  const gate = await startWakegate({ app: fixtureApp({ hosts: 'app.test' }) });
  const as = async (host) => (await call(gate.port, '/', { headers: { host } })).status;
  gate.edit({ app: fixtureApp({ hosts: 'new.test', cooldown: '1s' }), other: fixtureApp({ hosts: 'other.test' }) });
  await gate.says(/wakegate.yaml:\d+: apps.app.cooldown: unknown key; the nearest is "cooldown-period"/);
  expect([await as('app.test'), await as('new.test'), await as('other.test')]).toEqual([200, 404, 200]);
  expect((await gate.status()).problem).toMatch(/unknown key/);
  gate.write('apps: [');
  await gate.says(/not valid YAML/);
  expect([await as('app.test'), await as('other.test')]).toEqual([200, 200]);
});

test('a large file is reloaded aside: one change touches one app, and a mistake still has its line', async () => {
  const sleepers = Array.from({ length: 500 }, (_, index) => [
    `app-${index}`,
    { command: 'true', hosts: `${index}.test` },
  ]);
  const apps = { app: fixtureApp({ hosts: 'app.test' }), ...Object.fromEntries(sleepers) };
  const gate = await startWakegate(apps);
  gate.edit({ ...apps, app: fixtureApp({ hosts: 'new.test' }), last: { comand: 'true' } });
  await gate.says(/keeps its last good ones/);
  const line =
    readFileSync(gate.file, 'utf8')
      .split('\n')
      .findIndex((text) => text.includes('comand')) + 1;
  await gate.says(new RegExp(`:${line}: apps.last.comand`));
  expect(
    gate
      .events('settings')
      .filter(({ msg }) => msg.includes('changed'))
      .map(({ app }) => app),
  ).toEqual(['app']);
  expect((await call(gate.port, '/', { headers: { host: 'new.test' } })).status).toBe(200);
});

test('SIGHUP reloads', async () => {
  const gate = await startWakegate({ app: fixtureApp() });
  gate.child.kill('SIGHUP');
  await gate.says(/settings reloaded/);
  expect((await call(gate.port)).status).toBe(200);
});

test('an app that leaves the file finishes its held requests, and then stops', async () => {
  const gate = await startWakegate({ app: fixtureApp({ env: { BOOT_MS: 1500 } }) });
  const held = call(gate.port);
  await gate.reaches({ held: 1 });
  gate.edit({});
  await gate.says(/removed from the settings file/);
  expect((await call(gate.port)).status).toBe(404);
  const pid = pidOf(await held);
  await expect.poll(() => isRunning(pid)).toBe(false);
});

test('the listener moves, unless the new port is busy', async () => {
  const apps = { app: fixtureApp() };
  const gate = await startWakegate(apps);
  gate.edit(apps, { listen: (await httpApp(() => {})).port });
  await gate.says(/listen: cannot listen .* already in use/);
  expect((await call(gate.port)).status).toBe(200);
  const port = await closedPort();
  gate.edit(apps, { listen: port });
  await gate.says(new RegExp(`listening on .*${port}`));
  expect((await call(port)).status).toBe(200);
  await expect(call(gate.port)).rejects.toThrow(/ECONNREFUSED/);
});

test('a busy port, a missing file and a mistake each end with one line and exit 1', async () => {
  const { port } = await httpApp(() => {});
  const busy = tempFile(`admin: 0\nlisten: ${port}\napps: {}\n`);
  const wrong = tempFile('apps:\n  a:\n    command: x\n    window: soon\n');
  const results = await Promise.all([busy, 'missing.yaml', wrong].map((file) => cli('run', '-c', file)));
  expect(results).toMatchObject([
    { code: 1, stderr: `${busy}:2: listen: cannot listen on 127.0.0.1:${port}: the port is already in use\n` },
    { code: 1, stderr: 'missing.yaml: no such file\n' },
    { code: 1, stderr: `${wrong}:4: apps.a.window: expected a duration such as 500ms, 90s or 1h30m, got "soon"\n` },
  ]);
});
