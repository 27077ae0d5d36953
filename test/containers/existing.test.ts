import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { call, rawClient, sleep } from '../support/sockets.js';
import { startWakegate, steadyLoad } from '../support/wakegate.js';
import {
  create,
  engine,
  hostOf,
  IMAGE,
  IS_DOCKER,
  namesOf,
  QUICK,
  removeContainers,
  startForLabels,
  stateOf,
} from './support.js';

const ASLEEP = { state: 'asleep' };
const LONG = { ...QUICK, 'cooldown-period': '1m' };

beforeEach(removeContainers);

test('a labelled container sleeps, wakes on a request and answers it; one without labels is left alone', async () => {
  await create('shop', QUICK);
  await create('other');
  await create('opted-out', { ...QUICK, enabled: false });
  await engine('start', 'shop', 'other', 'opted-out');
  const gate = await startForLabels('shop');
  await expect.poll(() => stateOf('shop')).toBe('exited');
  await gate.reaches(ASLEEP);
  expect((await call(gate.port, '/', { method: 'POST', body: 'x' })).status).toBe(200);
  await gate.reaches(ASLEEP);
  expect(await Promise.all(['shop', 'other', 'opted-out'].map(stateOf))).toEqual(['exited', 'running', 'running']);
  expect(await engine('logs', 'shop')).toMatch(/terminating$/);
  expect(gate.lines.filter(({ level }) => level !== 'info')).toEqual([]);
});

test('a container that somebody else makes, starts, restarts, pauses, stops and removes is followed', async () => {
  const gate = await startForLabels('shop');
  await create('shop', LONG);
  await gate.says(/asleep until a request/);
  await engine('start', 'shop');
  await gate.reaches({ state: 'awake' });
  await engine('restart', 'shop');
  expect((await call(gate.port)).status).toBe(200);
  await engine('pause', 'shop');
  await gate.reaches(ASLEEP);
  expect((await call(gate.port)).status).toBe(200);
  await engine('stop', 'shop');
  await gate.reaches(ASLEEP);
  await sleep(2500);
  expect(await stateOf('shop')).toBe('exited');
  await engine('rm', 'shop');
  await expect
    .poll(async () => (await call(gate.admin, '/api/v1/apps')).text, { timeout: 30_000 })
    .not.toContain('shop');
});

test('a container that is made anew under load takes over, with its new labels, and no GET fails', async () => {
  await create('shop', LONG);
  const gate = await startForLabels('shop');
  const first = hostOf(await call(gate.port));
  const load = steadyLoad(3, () => call(gate.port, '/?ms=20'));
  await engine('rm', '--force', 'shop');
  await create('shop', QUICK);
  await engine('start', 'shop');
  await expect.poll(() => hostOf(load.answers.at(-1))).not.toBe(first);
  expect(await load.failures()).toEqual([]);
  await gate.reaches(ASLEEP);
});

test('no request is sent before the health check passes, and an unhealthy container is restarted', async () => {
  rmSync('/run/shared/well', { force: true });
  const check = '[ -e /shared/well ] || { echo no database; exit 1; }';
  await create(
    'shop',
    LONG,
    '--health-cmd',
    check,
    '--health-interval',
    IS_DOCKER ? '2s' : '1h',
    '--health-retries',
    '1',
  );
  const gate = await startForLabels('shop');
  const held = call(gate.port);
  await gate.reaches({ held: 1, reason: expect.stringContaining('its health check exits with code 1: "no database"') });
  writeFileSync('/run/shared/well', '');
  expect((await held).status).toBe(200);
  rmSync('/run/shared/well');
  // Without systemd, Podman runs no check by itself.
  if (!IS_DOCKER) await expect(engine('healthcheck', 'run', 'shop')).rejects.toThrow();
  await gate.says(/shop-1 is being replaced: it fails its health check/);
  await gate.says(/shop-2 is not ready/);
  writeFileSync('/run/shared/well', '');
  expect((await call(gate.port)).status).toBe(200);
});

test.each([
  ['listens on loopback', {}, ['--env', 'HOST=127.0.0.1'], 'it listens only on 127.0.0.1; have it listen on 0.0.0.0'],
  ['listens on another port', { port: 80 }, [], 'waiting for port 80, but it opened port 3000'],
  ['crashes', {}, ['--env', 'PORT=70000', '--label', 'wakegate.dev/port=80'], 'exited with code 1: "RangeError'],
  ['has two ports', {}, ['--env', 'PORT=', '--expose', '80'], 'it exposes the ports 3000, 80; name one in "port"'],
  ['has no network', {}, ['--network', 'none'], 'publish its port 3000'],
  ['has a mistyped label', { cooldown: '1s' }, [], 'the nearest is "cooldown-period"'],
  ['has a label that would run a program', { command: 'true' }, [], 'command: this key cannot be set by a label'],
])('status says so when a container %s', async (_, settings, flags, words) => {
  await create('shop', { 'min-replicas': 1, ...settings }, ...flags);
  await (await startForLabels('shop')).reaches({ reason: expect.stringContaining(words) });
});

test('a container that is named in the file and does not exist is waited for', async () => {
  const gate = await startWakegate({ app: { container: 'late', ...QUICK } });
  const held = call(gate.port);
  await gate.reaches({ state: 'error', reason: expect.stringContaining('no container is named "late"') });
  await create('late');
  expect((await held).status).toBe(200);
});

test('a container that a stop would remove is never stopped', async () => {
  await engine('run', '--detach', '--rm', '--name', 'shop', IMAGE);
  const gate = await startWakegate({ app: { container: 'shop', ...QUICK } });
  await gate.reaches({ state: 'awake', reason: expect.stringContaining('--rm') });
  await sleep(1000);
  expect(await stateOf('shop')).toBe('running');
});

test('a running container is left running at shutdown, and picked up at the next start', async () => {
  await create('shop', LONG);
  const first = await startForLabels('shop');
  await call(first.port);
  const startedAt = await engine('inspect', '--format', '{{.State.StartedAt}}', 'shop');
  first.child.kill();
  expect(await first.exited).toBe(0);
  await (await startForLabels('shop')).reaches({ state: 'awake' });
  expect(await engine('inspect', '--format', '{{.State.StartedAt}}', 'shop')).toBe(startedAt);
});

test.each(['SIGTERM', 'SIGKILL'])('a frozen container wakes, and is unpaused when Wakegate gets %s', async (signal) => {
  await create('shop', { ...QUICK, 'sleep-by': 'freeze' });
  const gate = await startForLabels('shop');
  for (let round = 0; round < 2; round++) {
    expect((await call(gate.port)).status).toBe(200);
    await expect.poll(() => stateOf('shop')).toBe('paused');
  }
  gate.child.kill(signal);
  await expect.poll(() => stateOf('shop')).toBe('running');
  expect([await engine('logs', 'shop'), gate.events('problem')]).toEqual(['up as 1', []]);
});

test('without its engine a running app goes on serving, status says why, and all goes on when it is back', async () => {
  const socket = '/run/second.sock';
  const serve = async () => {
    const relay = `net.createServer({ allowHalfOpen: true }, (client) => stream.pipeline(client, net.connect({ path: '/run/docker.sock', allowHalfOpen: true }), client, () => {})).listen('${socket}')`;
    const service = spawn(process.execPath, ['-e', relay], { stdio: 'ignore' });
    onTestFinished(() => void service.kill('SIGKILL'));
    await expect.poll(() => existsSync(socket)).toBe(true);
    return service;
  };
  await create('shop');
  await create('wiki');
  const apps = {
    shop: { container: 'shop', ...QUICK, 'cooldown-period': '2s' },
    wiki: { container: 'wiki', hosts: 'wiki', ...QUICK },
  };
  const gate = await startWakegate(apps, {}, { env: { DOCKER_HOST: `unix://${socket}` } });
  await gate.reaches({ problem: expect.stringContaining(`cannot reach the container engine at unix://${socket}`) });
  const service = await serve();
  expect((await call(gate.port)).status).toBe(200);
  service.kill('SIGKILL');
  await once(service, 'exit');
  await gate.reaches({
    state: 'awake',
    reason: expect.stringContaining('without its engine'),
    problem: expect.stringContaining('nothing listens'),
  });
  expect((await call(gate.port)).status).toBe(200);
  const held = call(gate.port, '/', { headers: { host: 'wiki' } });
  await gate.reaches({ state: 'error', held: 1 }, 'wiki');
  rmSync(socket);
  await serve();
  expect((await held).status).toBe(200);
  await gate.reaches(ASLEEP);
  expect(await stateOf('shop')).toBe('exited');
});

test('a companion that Wakegate cannot reach is ready when it runs, and one that is a job runs once', async () => {
  await create('shop', { ...LONG, 'wake-with': 'db,migrate' });
  await create('db', LONG, '--network', 'none');
  await engine(
    'create',
    '--name',
    'migrate',
    '--label',
    'wakegate.dev/enabled=true',
    'node:24-slim',
    'node',
    '-p',
    '"ran"',
  );
  const gate = await startForLabels('shop');
  await call(gate.port);
  await gate.reaches({ state: 'awake' }, 'db');
  await gate.reaches({ reason: expect.stringContaining('exited with code 0') }, 'migrate');
  await sleep(4000);
  expect([await engine('logs', 'migrate'), await stateOf('db')]).toEqual(['ran', 'running']);
});

test('status names an engine that was never reached', async () => {
  const gate = await startForLabels('', { env: { DOCKER_HOST: 'unix:///run/none.sock' } });
  expect((await call(gate.admin, '/api/v1/apps')).text).toContain('there is no such socket');
});

test('ready-command and idle-command run inside the container, and may be labels', async () => {
  rmSync('/run/shared/loaded', { force: true });
  writeFileSync('/run/shared/busy', '');
  await create('shop', {
    ...QUICK,
    'ready-command': '[ "$PORT" = 3000 -a -e /shared/loaded ]',
    'idle-command': '[ ! -e /shared/busy ]',
  });
  const gate = await startForLabels('shop');
  const held = call(gate.port);
  await gate.reaches({ held: 1, reason: expect.stringContaining('ready-command exits with code 1') });
  writeFileSync('/run/shared/loaded', '');
  expect((await held).status).toBe(200);
  await gate.reaches({ state: 'awake', reason: expect.stringContaining('it is still working') });
  rmSync('/run/shared/busy');
  await gate.reaches(ASLEEP);
});

test('containers of an exclusive-group take turns, also when both are found running', async () => {
  const names = ['one', 'two'];
  for (const name of names) await create(name, { ...LONG, hosts: name, 'exclusive-group': 'gpu' });
  await engine('start', ...names);
  const gate = await startForLabels('one');
  await expect.poll(namesOf).toHaveLength(1);
  for (const host of [...names, ...names])
    expect([(await call(gate.port, '/', { headers: { host } })).status, await namesOf()]).toEqual([200, [host]]);
});

test.each(['a label', 'an image'])('tcp-ports reaches a second port of the container of %s', async (kind) => {
  if (kind === 'a label') await create('shop', { ...LONG, 'tcp-ports': '0=2222' }, '--env', 'GREETER_PORT=2222');
  const shop = { ...LONG, image: IMAGE, env: { GREETER_PORT: 2222 }, 'tcp-ports': { 0: 2222 } };
  const gate = await (kind === 'a label' ? startForLabels('shop') : startWakegate({ shop }));
  await gate.says(/has its port 2222 at tcp:/);
  await (await rawClient(gate.ownPort('shop'))).until(/hello/);
  expect((await call(gate.port)).status).toBe(200);
});
