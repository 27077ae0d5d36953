import { beforeAll, describe } from 'vitest';
import { sleep, steadyLoad } from '../support/client.js';
import { callFromPod, deployApp, FLAWLESS, GRACEFUL, isProxied, numberedLoad } from './support/apps.js';
import { create, eventually, get, healthy, patch, run, wakegatePods } from './support/cluster.js';
import { installCrd } from './support/crds.js';
import { test } from './support/test.js';
import { allowList, expose, STRANGER, startTraefik } from './support/traefik.js';
import { api } from './testbed/api.js';

beforeAll(async () => {
  await healthy();
  await Promise.all(['DestinationRule', 'Rollout'].map(installCrd));
  return startTraefik();
});

const BEFORE = { enabled: false, 'cooldown-period': '4s' };
const workingApp = async (namespace, options = {}) =>
  (await deployApp(namespace, BEFORE, { ...GRACEFUL, ...options })).awake();
async function sleeperBehindIngress(namespace) {
  const app = await workingApp(namespace);
  const caller = await expose('Ingress', app);
  await app.annotate({ enabled: true });
  await app.asleep();
  return { app, caller };
}
const proxied = (caller) => eventually(caller.call, isProxied);
const backendOf = async (namespace) =>
  (await get('Ingress', namespace, 'web')).spec.rules[0].http.paths[0].backend.service.name;
const strangers = (caller) =>
  steadyLoad(1, () => sleep(30).then(() => caller.call('/', { localAddress: STRANGER })), 200_000);
const statusesOf = async (load) => [...new Set((await load.stop()).map(({ status }) => status))];

describe.concurrent('an app that worked before it was annotated', () => {
  for (const kind of ['Ingress', 'HTTPRoute', 'IngressRoute']) {
    test(`behind an ${kind}, it stays awake under traffic, sleeps without, and wakes`, async ({
      namespace,
      expect,
    }) => {
      const app = await workingApp(namespace);
      const caller = await expose(kind, app);
      const load = numberedLoad(caller, { callers: 2 });
      await app.annotate({ enabled: true });
      await proxied(caller);
      await sleep(15_000);
      expect(await load.verdict()).toMatchObject(FLAWLESS);
      const events = (await app.events()).join('\n');
      expect(events).not.toContain('Sleeping');
      expect(/clients go around Wakegate.*traffic-autowire: service/.test(events)).toBe(kind === 'IngressRoute');
      await app.asleep();
      expect(await caller.call()).toMatchObject({ status: 200, headers: { 'server-timing': expect.any(String) } });
    });
  }

  test('an allow-list on its Service holds, awake and asleep, and follows changes', async ({ namespace, expect }) => {
    const annotations = { ...(await allowList(namespace)), 'vendor.test/login': 'on', 'prometheus.io/scrape': 'true' };
    const app = await workingApp(namespace, { metadata: { annotations } });
    const caller = await expose('Ingress', app);
    const intruders = strangers(caller);
    const load = numberedLoad(caller, { callers: 1 });
    await app.annotate({ enabled: true });
    await proxied(caller);
    await sleep(3000);
    expect(await load.verdict()).toMatchObject(FLAWLESS);
    await app.asleep();
    expect([(await caller.call()).status, await statusesOf(intruders)]).toEqual([200, [403]]);

    await patch('Service', namespace, 'shop-wakegate', { metadata: { annotations: { 'mine.test/note': 'kept' } } });
    const [list] = Object.keys(annotations);
    await patch('Service', namespace, 'shop', {
      metadata: { annotations: { [list]: null, 'vendor.test/login': 'sso' } },
    });
    await eventually(
      () => caller.call('/', { localAddress: STRANGER }),
      ({ status }) => status === 200,
    );
    const theirs = Object.entries((await app.front()).metadata.annotations).filter(([key]) => !/^wakegate/.test(key));
    expect(Object.fromEntries(theirs)).toEqual({ 'mine.test/note': 'kept', 'vendor.test/login': 'sso' });
  });

  test('called by another pod, it stays awake, sleeps and wakes', async ({ namespace, expect }) => {
    const app = await workingApp(namespace);
    const [client] = await (await deployApp(namespace, BEFORE, { name: 'client' })).awake().then(({ pods }) => pods());
    const host = await app.ownIp();
    await app.annotate({ enabled: true });
    expect(await callFromPod(client, host, { times: 200, everyMs: 100 })).toEqual({ 200: 200 });
    expect((await app.events()).join()).not.toContain('Sleeping');
    await app.asleep();
    expect(await callFromPod(client, host)).toEqual({ 200: 1 });
  });

  test('probed by a cloud load balancer, it sleeps, and every probe is answered', async ({ namespace, expect }) => {
    const app = await workingApp(namespace);
    const caller = await expose('Ingress', app);
    const agents = ['ELB-HealthChecker/2.0', 'GoogleHC/1.0', 'kube-probe/1.37', 'Envoy/HC', 'Prometheus/3.5.0'];
    const probe = (id) => sleep(100).then(() => caller.call('/', { headers: { 'user-agent': agents[id % 5] } }));
    const probes = steadyLoad(1, probe, 200_000);
    await app.annotate({ enabled: true });
    await app.asleep();
    await sleep(3000);
    expect([await app.replicas(), await probes.failures()]).toEqual([0, []]);
    await app.annotate({ 'ignore-probes': false });
    await eventually(() => probe(0).then(app.replicas));
  });

  test('the net comes down once the app is busy and nothing uses it, and can be turned off', async ({
    namespace,
    expect,
  }) => {
    const { app, caller } = await sleeperBehindIngress(namespace);
    expect(await app.net()).toEqual((await wakegatePods('proxy')).map(({ ip }) => ip).sort());
    const load = numberedLoad(caller, { callers: 1 });
    await eventually(app.net, (addresses) => addresses.length === 0);
    await app.annotate({ 'safety-net': false });
    expect(await load.verdict()).toMatchObject(FLAWLESS);
    expect(await (await app.asleep()).net()).toEqual([]);
  });

  test('a DestinationRule has its route restored and the app kept awake, until it is taken over in place', async ({
    namespace,
    expect,
  }) => {
    const { app, caller } = await sleeperBehindIngress(namespace);
    await create('DestinationRule', namespace, 'rule', { spec: { host: `shop.${namespace}.svc.cluster.local` } });
    const load = numberedLoad(caller, { callers: 1 });
    await app.told(/kept awake: DestinationRule \S+ names the Service, so no route is rewired.*autowire: service/);
    await eventually(app.net, (addresses) => addresses.length === 0);
    expect([await backendOf(namespace), await load.verdict()]).toMatchObject(['shop', FLAWLESS]);
    await sleep(6000);
    expect(await app.status()).toMatchObject({ state: 'awake', reason: expect.stringContaining('DestinationRule') });
    await app.annotate({ 'traffic-autowire': 'service' });
    await app.asleep();
    expect((await caller.call()).status).toBe(200);
  });

  test('a route is pointed back when the front Service may not have the annotations', async ({ namespace, expect }) => {
    const root = '/apis/admissionregistration.k8s.io/v1/validatingadmissionpolic';
    const resourceRules = [{ apiGroups: [''], apiVersions: ['v1'], operations: ['UPDATE'], resources: ['services'] }];
    const expression = `request.namespace != '${namespace}' || request.name != 'shop-wakegate'`;
    const { app, caller } = await sleeperBehindIngress(namespace);
    const spec = { matchConstraints: { resourceRules }, validations: [{ expression, message: 'it is frozen' }] };
    await api('POST', `${root}ies`, { metadata: { name: namespace }, spec });
    const binding = { policyName: namespace, validationActions: ['Deny'] };
    await api('POST', `${root}ybindings`, { metadata: { name: namespace }, spec: binding });
    const touch = () => patch('Service', namespace, 'shop-wakegate', { metadata: { labels: { at: `${Date.now()}` } } });
    await eventually(() => touch().then(() => false, Boolean));
    await patch('Service', namespace, 'shop', { metadata: { annotations: await allowList(namespace) } });
    await app.told(/its front Service cannot be given its annotations: .*it is frozen/);
    await eventually(
      () => caller.call('/', { localAddress: STRANGER }),
      ({ status }) => status === 403,
    );
    expect([await backendOf(namespace), (await caller.call()).status]).toEqual(['shop', 200]);
  });

  for (const [index, verdict] of ['drop', 'reject with tcp reset'].entries()) {
    test(`no traffic goes through proxies that a firewall shuts out (${verdict})`, async ({ namespace, expect }) => {
      const port = 3100 + index;
      const container = { ...GRACEFUL.container, ports: [{ name: 'web', containerPort: port }] };
      const app = await workingApp(namespace, { env: { GRACEFUL: 1, PORT: port }, container });
      const caller = await expose('Ingress', app);
      const proxies = await wakegatePods('proxy');
      const nft = (rules) =>
        Promise.all(proxies.map(({ net }) => run('ip', ['netns', 'exec', net(), 'nft', '-f', '-'], rules)));
      const table = `table ip policy${index}`;
      const shut = () =>
        nft(`${table} {\n chain out {\n type filter hook output priority 0\n tcp dport ${port} ${verdict}\n }\n}\n`);
      await shut();
      const load = numberedLoad(caller, { callers: 1 });
      await app.annotate({ enabled: true });
      await app.told(
        /kept awake: the proxies cannot reach its ready pods on the port http.*a firewall shuts the proxies out/,
      );
      await sleep(8000);
      expect([await backendOf(namespace), await app.net(), await app.replicas()]).toEqual(['shop', [], 1]);
      await nft(`delete ${table}\n`);
      await proxied(caller);
      expect(await load.verdict()).toMatchObject(FLAWLESS);

      // A policy that comes later is found without a request.
      await app.annotate({ 'cooldown-period': '5m' });
      await shut();
      const [{ ip }] = await app.pods();
      await eventually(app.frontAddresses, (addresses) => addresses.join() === ip);
      await sleep(3000);
      expect((await caller.call()).status).toBe(200);
      await nft(`delete ${table}\n`);
    });
  }
});
