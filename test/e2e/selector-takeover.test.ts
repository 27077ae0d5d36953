import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, describe } from 'vitest';
import { readAll, sleep } from '../support/client.js';
import { deployApp, FLAWLESS, GRACEFUL, isProxied, numberedLoad, workloadSpec } from './support/apps.js';
import { create, eventually, get, healthy, list, patch } from './support/cluster.js';
import { installCrd } from './support/crds.js';
import { test } from './support/test.js';
import { expose, served, startTraefik } from './support/traefik.js';

beforeAll(async () => {
  await healthy();
  await installCrd('Rollout');
  return startTraefik();
});

const TAKEOVER = { 'traffic-autowire': 'service', 'cooldown-period': '2s' };
const AWAKE_TAKEOVER = { ...TAKEOVER, 'cooldown-period': '1h' };
const KEY = 'wakegate.dev/intercepted';
const own = (app) => get('Service', app.namespace, app.name);
const takenOver = (app) =>
  eventually(
    async () => [(await own(app)).spec.selector, await app.slices(app.name)],
    ([selector, slices]) =>
      selector[KEY] &&
      slices.every(({ metadata, endpoints }) => metadata.labels['wakegate.dev/leads-to'] || !endpoints?.length),
  );
const detached = (app) =>
  eventually(
    () => get('ConfigMap', 'wakegate', `app.${app.namespace}.${app.name}`),
    (record) => !record,
  );
const putBack = (app, selector = { app: 'shop' }) =>
  patch('Service', app.namespace, app.name, [{ op: 'replace', path: '/spec/selector', value: selector }]);

describe.concurrent('selector takeover', () => {
  test('taking over and giving back lose no request, and leave the Service as it was', async ({
    namespace,
    expect,
  }) => {
    const app = await (await deployApp(namespace, { ...TAKEOVER, enabled: false }, GRACEFUL)).awake();
    const before = await own(app);
    const callers = [await expose('IngressRoute', app), await served(await app.direct())];
    const loads = callers.map((caller, index) => numberedLoad(caller, { callers: 2, firstId: index * 1e6 }));
    await app.annotate({ enabled: true });
    await takenOver(app);
    expect((await own(app)).spec.selector).toEqual({ app: 'shop', [KEY]: 'true' });
    await sleep(3000);
    for (const caller of callers)
      for (let times = 0; times < 10; times++) expect(await caller.call()).toSatisfy(isProxied);
    await app.annotate({ enabled: false });
    await detached(app);
    await sleep(3000);
    for (const load of loads) expect(await load.verdict()).toMatchObject(FLAWLESS);
    const { metadata, spec } = await own(app);
    expect([spec, metadata.annotations]).toEqual([before.spec, before.metadata.annotations]);
    expect(metadata.managedFields.map(({ manager }) => manager)).not.toContain('wakegate');
    expect((await list('Service', namespace)).map((one) => one.metadata.name)).toEqual(['shop']);
    expect(await list('EndpointSlice', namespace, 'wakegate.dev/leads-to')).toEqual([]);
    expect((await app.events()).join()).not.toContain('Warning');
  });

  test('going back to routes with no net loses no request', async ({ namespace, expect }) => {
    const app = await deployApp(namespace, { 'traffic-autowire': 'service', 'safety-net': false });
    await takenOver(app);
    const loads = [await expose('IngressRoute', app), await served(await app.direct())].map((caller, index) =>
      numberedLoad(caller, { callers: 2, firstId: index * 1e6 }),
    );
    await app.annotate({ 'traffic-autowire': null });
    await eventually(
      () => get('Service', namespace, 'shop-wakegate-pods'),
      (pods) => !pods,
    );
    await sleep(4000);
    for (const load of loads) expect(await load.verdict()).toMatchObject(FLAWLESS);
    expect([(await own(app)).spec.selector, await app.net()]).toEqual([{ app: 'shop' }, []]);
  });

  test('a selector that a deploy changes is followed', async ({ namespace, expect }) => {
    const app = await deployApp(namespace, TAKEOVER);
    await app.asleep();
    await create('Deployment', namespace, 'next', { spec: workloadSpec('next', 0, { VERSION: 2 }) });
    await putBack(app, { app: 'next' });
    await takenOver(app);
    expect(JSON.parse((await (await app.direct()).call()).text).version).toBe('2');
  });

  test('a deploy that removes the key and replaces every pod loses no request', async ({ namespace, expect }) => {
    const app = await deployApp(namespace, AWAKE_TAKEOVER, GRACEFUL);
    await takenOver(app);
    const load = numberedLoad(await app.direct(), { callers: 2 });
    await putBack(app);
    const { env } = (await get('Deployment', namespace, 'shop')).spec.template.spec.containers[0];
    const value = [...env, { name: 'VERSION', value: '2' }];
    await patch('Deployment', namespace, 'shop', [
      { op: 'replace', path: '/spec/template/spec/containers/0/env', value },
    ]);
    await takenOver(app);
    await eventually(async () => JSON.parse((await (await app.direct()).call()).text).version === '2');
    await eventually(app.pods, (pods) => pods.length === 1);
    expect(await load.verdict()).toMatchObject(FLAWLESS);
  });

  test('a hand-written EndpointSlice outlives a takeover, and a mistyped backend-service costs no selector', async ({
    namespace,
    expect,
  }) => {
    const labels = { 'kubernetes.io/service-name': 'shop', 'endpointslice.kubernetes.io/managed-by': 'staff' };
    const endpoints = [{ addresses: ['10.244.255.1'], conditions: { ready: false } }];
    const slice = await create('EndpointSlice', namespace, 'legacy', {
      metadata: { labels },
      addressType: 'IPv4',
      endpoints,
    });
    const app = await deployApp(namespace, TAKEOVER);
    await app.told(/the EndpointSlice legacy is not Wakegate's, and is kept/);
    await app.asleep();
    await app
      .annotate({ 'backend-service': 'typo' })
      .then(() => app.told(/backend-service: it is for a Service without/));
    await app.annotate({ 'backend-service': null, enabled: false }).then(() => detached(app));
    expect([(await own(app)).spec.selector, await get('EndpointSlice', namespace, 'legacy')]).toEqual([
      { app: 'shop' },
      slice,
    ]);
  });

  test('under GitOps the selector is left alone after a fight, and the app still sleeps and wakes', async ({
    namespace,
    expect,
  }) => {
    const metadata = { annotations: { 'argocd.argoproj.io/tracking-id': 'shop' } };
    const app = await deployApp(namespace, AWAKE_TAKEOVER, { metadata, ...GRACEFUL });
    await takenOver(app);
    const caller = await app.direct();
    const load = numberedLoad(caller, { callers: 2 });
    for (let reverts = 0; reverts < 3; reverts++) await takenOver(app).then(() => putBack(app));
    await app.told(/Argo CD puts the Service's selector back.*ignoreDifferences.Service/);
    await sleep(7000);
    expect(await load.verdict()).toMatchObject(FLAWLESS);
    await app.annotate(TAKEOVER);
    await app.asleep();
    expect([(await caller.call()).status, (await own(app)).spec.selector]).toEqual([200, { app: 'shop' }]);
  });

  test('a Service that a Rollout steers keeps its selector, and a kept front Service freezes no hash', async ({
    namespace,
    expect,
  }) => {
    const selector = { app: 'shop', 'rollouts-pod-template-hash': 'abc' };
    const app = await deployApp(namespace, { ...TAKEOVER, enabled: false }, { kind: 'Rollout', service: { selector } });
    const canary = { stableService: 'shop', trafficRouting: { nginx: { stableIngress: 'web' } } };
    await patch('Rollout', namespace, 'shop', { spec: { strategy: { canary }, progressDeadlineSeconds: 5 } });
    const defaultBackend = { service: { name: 'shop-wakegate', port: { number: 80 } } };
    await create('Ingress', namespace, 'web', { spec: { ingressClassName: 'none', defaultBackend } });
    await app.annotate({ enabled: true, 'hold-timeout': '1s' });
    await app.asleep();
    // No controller makes pods for it here.
    expect([(await (await app.direct()).call()).status, await app.replicas()]).toEqual([504, 1]);
    expect((await own(app)).spec.selector).toEqual(selector);
    await create('Deployment', namespace, 'pods', {
      spec: {
        ...workloadSpec('shop', 1),
        template: { ...workloadSpec('shop', 1).template, metadata: { labels: selector } },
      },
    });
    await app.annotate({ enabled: false });
    await detached(app);
    expect((await app.front()).spec.selector).toEqual({ app: 'shop' });
  });

  for (const way of ['service', 'ingress']) {
    test(`a port on which the server speaks first wakes the app and keeps it awake (${way})`, async ({
      namespace,
      expect,
    }) => {
      const ports = [
        { name: 'http', port: 80, targetPort: 'web' },
        { name: 'db', port: 3306, targetPort: 3001 },
      ];
      const options = { service: { ports }, env: { GREETER_PORT: 3001 }, container: GRACEFUL.container };
      const app = await (
        await deployApp(namespace, { ...TAKEOVER, 'traffic-autowire': way, 'discard-data': true }, options)
      ).asleep();
      const socket = connect(3306, await app.ownIp());
      expect(String((await once(socket, 'data'))[0])).toBe('hello\n');
      await sleep(9000);
      expect(await readAll(socket.end(Buffer.from([0, 255, 13, 10])))).toEqual(Buffer.from([0, 255, 13, 10]));
      expect((await app.events()).filter((event) => event.includes('Sleeping'))).toHaveLength(1);
      await app.asleep();
    });
  }

  test('a headless Service and a UDP port keep the app awake, unless the net is turned off', async ({
    namespace,
    expect,
  }) => {
    const ports = [
      { name: 'http', port: 80, targetPort: 'web' },
      { name: 'dns', port: 53, protocol: 'UDP' },
    ];
    const settings = { 'cooldown-period': '1s' };
    const headless = await deployApp(namespace, settings, { name: 'headless', service: { clusterIP: 'None' } });
    const udp = await deployApp(namespace, settings, { name: 'udp', service: { ports } });
    await headless.told(/kept awake: its Service can have no safety net: it is headless/);
    await udp.told(/kept awake: its UDP port 53 cannot wake it/);
    await sleep(9000);
    for (const app of [headless, udp]) {
      expect([await app.replicas(), await app.net()]).toEqual([1, []]);
      await app.annotate({ 'safety-net': false });
    }
    await Promise.all([headless.asleep(), udp.asleep()]);
  });

  test("a Service's sessionAffinity keeps a caller on one pod", async ({ namespace, expect }) => {
    const options = { replicas: 3, service: { sessionAffinity: 'ClientIP' } };
    const app = await (await deployApp(namespace, { 'traffic-autowire': 'service' }, options)).awake();
    await takenOver(app);
    await app.fronted();
    const answers = [];
    for (const caller of [app, await app.direct()])
      for (let times = 0; times < 15; times++) answers.push(JSON.parse((await caller.call()).text));
    expect(new Set(answers.map(({ host, via }) => `${host} ${via}`))).toEqual(new Set([`${answers[0].host} wakegate`]));
  });
});
