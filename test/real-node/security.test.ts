import { afterAll, beforeAll, describe } from 'vitest';
import { deployApp, FLAWLESS, GRACEFUL, isProxied, numberedLoad } from '../e2e/support/apps.js';
import { create, eventually, get, kubectl, list, run, wakegate, wakegatePods } from '../e2e/support/cluster.js';
import { installCrd } from '../e2e/support/crds.js';
import { test } from '../e2e/support/test.js';
import { expose, hostOf } from '../e2e/support/traefik.js';
import { call, sleep } from '../support/client.js';
import { applyChart, deployWakegate } from './support/install.js';
import { COOLDOWN } from './support/workloads.js';

const AS_PROXY = '--as=system:serviceaccount:wakegate:wakegate-proxy';
const TOKEN = 'a-token-for-the-tests';

const askProxy = async (port, path, headers) =>
  call(port, path, { host: (await wakegatePods('proxy'))[0].ip, headers });

beforeAll(() => Promise.all(['VirtualService', 'DestinationRule'].map(installCrd)));
afterAll(() => deployWakegate('upgrade'));

describe.concurrent('with the default values', () => {
  test("a request that strays to a proxy's admin port learns nothing", async ({ namespace, expect }) => {
    await (await deployApp(namespace, {}, { replicas: 0 })).fronted();
    const strays = [{ host: 'shop.example.com' }, { 'x-forwarded-for': '203.0.113.7' }];
    for (const path of ['/metrics', '/api/v1/apps', '/']) {
      for (const headers of strays) {
        const { status, text } = await askProxy(9090, path, headers);
        expect([status, text.includes(namespace)]).toEqual([421, false]);
      }
    }
    // As Prometheus asks.
    expect((await askProxy(9090, '/metrics')).text).toContain(namespace);
  });

  test("the proxies' ServiceAccount can raise a count from 0, and do nothing else", async ({ namespace, expect }) => {
    const app = await deployApp(namespace, { enabled: null }, { replicas: 0 });
    const path = `/apis/apps/v1/namespaces/${namespace}/deployments/shop/scale`;
    const scale = { apiVersion: 'autoscaling/v1', kind: 'Scale', metadata: { namespace, name: 'shop' } };
    const write = (replicas) =>
      run('kubectl', [AS_PROXY, 'replace', '--raw', path, '-f', '-'], JSON.stringify({ ...scale, spec: { replicas } }));
    await write(2);
    for (const replicas of [0, 1, 3])
      await expect(write(replicas)).rejects.toThrow('only raise a replica count from 0');
    expect(await app.replicas()).toBe(2);
  });

  test('a sleeping app of three replicas that is restored, Services first, wakes with three', async ({
    namespace,
    otherNamespace,
    expect,
  }) => {
    const original = await (await deployApp(namespace, COOLDOWN, { replicas: 3 })).awake().then((one) => one.asleep());
    // As Velero does, this keeps labels and annotations, drops the cluster IP, and skips what is already there.
    for (const kind of ['Service', 'Deployment']) {
      for (const { metadata, spec } of await list(kind, namespace)) {
        const { name, labels, annotations } = metadata;
        const copy = {
          metadata: { labels, annotations },
          spec: { ...spec, clusterIP: undefined, clusterIPs: undefined },
        };
        if (!(await get(kind, otherNamespace, name))) await create(kind, otherNamespace, name, copy);
        await sleep(3000);
      }
    }
    const host = (await get('Service', otherNamespace, 'shop-wakegate')).spec.clusterIP;
    expect((await original.call('/', { host })).status).toBe(200);
    expect([(await get('Deployment', otherNamespace, 'shop')).spec.replicas, await original.replicas()]).toEqual([
      3, 0,
    ]);
  });

  test("a tenant cannot read another's figures, take its hosts, or keep it awake", async ({
    namespace,
    otherNamespace,
    expect,
  }) => {
    const [claimed, routed] = [`claimed.${namespace}.example`, hostOf('Ingress', namespace)];
    const victim = await (await deployApp(namespace, { hosts: claimed }, GRACEFUL)).awake();
    const caller = await expose('Ingress', victim);
    await eventually(caller.call, isProxied);

    const host = `shop.${namespace}.svc.cluster.local`;
    const spec = { hosts: [host], http: [{ route: [{ destination: { host, subset: 'v1' } }] }] };
    await create('VirtualService', otherNamespace, 'web', { spec });
    await create('DestinationRule', otherNamespace, 'rule', { spec: { host } });
    const backendRefs = [{ name: 'shop', namespace, port: 80 }];
    await create('HTTPRoute', otherNamespace, 'web', { spec: { rules: [{ backendRefs }] } });
    const settings = {
      hosts: `${claimed}, ${routed}, *.${namespace}.test`,
      'external-proxy-metric-key': `outbound|80||${host}`,
      'min-replicas': 1,
    };
    const intruder = await (await deployApp(otherNamespace, settings)).awake();
    const dependant = await deployApp(otherNamespace, { 'wake-with': `${namespace}/shop` }, { name: 'b', replicas: 0 });
    await intruder.told(/Envoy cluster .* belongs to another namespace/);
    for (const taken of [claimed, routed]) await intruder.told(new RegExp(`the host ${taken} belongs to another`));
    await dependant.told(new RegExp(`Warning Problem: wake-with .* ${namespace} is none of the kinds`));

    expect((await askProxy(8080, '/?id=1', { host: claimed })).status).toBe(200);
    expect((await askProxy(8080, '/?id=2', { host: routed })).status).toBe(404);
    expect([victim.received(), intruder.received()]).toEqual([['GET 1'], []]);
    expect((await intruder.status()).requestRate).toBe(0);
    await victim.annotate(COOLDOWN);
    await victim.asleep();
    expect(await caller.call()).toSatisfy(isProxied);
  });
});

test('the admin token comes on under load, at the restricted Pod Security level', async ({ namespace, expect }) => {
  const sleeper = await (await deployApp(namespace, {}, { name: 'sleeper' })).fronted();
  const busy = await (await deployApp(namespace, {}, GRACEFUL)).fronted().then((one) => one.awake());
  const load = numberedLoad(busy, { callers: 2 });
  await create('Secret', 'wakegate', 'admin', { stringData: { token: TOKEN } });
  await kubectl(
    'label',
    '--warnings-as-errors',
    'namespace',
    'wakegate',
    'pod-security.kubernetes.io/enforce=restricted',
  );
  await applyChart('upgrade', { values: ['admin.tokenSecret=admin'] });
  await eventually(
    () => list('Pod', 'wakegate'),
    (pods) => pods.length === 4,
  );
  expect(await load.verdict()).toMatchObject(FLAWLESS);

  const authorization = `Bearer ${TOKEN}`;
  expect([
    (await askProxy(9090, '/metrics')).status,
    (await askProxy(9090, '/metrics', { authorization })).status,
  ]).toEqual([401, 200]);
  const url = `${(await wakegatePods('controller'))[0].ip}:9090`;
  await expect(wakegate('status', '--url', url)).rejects.toThrow('token');
  expect(await wakegate('status', '--url', url, '--admin-token', TOKEN)).toContain(namespace);
  // A sleep needs every proxy's answer to the controller.
  await sleeper.annotate(COOLDOWN);
  await sleeper.asleep();
  expect((await sleeper.call()).status).toBe(200);
});
