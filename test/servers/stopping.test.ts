import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { call, closedPort, head, rawClient, sleep } from '../support/sockets.js';
import { fixtureApp, folderWith, isRunning, pidOf, startWakegate, steadyLoad } from '../support/wakegate.js';

const TUNNEL = head('GET /', 'Connection: upgrade', 'Upgrade: echo');

// It holds a lock while it runs, and saves at its first SIGTERM. A second one ends it at once.
const SAVER = `const fs = require('fs');
fs.mkdirSync('lock');
require('http').createServer((request, answer) => request.resume().on('end', () => answer.end(process.env.VERSION)))
  .on('upgrade', (_, socket) => socket.on('error', () => {}).write('HTTP/1.1 101 OK\\r\\nConnection: Upgrade\\r\\nUpgrade: echo\\r\\n\\r\\n'))
  .listen(process.env.PORT, '127.0.0.1');
process.once('SIGTERM', () => {
  console.log('saving');
  setTimeout(() => { fs.rmdirSync('lock'); console.log('saved'); process.exit(); }, 300);
});`;

const saverFolder = () =>
  folderWith({
    's.js': SAVER,
    'package.json': JSON.stringify({ scripts: { exec: 'exec node s.js', plain: 'node s.js' } }),
    'wrapper.js': "require('child_process').spawn('node', ['s.js'], { stdio: 'inherit' });",
    'forwards.sh': "#!/bin/sh\ntrap 'kill $pid; wait' TERM\nnode s.js & pid=$!\nwait\n",
    'tidies.sh': "#!/bin/sh\ntrap 'echo tidied' TERM\nnode s.js\n",
  });

test.each(['npm run exec', 'npm run plain', 'node s.js | cat', 'node wrapper.js', './forwards.sh', './tidies.sh'])(
  'a server under `%s` gets one SIGTERM',
  async (command) => {
    const env = { npm_config_update_notifier: 'false' };
    const cwd = saverFolder();
    const gate = await startWakegate({
      app: fixtureApp({ command, cwd, env, 'cooldown-period': '100ms', 'stop-timeout': '6s' }),
    });
    await call(gate.port);
    await gate.reaches({ state: 'asleep' });
    expect((await call(gate.port)).status).toBe(200);
    expect(gate.lines.filter(({ level }) => level !== 'info')).toEqual([]);
  },
);

const exclusiveApp = (cwd, version, more = {}) => ({
  app: fixtureApp({ command: [process.execPath, 's.js'], cwd, env: { VERSION: version }, exclusive: true, ...more }),
});

test('a wake during the stop of an exclusive server is held until that has ended', async () => {
  const gate = await startWakegate(exclusiveApp(saverFolder(), 1, { 'cooldown-period': '100ms' }));
  await call(gate.port);
  await gate.says(/saving/);
  expect((await call(gate.port, '/', { method: 'POST', body: 'x' })).status).toBe(200);
  expect(gate.events('problem')).toEqual([]);
});

test('an edit of an exclusive server takes under load, past an open tunnel, and fails no request', async () => {
  const cwd = saverFolder();
  const gate = await startWakegate(exclusiveApp(cwd, 1), { 'drain-timeout': '500ms' });
  await (await rawClient(gate.port, TUNNEL)).until(/101/);
  const load = steadyLoad(4, () => call(gate.port, '/', { method: 'POST', body: 'x' }));
  gate.edit(exclusiveApp(cwd, 2));
  await expect.poll(() => load.answers.at(-1)?.text).toBe('2');
  expect(await load.failures()).toEqual([]);
  expect(gate.events('problem').map(({ msg }) => msg)).toEqual(['app-1 is stopped with 1 request open after 500ms']);
});

test('an exclusive app that is removed and put back waits for its old self', async () => {
  const apps = exclusiveApp(saverFolder(), 1);
  const gate = await startWakegate(apps);
  const tunnel = await rawClient(gate.port, TUNNEL);
  await tunnel.until(/101/);
  gate.edit({});
  await gate.says(/removed from/);
  gate.edit({ app: { ...apps.app, 'min-replicas': 1 } });
  await expect
    .poll(() => gate.status().catch(() => ({})))
    .toMatchObject({ reason: expect.stringMatching(/old replica to end/) });
  tunnel.socket.destroy();
  expect([(await call(gate.port)).status, gate.events('problem')]).toEqual([200, []]);
});

test('replicas that reloads leave behind with open tunnels show in status, and end at drain-timeout', async () => {
  const appOf = (version) => ({ app: fixtureApp({ env: { VERSION: version } }) });
  const gate = await startWakegate(appOf(1), { 'drain-timeout': '1m' });
  const pids = [];
  for (const version of [2, 3, 4]) {
    pids.push(pidOf(await call(gate.port)));
    await (await rawClient(gate.port, TUNNEL)).until(/101/);
    gate.edit(appOf(version));
    await expect.poll(async () => (await call(gate.port)).text).toContain(`"version":"${version}"`);
  }
  await gate.reaches({ leaving: ['app-1', 'app-2', 'app-3'], reason: expect.stringMatching(/3 old replicas still/) });
  gate.edit(appOf(4), { 'drain-timeout': '100ms' });
  await expect.poll(() => pids.filter(isRunning)).toEqual([]);
  await expect.poll(async () => (await gate.status()).leaving).toBeUndefined();
});

async function frozenApp(more = {}) {
  const app = fixtureApp({ 'sleep-by': 'freeze', 'cooldown-period': '100ms', 'ready-path': '/ready', ...more });
  const gate = await startWakegate({ app });
  const pid = pidOf(await call(gate.port));
  await gate.reaches({ state: 'asleep', reason: expect.stringMatching(/^frozen/) });
  return { app, gate, pid };
}

test('a frozen process stands still, is not probed, and answers the next request itself', async () => {
  const { gate, pid } = await frozenApp();
  await sleep(2500);
  if (process.platform === 'linux') expect(readFileSync(`/proc/${pid}/stat`, 'utf8')).toMatch(/\) T /);
  for (let round = 0; round < 20; round++, await sleep(round * 15))
    expect(pidOf(await call(gate.port, '/', { method: 'POST', body: 'x' }))).toBe(pid);
  expect([gate.events('wake').length > 3, gate.events('problem')]).toEqual([true, []]);
});

test.each([
  ['SIGTERM', true],
  ['SIGKILL', false],
])('a frozen process ends when Wakegate gets %s', async (signal, isTold) => {
  const { gate, pid } = await frozenApp();
  gate.child.kill(signal);
  await gate.exited;
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect(gate.lines.some(({ msg }) => msg === 'terminating')).toBe(isTold);
});

test.each([{ env: { VERSION: 2 } }, { 'sleep-by': 'stop' }])(
  'a frozen process is stopped by the edit %j',
  async (edit) => {
    const { app, gate, pid } = await frozenApp();
    gate.edit({ app: { ...app, ...edit } });
    await expect.poll(() => isRunning(pid)).toBe(false);
    expect((await call(gate.port)).status).toBe(200);
  },
);

test('a frozen process is told to stop after stop-after, and the next request starts a new one', async () => {
  const { gate, pid } = await frozenApp({ 'stop-after': '2s' });
  await gate.says(/^terminating$/m);
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect(pidOf(await call(gate.port))).not.toBe(pid);
});

test('a frozen process that is killed is followed by a new one', async () => {
  const { gate, pid } = await frozenApp();
  process.kill(pid, 'SIGKILL');
  await gate.says(/app-1 was ended by SIGKILL/);
  expect(pidOf(await call(gate.port))).not.toBe(pid);
});

test('a thawed app gets no request before its ready-path passes again', async () => {
  const cwd = folderWith({ up: '' });
  const server =
    "require('http').createServer((_, answer) => answer.writeHead(require('fs').existsSync('up') ? 200 : 503).end('{}')).listen(process.env.PORT, '127.0.0.1')";
  const { gate } = await frozenApp({ command: [process.execPath, '-e', server], cwd });
  rmSync(`${cwd}/up`);
  const held = call(gate.port, '/', { method: 'POST', body: 'x' });
  await gate.reaches({ held: 1, reason: expect.stringContaining('returns 503') });
  writeFileSync(`${cwd}/up`, '');
  expect((await held).status).toBe(200);
});

test('an app with a fixed port that is renamed with a tunnel open gives the port up at drain-timeout', async () => {
  const app = fixtureApp({ port: await closedPort() });
  const gate = await startWakegate({ app }, { 'drain-timeout': '300ms' });
  await (await rawClient(gate.port, TUNNEL)).until(/101/);
  gate.edit({ renamed: app });
  await gate.says(/removed from/);
  expect((await call(gate.port)).status).toBe(200);
});

test.each([
  ['closes its port and stays', "process.on('SIGTERM', () => server.close()); listen()", 'kill $(cat pid)', 'awake'],
  ['is still starting', 'setTimeout(listen, 20000)', 'false', 'waking'],
])('a daemon that %s does not outlive Wakegate', async (_, script, stop, state) => {
  const cwd = folderWith({
    'daemon.js': `const server = require('http').createServer(); setTimeout(() => {}, 30000);
      const listen = () => server.listen(process.env.PORT, '127.0.0.1'); ${script}; require('fs').writeFileSync('pid', String(process.pid));`,
  });
  const command = [
    process.execPath,
    '-e',
    "require('child_process').spawn('node', ['daemon.js'], { detached: true, stdio: 'ignore' }).unref()",
  ];
  const gate = await startWakegate({
    app: fixtureApp({ command, cwd, 'stop-command': stop, 'stop-timeout': '500ms', 'min-replicas': 1 }),
  });
  await expect.poll(() => existsSync(`${cwd}/pid`)).toBe(true);
  await gate.reaches({ state });
  gate.child.kill();
  await gate.exited;
  await expect.poll(() => isRunning(Number(readFileSync(`${cwd}/pid`, 'utf8')))).toBe(false);
});

test('a held TCP connection holds up a shutdown only until drain-timeout', async () => {
  const db = { command: 'exit 1', protocol: 'tcp', listen: 0, 'hold-timeout': '1h' };
  const gate = await startWakegate({ db }, { 'drain-timeout': '1s' });
  const client = await rawClient(gate.ownPort('db'), 'hello');
  await gate.reaches({ held: 1 });
  gate.child.kill();
  expect([await gate.exited, await client.closed]).toEqual([0, '']);
});

test.each(['its turn', 'Wakegate, even by SIGKILL'])('a worker in a session of its own ends with %s', async (end) => {
  const cwd = folderWith({ 'worker.sh': '#!/bin/sh\ntrap "" TERM; echo $$ >pid; exec sleep 60' });
  const command = [
    'sh',
    '-c',
    'setsid ./worker.sh & until [ -s pid ]; do sleep 0.01; done; exec "$@"',
    '-',
    ...fixtureApp().command,
  ];
  const group = { 'exclusive-group': 'gpu', 'stop-timeout': '300ms' };
  const gate = await startWakegate({
    a: fixtureApp({ ...group, command, cwd }),
    b: fixtureApp({ ...group, hosts: 'b' }),
  });
  await call(gate.port);
  const worker = Number(readFileSync(`${cwd}/pid`, 'utf8'));
  expect(isRunning(worker)).toBe(true);
  if (end === 'its turn') await call(gate.port, '/', { headers: { host: 'b' } });
  else {
    gate.child.kill('SIGKILL');
    await expect.poll(() => isRunning(worker)).toBe(false);
  }
  expect(isRunning(worker)).toBe(false);
});
