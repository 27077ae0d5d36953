import { afterAll, beforeAll, describe } from 'vitest';
import { sleep, steadyLoad } from '../support/client.js';
import { deployApp, GRACEFUL, isProxied } from './support/apps.js';
import { create, eventually, get, healthy, restart, wakegatePods } from './support/cluster.js';
import { reinstall } from './support/install.js';
import { openSession, sicken } from './support/sessions.js';
import { test } from './support/test.js';
import { expose, hostOf, ROUTES, served, startTraefik, through } from './support/traefik.js';

beforeAll(async () => {
  await reinstall(
    'controller.podDeletionCost=true',
    'proxy.trustedProxies={10.244.0.1}',
    'proxy.shutdownDelaySeconds=6',
  );
  return startTraefik();
});

afterAll(() => reinstall());

const readyPods = (app, count) =>
  eventually(app.pods, (pods) => pods.filter(({ isReady }) => isReady).length === count);
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

async function wired(app) {
  const caller = await expose('Ingress', await app.awake());
  await eventually(caller.call, isProxied);
  return caller;
}

test('sessions hold through Traefik and two proxies, through scaling out, and through new proxies', async ({
  namespace,
  otherNamespace,
  expect,
}) => {
  const sticky = { annotations: { 'traefik.ingress.kubernetes.io/service.sticky.cookie': 'true' } };
  const byCookie = await deployApp(namespace, { 'min-replicas': 2 }, { replicas: 2, metadata: sticky });
  const byHeader = await deployApp(
    otherNamespace,
    { 'min-replicas': 2, affinity: 'header:X-Session' },
    { replicas: 2 },
  );
  const [toCookie, toHeader] = await Promise.all([byCookie, byHeader].map(wired));
  const sessions = [
    ...(await times(12, () => openSession(toCookie))),
    ...(await times(12, () => openSession(toHeader, { path: '/?issue' }))),
    ...(await times(24, (index) => openSession(toHeader, { headers: { 'x-session': `mine${index}` } }))),
  ];
  expect(new Set(sessions.map(({ home }) => home)).size).toBe(4);
  const strayed = async () => {
    const hosts = [];
    for (const session of sessions)
      for (let visits = 0; visits < 2; visits++) hosts.push([session.home, await session.visit()]);
    return hosts.filter(([home, host]) => home !== host);
  };
  expect(await strayed()).toEqual([]);
  for (const proxy of await wakegatePods('proxy'))
    expect(await proxy.admin('/metrics')).toContain(`wakegate_requests_total{namespace="${otherNamespace}"`);

  await Promise.all(
    [byCookie, byHeader].map((app) => app.annotate({ 'min-replicas': 4 }).then(() => readyPods(app, 4))),
  );
  expect(await strayed()).toEqual([]);
  await restart('wakegate', 'wakegate-proxy');
  await healthy();
  expect(await strayed()).toEqual([]);
});

describe.concurrent('replicas', () => {
  test('a pod that closes connections fails no GET, and is named in status, an Event and a metric', async ({
    namespace,
    expect,
  }) => {
    const app = await deployApp(namespace, {}, { replicas: 3 });
    const caller = await wired(app);
    const [{ name }] = await readyPods(app, 3);
    await sicken((await app.pods())[0], 'closes');
    const load = steadyLoad(2, () => caller.call('/?ms=10'), 100_000);
    await app.told(new RegExp(`Warning Problem: the pod ${name} is ejected: it keeps closing connections`));
    await eventually(app.status, ({ leftOut, replicas }) => leftOut?.[0].replica === name && replicas.ready === 2);
    const metrics = await Promise.all((await wakegatePods('proxy')).map((proxy) => proxy.admin('/metrics')));
    expect(metrics.join()).toContain(
      `wakegate_replica_left_out{namespace="${namespace}",app="shop",replica="${name}"} 1`,
    );
    await sicken((await app.pods())[0], 'not');
    await eventually(app.status, ({ leftOut }) => !leftOut);
    expect(await load.failures()).toEqual([]);
  });

  test('scaling down spares the pod that has a stream open', async ({ namespace, expect }) => {
    const settings = {
      'min-replicas': 3,
      'max-replicas': 3,
      affinity: 'cookie',
      window: '1s',
      'scale-down-delay': '1s',
    };
    const app = await (await deployApp(namespace, settings, GRACEFUL)).fronted();
    const [oldest] = await app
      .awake()
      .then(() => readyPods(app, 3))
      .then((pods) => pods.toSorted((a, b) => a.pid() - b.pid()));
    // Left to itself the ReplicaSet would keep the oldest.
    const session = await eventually(
      () => openSession(app),
      ({ home }) => home !== oldest.name,
    );
    const stream = session.visit('/?ms=20000');
    await sleep(500);
    await app.annotate({ 'min-replicas': 1 });
    expect((await readyPods(app, 1)).filter(({ isReady }) => isReady).map(({ name }) => name)).toEqual([session.home]);
    expect(await stream).toBe(session.home);
  });

  test("an IngressRoute's sticky cookie keeps its effect in place", async ({ namespace, expect }) => {
    const app = await (await deployApp(namespace, { 'traffic-autowire': 'service' }, { replicas: 3 })).awake();
    const spec = ROUTES.IngressRoute(hostOf('IngressRoute', namespace), 'shop');
    spec.routes[0].services[0].sticky = { cookie: { name: 'sticky' } };
    await create('IngressRoute', namespace, 'web', { spec });
    const caller = await served(through('IngressRoute', app));
    await eventually(
      () => get('Service', namespace, 'shop'),
      (service) => service.spec.selector['wakegate.dev/intercepted'],
    );
    await eventually(
      () => times(10, () => caller.call()),
      (answers) => answers.every(isProxied),
    );
    const session = await openSession(caller);
    expect(new Set(await times(20, () => session.visit()))).toEqual(new Set([session.home]));
  });
});
