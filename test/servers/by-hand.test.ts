import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { call, closedPort, sleep } from '../support/sockets.js';
import { cli, fixtureApp, pidOf, startWakegate, steadyLoad, tempFile } from '../support/wakegate.js';

test('an app is woken, restarted under load and put to sleep by hand, with its companion', async () => {
  const gate = await startWakegate({ app: fixtureApp({ 'wake-with': 'db' }), db: fixtureApp({ hosts: '' }) });
  const command = (...args) => cli(...args, '-c', gate.file);
  expect(await command('wake', 'app')).toMatchObject({ code: 0, stdout: 'app is awake.\n' });
  await gate.reaches({ state: 'awake' }, 'db');
  const first = pidOf(await call(gate.port));
  const load = steadyLoad(2, () => call(gate.port, '/?ms=20'));
  expect((await command('restart', 'local/app')).stdout).toBe('app is restarted.\n');
  expect([await load.failures(), pidOf(await call(gate.port)) === first]).toEqual([[], false]);

  const slow = call(gate.port, '/?ms=2000');
  await gate.reaches({ inFlight: 1 });
  expect([(await command('sleep', 'app')).stdout, (await slow).status]).toEqual(['app is asleep.\n', 200]);
  await gate.reaches({ state: 'asleep' }, 'db');
  await call(gate.port);
  await sleep(300);
  expect((await gate.status()).state).toBe('awake');

  expect(await command('wake', 'ap')).toMatchObject({
    code: 1,
    stderr: 'no app is named "ap"; the nearest is "app"\n',
  });
  expect((await cli('wake', 'app', '-c', tempFile(''))).stderr).toContain('you run no Wakegate with');
  expect(statSync(`/tmp/wakegate-${process.getuid()}`).mode & 0o777).toBe(0o700);
});

test('with protocol: tcp a connection wakes a server that speaks first, and keeps it awake until it closes', async () => {
  const server =
    "net.createServer((socket) => { socket.on('error', () => {}).write('hello'); socket.pipe(socket) }).listen(process.env.PORT)";
  const gate = await startWakegate({
    db: fixtureApp({
      command: [process.execPath, '-e', server],
      protocol: 'tcp',
      listen: 0,
      'cooldown-period': '200ms',
    }),
  });
  const socket = connect(gate.ownPort('db'), '127.0.0.1');
  expect(String(await once(socket, 'data'))).toBe('hello');
  await sleep(600);
  socket.write('GET \0');
  expect(String(await once(socket, 'data'))).toBe('GET \0');
  expect([(await gate.status()).inFlight, (await call(gate.port)).status]).toEqual([1, 404]);
  socket.end();
  await gate.reaches({ state: 'asleep' });
});

test('a connection to one of tcp-ports wakes a web app and keeps it awake, and an edit moves the port', async () => {
  const GREETER_PORT = await closedPort();
  const appOf = (listen) =>
    fixtureApp({ env: { GREETER_PORT }, 'tcp-ports': { [listen]: GREETER_PORT }, 'cooldown-period': '200ms' });
  const gate = await startWakegate({ forge: appOf(0) });
  const greeted = async (port) => {
    const socket = connect(port, '127.0.0.1');
    expect(String(await once(socket, 'data'))).toBe('hello\n');
    return socket;
  };
  const first = gate.ownPort('forge');
  const socket = await greeted(first);
  await sleep(600);
  expect([(await gate.status()).inFlight, (await call(gate.port)).status]).toEqual([1, 200]);
  const second = await closedPort();
  gate.edit({ forge: appOf(second) });
  await gate.says(/settings reloaded/);
  (await greeted(second)).end();
  await expect(call(first)).rejects.toThrow('ECONNREFUSED');
  socket.end('still open');
  expect(String(await once(socket, 'data'))).toBe('still open');
  await gate.reaches({ state: 'asleep' });
  expect(gate.events('wake').length).toBe(1);
});

test('own pages follow their files, and a missing one is told', async () => {
  const file = tempFile('<h1>Un moment…</h1>', 'wait.html');
  const app = { 'waiting-page': file, 'maintenance-page': `${file}.not`, env: { BOOT_MS: 30_000 } };
  const gate = await startWakegate({ app: fixtureApp(app) });
  const load = () => call(gate.port, '/', { headers: { accept: 'text/html' } });
  expect(await load()).toMatchObject({
    status: 503,
    text: expect.stringMatching(/^<h1>Un moment…<\/h1><script>/),
    headers: { refresh: '2' },
  });
  expect((await gate.status()).problem).toMatch(/cannot use its maintenance page: .*no such file/);
  writeFileSync(`${file}.not`, 'Fermé');
  gate.edit({ app: fixtureApp({ ...app, maintenance: true }) });
  await expect.poll(load).toMatchObject({ status: 503, text: 'Fermé' });
  writeFileSync(`${file}.not`, 'Demain');
  await expect.poll(load).toMatchObject({ text: 'Demain' });
});
