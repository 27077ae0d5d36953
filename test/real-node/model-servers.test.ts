import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import autocannon from 'autocannon';
import { beforeAll } from 'vitest';
import { healthy, list, ROOT, restart, run } from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { sleep, steadyLoad } from '../support/client.js';
import { tinyModel } from '../support/tiny-model.js';
import { addDevices, deployRecipe, deployStandIn, modelsFolder } from './support/models.js';

const NAMES = ['chat', 'code', 'vision'];

beforeAll(() => addDevices(2));

/** A pod that is made while both devices are taken is one that Wakegate has started too early. */
async function refusedPods(namespace) {
  const events = await list('Event', namespace);
  return events.filter(({ reason }) => /^(FailedScheduling|OutOf)/.test(reason)).map(({ message }) => message);
}

test("the manual's recipe runs three models of llama.cpp on two devices", async ({ namespace, expect }) => {
  const path = dirname((await run(`${ROOT}/test/install-programs`, ['llama'])).trim());
  // The plain image has only the libraries that Node needs.
  const [librt] = /(?<==> )\S+librt\S+/.exec(await run('ldd', [`${path}/env/bin/llama-server`]));
  const adapt = (pod, container) => {
    for (const [name, mountPath] of Object.entries({ llama: path, librt })) {
      pod.volumes.push({ name, hostPath: { path: mountPath } });
      container.volumeMounts.push({ name, mountPath });
    }
    container.env = [{ name: 'PATH', value: `${path}/bin` }];
    // Its threads wait for each other by spinning, which takes minutes where servers share a few cores.
    container.command.push('--threads', '1');
  };
  for (const name of NAMES) writeFileSync(`${modelsFolder(namespace)}/${name}.gguf`, tinyModel());
  const apps = await Promise.all(NAMES.map((name) => deployRecipe(namespace, name, adapt)));
  const complete = async (app) => {
    const body = JSON.stringify({ prompt: 'hello', max_tokens: 8, grammar: 'root ::= [a-z]+', stream: true });
    const { text } = await app.call('/v1/completions', { method: 'POST', body });
    return [/"model":"(\w+)\.gguf"/.exec(text)?.[1], text.endsWith('data: [DONE]\n\n')];
  };
  for (let round = 0; round < 2; round++)
    expect(await Promise.all([...apps, ...apps].map(complete))).toEqual(
      [...NAMES, ...NAMES].map((name) => [name, true]),
    );
  expect(await refusedPods(namespace)).toEqual([]);
  // The next test needs the devices.
  await Promise.all(apps.map((app) => app.annotate({ 'cooldown-period': '1s' }).then(app.asleep)));
});

test('three apps share two devices under load, and the cap holds through a rollout of the proxies', async ({
  namespace,
  expect,
}) => {
  const apps = await Promise.all(NAMES.map((name) => deployStandIn(namespace, name, 2)));
  const options = { connections: 4, duration: 200, timeout: 120 };
  const loads = apps.map(({ ip, name }) => autocannon({ url: `http://${ip}/?ms=30`, expectBody: name, ...options }));
  const streams = apps.map((app) => steadyLoad(1, () => app.call('/?chunks=5&ms=50'), 200_000));
  await sleep(15_000);
  await restart('wakegate', 'wakegate-proxy');
  await healthy();
  await sleep(10_000);
  for (const load of loads) load.stop();
  const results = await Promise.all(loads);
  expect(await Promise.all(streams.map((one) => one.failures()))).toEqual([[], [], []]);
  expect(results.map(({ errors, non2xx, mismatches }) => [errors, non2xx, mismatches])).toEqual(
    NAMES.map(() => [0, 0, 0]),
  );
  expect(Math.min(...results.map((result) => result['2xx']))).toBeGreaterThan(20);
  expect(streams.map(({ answers }) => [...new Set(answers.map(({ text }) => text))])).toEqual(
    NAMES.map((name) => [`data: ${name}\n\n`.repeat(5) + name]),
  );
  const record = readFileSync(`${modelsFolder(namespace)}/record`, 'utf8');
  expect([record.match(/begins/g).length > 4, record.includes('lacks'), await refusedPods(namespace)]).toEqual([
    true,
    false,
    [],
  ]);
});
