import { beforeAll, describe } from 'vitest';
import { call, sleep, steadyLoad } from '../support/client.js';
import { deployApp, FLAWLESS, GRACEFUL, ingressTo, isProxied, numberedLoad } from './support/apps.js';
import {
  create,
  eventually,
  get,
  healthy,
  kubectl,
  patch,
  restart,
  statesSince,
  wakegatePods,
} from './support/cluster.js';
import { installCrd } from './support/crds.js';
import { test } from './support/test.js';
import { watch } from './testbed/api.js';

beforeAll(healthy);

const QUICK = { 'cooldown-period': '2s' };

describe.concurrent('scaling', () => {
  test('an app sleeps, wakes, scales on the load of both proxies, and sleeps again', async ({ namespace, expect }) => {
    const settings = { ...QUICK, 'target-value': 4, window: '4s', 'scale-down-delay': '1s' };
    const app = await (await deployApp(namespace, settings, GRACEFUL)).fronted();
    await app.asleep();
    expect(await app.status()).toMatchObject({ state: 'asleep', replicas: { desired: 0, ready: 0 } });
    expect(await app.call()).toMatchObject({
      status: 200,
      headers: { 'server-timing': expect.stringMatching(/^wake/) },
    });

    const load = steadyLoad(11, () => app.call('/?ms=1000'), 90_000);
    await eventually(app.status, ({ replicas }) => replicas.ready === 3);
    await sleep(5000);
    for (const controller of await wakegatePods('controller')) {
      const { replicas, concurrency } = await app.status(controller);
      expect([replicas, Math.ceil(concurrency / 4)]).toEqual([{ desired: 3, ready: 3 }, 3]);
    }
    const shares = await Promise.all((await wakegatePods('proxy')).map((proxy) => app.status(proxy)));
    expect(shares[0].concurrency + shares[1].concurrency).toBeGreaterThan(5);
    expect(await load.failures()).toEqual([]);
    expect(new Set(load.answers.map(({ text }) => JSON.parse(text).host)).size).toBe(3);
    for (const proxy of await wakegatePods('proxy')) {
      expect(await proxy.admin('/metrics')).toContain(`wakegate_requests_total{namespace="${namespace}",app="shop"`);
    }
    await app.asleep();
    const described = await kubectl('-n', namespace, 'describe', 'service', 'shop');
    for (const told of [/Waking .*Deployment shop/, /Awake /, /Scaled .*target 4/, /Sleeping .*no request for 2s/]) {
      expect(described).toMatch(told);
    }
  });

  test('POSTs timed around the moment of sleep each arrive once', async ({ namespace, expect }) => {
    // This app drops all that it has at SIGTERM, so a request that is forwarded too late is lost.
    const app = await (await deployApp(namespace, { 'cooldown-period': '200ms' })).fronted();
    const records = watch(`/api/v1/namespaces/wakegate/configmaps?fieldSelector=metadata.name=app.${namespace}.shop`);
    const marks = new Set();
    const post = (id) => app.call(`/?id=${id}&ms=100`, { method: 'POST', body: 'x' });
    const answers = [await post('first')];
    const delays = [0, 0, 5, 10, 20, 30, 45, 60, 90, 130, 200, 300];
    for await (const { object } of records) {
      const { drain } = JSON.parse(object.data.sleep ?? '{}');
      if (!drain || marks.has(drain.id)) continue;
      await sleep(delays[marks.size]);
      marks.add(drain.id);
      answers.push(...(await Promise.all([post(`${marks.size}a`), sleep(7).then(() => post(`${marks.size}b`))])));
      if (marks.size === delays.length) break;
    }
    expect(answers.filter(({ status }) => status !== 200)).toEqual([]);
    expect([app.received().length, new Set(app.received()).size]).toEqual([25, 25]);
    expect((await app.events()).join()).toContain('Sleeping');
  });

  test('a rollout of the app under load loses no request', async ({ namespace, expect }) => {
    const app = await (await deployApp(namespace, {}, { replicas: 2, ...GRACEFUL })).fronted();
    const load = numberedLoad(await app.awake());
    await restart(namespace, 'shop');
    await eventually(app.pods, (pods) => pods.length === 2);
    expect(await load.verdict()).toMatchObject({ failed: [], repeatedPosts: 0, lostPosts: 0 });
    expect(new Set(load.answers.map(({ text }) => JSON.parse(text).host)).size).toBe(4);
  });

  test('with no scaling key, a wake restores the count from before the sleep', async ({ namespace, expect }) => {
    const app = await (await deployApp(namespace, QUICK, { kind: 'StatefulSet', replicas: 2 })).fronted();
    await app.asleep();
    expect([(await app.call()).status, await app.replicas()]).toEqual([200, 2]);
  });

  test('an Argo Rollout is scaled through /scale', async ({ namespace, expect }) => {
    await installCrd('Rollout');
    const app = await (await deployApp(namespace, { ...QUICK, 'hold-timeout': '2s' }, { kind: 'Rollout' })).fronted();
    // No controller makes pods for it here.
    await patch('Rollout', namespace, 'shop', { spec: { progressDeadlineSeconds: 5 } });
    await app.asleep();
    expect([(await app.call()).status, await app.replicas()]).toEqual([504, 1]);
  });

  test('early-ready forwards before the kubelet has probed, unless it is off', async ({ namespace, expect }) => {
    const container = {
      readinessProbe: { httpGet: { path: '/ready', port: 'web' }, initialDelaySeconds: 12, periodSeconds: 1 },
    };
    const options = { replicas: 0, container, env: { WARM_MS: 700 } };
    const wake = async (name, settings) => {
      const app = await (await deployApp(namespace, settings, { ...options, name })).fronted();
      return [(await app.call()).status, (await app.pods())[0].isReady];
    };
    expect(await Promise.all([wake('early', {}), wake('late', { 'early-ready': false })])).toEqual([
      [200, false],
      [200, true],
    ]);
  });

  test('wake-with wakes a companion, and health checks wake nothing', async ({ namespace, expect }) => {
    const api = await deployApp(namespace, QUICK, { name: 'api', replicas: 0 });
    const web = await deployApp(
      namespace,
      { ...QUICK, 'wake-with': 'api', 'healthcheck-path': '/hz' },
      { name: 'web', replicas: 0 },
    );
    await web.fronted();
    expect((await web.call('/hz')).text).toBe('ok\n');
    await sleep(1500);
    expect(await web.replicas()).toBe(0);
    await web.call('/?ms=5000');
    expect(await api.status()).toMatchObject({ state: 'awake', reason: expect.stringContaining('web') });
    await Promise.all([web.asleep(), api.asleep()]);
  });
});

describe.concurrent('Services', () => {
  test('several ports, named target ports, IPv6 and a name of 63 characters all work', async ({
    namespace,
    expect,
  }) => {
    const ports = [
      { name: 'http', port: 80, targetPort: 'web' },
      { name: 'other', port: 81, targetPort: 3000 },
      { name: 'dns', port: 53, protocol: 'UDP' },
    ];
    const options = { name: 's'.repeat(63), replicas: 0, service: { ports, ipFamilies: ['IPv6'] } };
    const app = await (await deployApp(namespace, {}, options)).fronted();
    expect([app.ip.startsWith('fd00:96:'), (await app.front()).spec.ports.map(({ port }) => port)]).toEqual([
      true,
      [80, 81],
    ]);
    expect([(await app.call()).status, (await app.call('/', { port: 81 })).status]).toEqual([200, 200]);
  });

  test('a port stays as it is through edits, and a deleted front Service comes back', async ({ namespace, expect }) => {
    const app = await (await deployApp(namespace, {}, { replicas: 0 })).fronted();
    const [{ ports }] = await app.slices();
    await patch('Service', namespace, 'shop', [
      { op: 'add', path: '/spec/ports/0', value: { name: 'new', port: 79, targetPort: 3000 } },
    ]);
    await kubectl('-n', namespace, 'delete', 'service', 'shop-wakegate');
    await eventually(app.slices, ([slice]) => slice.ports.length === 2);
    await app.fronted();
    expect((await app.slices())[0].ports).toContainEqual(ports[0]);
    expect((await app.call('/', { port: 79 })).status).toBe(200);
  });

  test("Kafka's port number is relayed, until a route leads to it on the front Service", async ({
    namespace,
    expect,
  }) => {
    const service = { ports: [{ port: 9092, targetPort: 'web' }] };
    const app = await (await deployApp(namespace, {}, { service })).fronted();
    const ask = () => app.call('/', { port: 9092 });
    const relayed = await ask();
    expect([relayed.status, isProxied(relayed)]).toEqual([200, false]);
    await create('Ingress', namespace, 'shop', ingressTo('shop-wakegate', { number: 9092 }));
    await eventually(ask, isProxied);
  });

  const WEB = { name: 'web', port: 80, targetPort: 'web' };
  const ADMIN = { name: 'admin', port: 81, targetPort: 'web' };

  test.for([
    ['though the annotation names the old one', { port: 'http' }, 'http', [WEB]],
    ['when it had no name, and a second port comes with it', {}, undefined, [WEB, ADMIN]],
  ])('renaming a port under load loses no request, %s', async ([, settings, name, ports], { namespace, expect }) => {
    const app = await (await deployApp(namespace, settings, { service: { ports: [{ ...WEB, name }] } })).fronted();
    const load = numberedLoad(await app.awake());
    const before = [
      { kind: 'Service', ...(await app.front()) },
      { kind: 'EndpointSlice', ...(await app.slices())[0] },
    ];
    await patch('Service', namespace, 'shop', { spec: { ports } });
    const namesOf = (list) => String(list.map((port) => port.name));
    await eventually(app.front, ({ spec }) => namesOf(spec.ports) === namesOf(ports));
    await eventually(app.slices, ([slice]) => namesOf(slice.ports) === namesOf(ports));
    await sleep(2000);
    expect(await load.verdict()).toMatchObject(FLAWLESS);
    // kube-proxy seldom looks between two writes, so every state is looked at here.
    const states = await statesSince(before);
    const isServed = ([front, slice]) => slice.ports.some((port) => port.name === (front.spec.ports[0].name ?? ''));
    expect(states.length).toBeGreaterThan(2);
    expect(states.filter((state) => !isServed(state))).toEqual([]);
  });

  test("a Service cannot take another namespace's hosts or workload", async ({ namespace, otherNamespace, expect }) => {
    const [host, zone] = [`${namespace}.test`, `${namespace}.zone`];
    // The intruder's Service is the older one.
    const intruder = await deployApp(otherNamespace, {}, { replicas: 0, env: { VERSION: 'intruder' } });
    await (await deployApp(namespace, { hosts: `${host}, *.${zone}`, 'path-prefixes': '/shop' })).fronted();
    await intruder.annotate({ hosts: `${host}, pay.${zone}, *.test`, 'path-prefixes': '/, /shop/cart' });
    await intruder.told(new RegExp(`the host ${host} belongs to another namespace`));
    await intruder.told(new RegExp(`the host pay.${zone} belongs to another namespace`));
    const shared = (await get('Service', 'wakegate', 'wakegate-proxy')).spec.clusterIP;
    const ask = async (name, path) => {
      const { status, text } = await call(8080, path, { host: shared, headers: { host: name } });
      return status === 200 ? JSON.parse(text).version : status;
    };
    const answers = [
      ask('free.test', '/'),
      ask(host, '/shop/cart'),
      ask(`pay.${zone}`, '/shop/cart'),
      ask(host, '/other'),
    ];
    expect(await Promise.all(answers)).toEqual(['intruder', '1', '1', 404]);
    await intruder.annotate({ workload: `${namespace}/shop` });
    // What stands before the slash can only be a kind.
    await intruder.told(new RegExp(`${namespace} is none of the kinds`));
  });
});
