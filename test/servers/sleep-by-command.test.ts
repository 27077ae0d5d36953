import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { recipesIn } from '../recipes/support.js';
import { call } from '../support/sockets.js';
import { folderWith, ROOT, startWakegate } from '../support/wakegate.js';

/** The manual's recipe for vLLM, with a stand-in of that name on the PATH. */
async function startServers(own) {
  const folder = folderWith({
    vllm: `#!/bin/sh\nexec '${process.execPath}' '${ROOT}/test/fixtures/device-app.js' "$@"`,
  });
  const { vllm } = recipesIn('model-servers');
  const appOf = (NAME) => ({ ...vllm, hosts: NAME, env: { ...vllm.env, NAME }, granularity: '50ms', ...own[NAME] });
  const apps = Object.fromEntries(Object.keys(own).map((name) => [name, appOf(name)]));
  const env = { PATH: `${folder}:${process.env.PATH}` };
  const gate = await startWakegate(apps, {}, { file: `${folder}/wakegate.yaml`, env });
  return {
    ...gate,
    ask: async (host) =>
      (await call(gate.port, '/v1/completions', { method: 'POST', body: '{}', headers: { host } })).text,
    record: () =>
      readFileSync(`${folder}/record`, 'utf8')
        .match(/^\S+ \S+/gm)
        .join(', '),
  };
}

test('two servers take turns on one device, and each is started once', async () => {
  const gate = await startServers({ a: {}, b: {} });
  for (const name of 'abab') expect(await gate.ask(name)).toBe(name);
  expect(gate.record()).toBe('a begins, a listens, a ends, b begins, b listens, b ends, a begins, a ends, b begins');
  await gate.reaches({ state: 'asleep', reason: expect.stringContaining('asleep by its sleep-command') }, 'a');
  expect((await call(gate.port, '/sleep', { method: 'POST', headers: { host: 'b' } })).status).toBe(404);
  expect(gate.events('problem')).toEqual([]);
});

test('an idle server sleeps by its command, and is stopped after stop-after', async () => {
  const gate = await startServers({ a: { 'cooldown-period': '200ms', 'stop-after': '1s' } });
  await gate.ask('a');
  await expect.poll(gate.record).toBe('a begins, a listens, a ends, a terminates');
  expect(await gate.ask('a')).toBe('a');
});

test.each([
  ['fails', { env: { NAME: 'a' } }, /is stopped, as its sleep-command exits with code 22/],
  ['hangs', { 'sleep-command': 'sleep 60', 'stop-timeout': '1s' }, /is stopped, as its sleep-command/],
])('a server whose sleep-command %s is stopped before the next one starts', async (_, a, said) => {
  const gate = await startServers({ a, b: {} });
  expect([await gate.ask('a'), await gate.ask('b')]).toEqual(['a', 'b']);
  expect(gate.record()).toBe('a begins, a listens, a terminates, a ends, b begins, b listens');
  await gate.says(said);
});

test.each([
  ['fails', 'exit 1'],
  ['hangs', 'sleep 60'],
])('a server whose wake-command %s is started anew, and the held request is served', async (_, command) => {
  const gate = await startServers({
    a: { 'wake-command': command, 'hold-timeout': '14s', 'cooldown-period': '200ms' },
  });
  await gate.ask('a');
  await gate.reaches({ state: 'asleep' });
  expect(await gate.ask('a')).toBe('a');
  expect(gate.record()).toMatch(/^a begins, a listens, a ends, a terminates, a begins, a listens/);
  await gate.says(/is stopped, as its wake-command/);
});
