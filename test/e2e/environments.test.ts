import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, describe } from 'vitest';
import { sleep } from '../support/client.js';
import { annotationsOf, deployApp, FLAWLESS, GRACEFUL, numberedLoad, workloadSpec } from './support/apps.js';
import { create, eventually, get, healthy, leader, list, patch, remove, wakegate } from './support/cluster.js';
import { deployEnvironment } from './support/environment.js';
import { expectCause } from './support/failed-wake.js';
import { test } from './support/test.js';
import { startTraefik } from './support/traefik.js';

beforeAll(async () => {
  await healthy();
  return startTraefik();
});

const annotate = (namespace, settings) =>
  patch('Namespace', '', namespace, { metadata: { annotations: annotationsOf(settings) } });
const countOf = async (namespace, name) => (await get('Deployment', namespace, name)).spec.replicas;
const UNANNOTATED = { enabled: null };

describe.concurrent('environments', () => {
  test('one request wakes all of the example at once, and an opt-out leaves it running', async ({
    namespace,
    expect,
  }) => {
    const { caller, counts, optIn, asleep } = await deployEnvironment(namespace, 3);
    await optIn();
    await asleep();

    const answer = caller.call();
    // The web app is still booting, so it has called nobody.
    await eventually(counts, (all) => all.every((count) => count === 1), 2500);
    expect((await answer).status).toBe(200);

    await asleep();
    await annotate(namespace, UNANNOTATED);
    await eventually(counts, (all) => all.every((count) => count === 1));
    await eventually(
      () => list('ConfigMap', 'wakegate'),
      (all) => all.every(({ metadata }) => !metadata.name.includes(namespace)),
    );
    expect([(await caller.call()).status, (await list('Service', namespace)).length]).toEqual([200, 3]);
  });

  test("a Service's own annotations win, and what cannot sleep is left, with the reason", async ({
    namespace,
    expect,
  }) => {
    await annotate(namespace, { enabled: true, 'cooldown-period': '2s', maintenance: true });
    const plain = (name, service = {}) => deployApp(namespace, UNANNOTATED, { name, service });
    const refuser = await deployApp(namespace, { enabled: false }, { name: 'refuser' });
    const [headless, db] = [
      await plain('headless', { clusterIP: 'None' }),
      await plain('db', { ports: [{ port: 5432 }] }),
    ];
    await create('Deployment', namespace, 'worker', { spec: workloadSpec('worker', 1) });
    const [heir, own] = [
      await plain('heir'),
      await deployApp(namespace, { ...UNANNOTATED, maintenance: false }, { name: 'own' }),
    ];
    await Promise.all([heir, own].map((app) => app.fronted().then(app.asleep)));
    expect([(await heir.call()).status, (await own.call()).status]).toEqual([503, 200]);
    await headless.told(/leaves it awake: it is headless/);
    const status = await wakegate('status', '--url', `${(await leader()).ip}:9090`);
    expect(status).toContain(`${namespace}/refuser is excluded, and stays awake: it has wakegate.dev/enabled: "false"`);
    for (const name of ['db', 'deployment.worker'])
      expect(status).toContain(
        `${namespace}/${name} is excluded, and stays awake: deployment.headless stays awake, and may need it`,
      );
    expect(
      await Promise.all([refuser.replicas(), headless.replicas(), db.replicas(), countOf(namespace, 'worker')]),
    ).toEqual([1, 1, 1, 1]);
    await annotate(namespace, { 'hold-timeout': 'soon' });
    await own.told(/Warning.*hold-timeout on its Namespace: expected a duration/);
  });

  test('wake-with takes a worker, and a release restores its count, though its record was lost', async ({
    namespace,
    expect,
  }) => {
    await create('Deployment', namespace, 'worker', { spec: workloadSpec('worker', 2) });
    await deployApp(namespace, { enabled: false }, { name: 'other' });
    const app = await deployApp(namespace, {
      'cooldown-period': '2s',
      'wake-with': 'deployment/worker, deploy/other, sts/none',
    });
    await app.told(/deployment.other, whose clients use the Service other/);
    await app.told(/statefulset.none, which is not in this namespace/);
    const workerAt = (wanted) =>
      eventually(
        () => countOf(namespace, 'worker'),
        (count) => count === wanted,
      );
    await app.fronted().then(app.asleep);
    await workerAt(0);
    expect([(await app.call()).status, await countOf(namespace, 'worker'), await countOf(namespace, 'other')]).toEqual([
      200, 2, 1,
    ]);
    await workerAt(0);
    expect(JSON.parse((await app.front()).metadata.annotations['wakegate.dev/restore']).companions).toEqual([
      { workload: { kind: 'Deployment', name: 'worker' }, replicas: 2 },
    ]);
    await remove('ConfigMap', 'wakegate', `app.${namespace}.deployment.worker`);
    await eventually(() => get('ConfigMap', 'wakegate', `app.${namespace}.deployment.worker`));
    await remove('Service', namespace, 'shop');
    await workerAt(2);
  });

  test('a sleeper is not woken or mended while its namespace is deleted, and its record goes', async ({
    namespace,
    expect,
  }) => {
    const lasting = { metadata: { finalizers: ['test.invalid/keep'] } };
    const app = await (await deployApp(namespace, {}, { replicas: 0 })).fronted();
    for (const kind of ['Service', 'Deployment']) await patch(kind, namespace, 'shop', lasting);
    await remove('Namespace', '', namespace);
    await eventually(
      () => get('ConfigMap', 'wakegate', `app.${namespace}.shop`),
      (record) => !record,
      20_000,
    );
    expect(await app.replicas()).toBe(0);
    for (const kind of ['Service', 'Deployment'])
      await patch(kind, namespace, 'shop', { metadata: { finalizers: null } });
  });

  test('a front Service relays a database port beside an HTTP port, and the server may speak first', async ({
    namespace,
    expect,
  }) => {
    const ports = [
      { name: 'http', port: 80, targetPort: 'web' },
      { name: 'store', port: 3306, targetPort: 4000 },
    ];
    const app = await deployApp(
      namespace,
      { 'cooldown-period': '2s', 'discard-data': true },
      { replicas: 0, env: { GREETER_PORT: 4000 }, service: { ports } },
    );
    await app.fronted();
    const socket = connect(3306, app.ip);
    expect(String(await once(socket, 'data'))).toBe('hello\n');
    expect(JSON.parse((await app.call()).text).via).toBe('wakegate');
    await sleep(9000);
    expect(await app.status()).toMatchObject({ state: 'awake', inFlight: 1 });
    socket.destroy();
    await app.asleep();
  });

  test('an app is woken, restarted and put to sleep by hand, with its worker', async ({ namespace, expect }) => {
    await create('Deployment', namespace, 'worker', { spec: workloadSpec('worker', 1) });
    const app = await deployApp(namespace, { 'wake-with': 'deployment/worker' }, { ...GRACEFUL, replicas: 0 });
    await app.fronted();
    expect(await wakegate('wake', `${namespace}/shop`)).toBe(`${namespace}/shop is awake.\n`);
    const [first] = await app.pods();
    const load = numberedLoad(app, { callers: 1 });
    await wakegate('restart', 'shop', '-n', namespace);
    expect(await load.verdict()).toMatchObject(FLAWLESS);
    expect((await app.pods()).filter(({ isReady }) => isReady).map(({ name }) => name === first.name)).toEqual([false]);
    expect(await wakegate('sleep', `${namespace}/shop`)).toContain('is asleep');
    await app.told(/going to sleep: it was put to sleep by hand/);
    await eventually(
      () => countOf(namespace, 'worker'),
      (count) => count === 0,
    );
    await expect(wakegate('wake', `${namespace}/none`)).rejects.toThrow(/none is no opted-in Service/);
  });

  test('own pages come from a ConfigMap, and no other key does', async ({ namespace, expect }) => {
    await create('ConfigMap', namespace, 'pages', {
      data: { 'waiting.html': 'Un moment…', 'maintenance.html': 'Fermé', password: 'x' },
    });
    const settings = { 'waiting-page': 'configmap/pages', 'maintenance-page': 'configmap/pages/password' };
    const app = await (await deployApp(namespace, settings, { replicas: 0 })).fronted();
    expect(await app.call('/', { headers: { accept: 'text/html' } })).toMatchObject({
      status: 503,
      text: expect.stringMatching(/^Un moment…<script>/),
    });
    await app.told(/cannot use the maintenance page.*its key must end in .html/);
    await app.annotate({ maintenance: true, 'maintenance-page': 'configmap/pages' });
    await eventually(app.call, ({ text }) => text === 'Fermé');
  });
});

describe.concurrent('a failed wake names its cause, and callers learn nothing of it', () => {
  const failing = (namespace, options = {}) =>
    deployApp(namespace, { 'hold-timeout': '2s' }, { ...options, replicas: 0 });

  test('a missing service account', async ({ namespace, expect }) => {
    const app = await failing(namespace, { pod: { serviceAccountName: 'absent' } });
    await expectCause(app, /its service account is missing: .*"absent" not found/, expect);
  });

  test('a quota, and admission', async ({ namespace, otherNamespace, expect }) => {
    await create('ResourceQuota', namespace, 'none', { spec: { hard: { pods: '0' } } });
    await patch('Namespace', '', otherNamespace, {
      metadata: { labels: { 'pod-security.kubernetes.io/enforce': 'restricted' } },
    });
    await Promise.all([
      expectCause(await failing(namespace), /a quota refuses its pod: .*quota/, expect),
      expectCause(
        await failing(otherNamespace, { kind: 'StatefulSet' }),
        /admission refuses its pod: .*violates PodSecurity/,
        expect,
      ),
    ]);
  });
});
