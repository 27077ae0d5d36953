import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, expect } from 'vitest';
import { deployApp, ingressTo, workloadSpec } from './support/apps.js';
import { create, eventually, get, healthy, kubectl, list, ROOT, run, wakegate } from './support/cluster.js';
import { reinstall } from './support/install.js';
import { test } from './support/test.js';

async function uninstall() {
  const remove = (...flags) => kubectl('delete', '--ignore-not-found', '-f', 'manifests/install.yaml', ...flags);
  await remove('--wait=false');
  // A Namespace that still has pods is not looked at again for half of their grace period.
  await kubectl('-n', 'wakegate', 'delete', 'pods', '--all', '--grace-period=1');
  await remove();
}

beforeAll(healthy);
afterAll(async () => {
  await uninstall();
  await kubectl('apply', '-f', 'manifests/install.yaml');
  await healthy();
});

async function wiredSleeper(namespace) {
  await create('Ingress', namespace, 'web', ingressTo('shop'));
  return (await deployApp(namespace, { 'cooldown-period': '2s' }, { replicas: 2 })).asleep();
}

async function expectRestored(app) {
  const { metadata, spec } = await get('Ingress', app.namespace, 'web');
  expect({ spec, annotations: metadata.annotations }).toEqual(ingressTo('shop'));
  expect([await app.replicas(), await app.front()]).toEqual([2, undefined]);
  expect(await list('EndpointSlice', app.namespace, 'wakegate.dev/leads-to')).toEqual([]);
}

test('with all of Wakegate gone, release still restores a sleeper, also after an interruption', async ({
  namespace,
}) => {
  const app = await wiredSleeper(namespace);
  await uninstall();
  const plan = (await wakegate('release', '--dry-run')).split('\n').filter((line) => line.startsWith(namespace));
  expect(plan.map((line) => line.split(': ')[1])).toEqual([
    'would scale Deployment shop to 2 replicas',
    `would restore Ingress ${namespace}/web`,
    'would delete the Service shop-wakegate',
  ]);
  expect(await app.replicas()).toBe(0);

  const first = spawn(process.execPath, [`${ROOT}/dist/cli/main.js`, 'release'], { stdio: 'ignore' });
  await eventually(
    () => get('Ingress', namespace, 'web'),
    ({ spec }) => spec.defaultBackend.service.name === 'shop',
  );
  first.kill('SIGKILL');
  await once(first, 'exit');
  expect(await app.front()).toBeDefined();
  expect(await wakegate('release')).toMatch(/\d+ apps? released/);
  await expectRestored(app);
  expect(await wakegate('release')).toBe('0 apps released.\n');
});

test('with all of Wakegate gone, detach gives a Service its selector back, and a worker its count', async ({
  namespace,
}) => {
  await reinstall();
  await create('Deployment', namespace, 'worker', { spec: workloadSpec('worker', 2) });
  const workers = async () => (await get('Deployment', namespace, 'worker')).spec.replicas;
  const settings = { 'cooldown-period': '2s', 'traffic-autowire': 'service', 'wake-with': 'deployment/worker' };
  const app = await (await deployApp(namespace, settings, { replicas: 2 })).asleep();
  await eventually(workers, (count) => count === 0);
  const selector = async () => (await get('Service', namespace, 'shop')).spec.selector;
  await uninstall();
  expect(await wakegate('detach', '--dry-run')).toContain(
    `${namespace}/shop: would give the Service its selector back`,
  );
  expect(await selector()).toEqual({ app: 'shop', 'wakegate.dev/intercepted': 'true' });
  expect(await wakegate('detach')).toMatch(/\d+ apps? detached/);
  expect([await selector(), await app.replicas(), await app.net()]).toEqual([{ app: 'shop' }, 2, []]);
  expect([(await list('Service', namespace)).length, await workers()]).toEqual([1, 2]);
  expect((await (await app.direct()).call()).status).toBe(200);
});

test('detachAll restores a sleeper with no hook, as a GitOps tool needs', async ({ namespace }) => {
  await reinstall();
  const app = await wiredSleeper(namespace);
  await reinstall('detachAll=true', 'createNamespace=true');
  await eventually(
    () => list('ConfigMap', 'wakegate', 'wakegate.dev/holds=app'),
    (records) => records.length === 0,
  );
  await expectRestored(app);
});

test('helm uninstall restores a sleeper, and leaves nothing that would stop the next install', async ({
  namespace,
}) => {
  await uninstall();
  await run('helm', ['install', 'wakegate', 'manifests/chart', '-n', 'wakegate', '--create-namespace']);
  await healthy();
  const app = await wiredSleeper(namespace);
  await run('helm', ['uninstall', 'wakegate', '-n', 'wakegate']);
  await expectRestored(app);
  await eventually(
    () => get('ConfigMap', 'wakegate', 'wakegate-released'),
    (mark) => !mark,
  );
});
