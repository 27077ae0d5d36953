import { writeFileSync } from 'node:fs';
import { beforeEach, expect, test } from 'vitest';
import { expectToSurviveChurn } from '../support/churn.js';
import { call } from '../support/sockets.js';
import { startWakegate, steadyLoad } from '../support/wakegate.js';
import { engine, hostOf, IMAGE, killAndRemove, namesOf, QUICK, removeContainers } from './support.js';

const APP = { image: IMAGE, ...QUICK };

beforeEach(removeContainers);

test('an image app scales out under load and back to zero, and leaves no container', async () => {
  const gate = await startWakegate({ app: { ...APP, 'target-value': 4, 'scale-down-delay': '200ms' } });
  const load = steadyLoad(11, () => call(gate.port, '/?ms=200'));
  await expect.poll(() => new Set(load.answers.map(hostOf)).size).toBe(3);
  expect(await load.failures()).toEqual([]);
  await gate.reaches({ state: 'asleep' });
  expect(await namesOf('--all')).toEqual([]);
});

test('churn on containers ends each request once, repeats no POST, and leaves no count and no container', async () => {
  writeFileSync('/run/shared/received', '');
  await expectToSurviveChurn(1, { ...APP, env: { RECORD: '/shared/received' } }, '/run/shared/received');
  expect(await namesOf('--all')).toEqual([]);
});

test("after a crash its replicas are picked up, those that no app wants are removed, and nobody else's are", async () => {
  const kept = { ...APP, 'min-replicas': 2 };
  const old = (hosts) => ({ ...APP, hosts, 'min-replicas': 1 });
  const first = await startWakegate({ kept, edited: old('edited'), dropped: old('dropped') });
  const neighbour = await startWakegate({ theirs: old('*') });
  for (const name of ['edited', 'dropped']) await first.reaches({ state: 'awake' }, name);
  await first.reaches({ replicas: { ready: 2 } });
  await neighbour.reaches({ state: 'awake' });
  first.child.kill('SIGKILL');
  await first.exited;
  const before = await namesOf();
  const [dropped] = before.filter((name) => name.includes('dropped'));
  const label = await engine('inspect', '--format', '{{index .Config.Labels "wakegate.dev/made"}}', dropped);
  expect(JSON.parse(label)).toMatchObject({ version: 1, app: 'dropped' });
  await engine('create', '--name', 'copy', '--label', `wakegate.dev/made=${label}`, IMAGE);

  const second = await startWakegate(
    { kept, edited: { ...APP, hosts: 'edited', env: { VERSION: 2 } } },
    {},
    { file: first.file },
  );
  await second.reaches({ replicas: { ready: 2 } });
  const sorted = async () => (await namesOf('--all')).sort();
  await expect.poll(sorted).toEqual(['copy', ...before.filter((name) => /kept|theirs/.test(name)).sort()]);
  second.child.kill();
  await second.exited;
  expect(await sorted()).toEqual(['copy', expect.stringContaining('theirs')]);
});

test('a replica that somebody removes is replaced', async () => {
  const gate = await startWakegate({ app: { ...APP, 'min-replicas': 1 } });
  const first = hostOf(await call(gate.port));
  await killAndRemove(first);
  expect(hostOf(await call(gate.port))).not.toBe(first);
});

test('the last replica of an image is frozen, and removed at shutdown', async () => {
  const gate = await startWakegate({ app: { ...APP, 'sleep-by': 'freeze' } });
  const first = hostOf(await call(gate.port));
  await expect.poll(() => namesOf('--all', '--filter', 'status=paused')).toHaveLength(1);
  expect(hostOf(await call(gate.port))).toBe(first);
  await gate.reaches({ state: 'asleep' });
  gate.child.kill();
  expect([await gate.exited, await namesOf('--all')]).toEqual([0, []]);
});

test('an image that cannot be pulled is named', async () => {
  const gate = await startWakegate({ app: { image: 'localhost/none', 'min-replicas': 1 } });
  await gate.reaches({ state: 'error', reason: expect.stringContaining('the image localhost/none cannot be pulled') });
});

test("a second Wakegate on the same settings file leaves the first one's replicas alone", async () => {
  const apps = { app: { ...APP, 'min-replicas': 1 } };
  const first = await startWakegate(apps);
  const host = hostOf(await call(first.port));
  const second = await startWakegate(apps, {}, { file: first.file });
  expect(hostOf(await call(second.port))).not.toBe(host);
  second.child.kill();
  await second.exited;
  expect([hostOf(await call(first.port)), first.events('problem')]).toEqual([host, []]);
});
