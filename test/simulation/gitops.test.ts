import { expect } from 'vitest';
import { namespaceDefaults } from '../../src/settings/namespace-defaults.js';
import { DATABASE, REDIS_PORT } from './fuzz.js';
import { routeOf } from './owners.js';
import { scenario } from './scenario.js';
import { KEY, RULES } from './world/gitops.js';
import { NAMESPACE } from './world/world.js';

const QUICK = { 'cooldown-period': '10s' };
const [SELECTOR_RULE, REPLICAS_RULE] = Object.keys(RULES);
const ADVICE = new RegExp(`${SELECTOR_RULE}: "jsonPointers: .*intercepted\\]" and ${REPLICAS_RULE}: "managedFields`);
const warningsIn = (world) => world.events().filter((event) => event.startsWith('Warning'));
const routeWrites = (world) => world.writes.filter(({ plural }) => plural === 'ingresses');
const causesOf = (world) => world.status('shop').blockers?.map(({ reason, cause }) => cause ?? reason);
const APPLY = [
  ['client-side', false],
  ['server-side', true],
];

async function deploy(world, { replicas = 2, ...options }, settings = QUICK, route = routeOf('shop')) {
  world.addDeployment('shop', replicas);
  await world.run(0.1);
  world.addService('shop', settings);
  await world.add('ingresses', 'shop', route);
  return world.manage(['shop'], { selfHeal: true, ...options });
}

async function visit(world) {
  const result = world.sendByRoute('shop');
  await world.until(() => result.status);
  return result.status;
}

for (const [apply, isServerSide] of APPLY) {
  scenario(
    `under ${apply} apply, a preview that nobody has annotated sleeps, stays in sync and takes pushes`,
    async (world) => {
      world.configureArgoCd();
      const plain = { enabled: null, 'cooldown-period': null };
      world.addApp('shop', 2, plain);
      world.addApp('api', 1, plain);
      world.addDeployment('worker', 1);
      world.addDeployment('db', 1, DATABASE);
      world.addService('db', plain, { port: REDIS_PORT });
      await world.add('ingresses', 'shop', routeOf('shop'));
      const application = world.manage(['shop', 'api', 'worker', 'db'], { isServerSide, selfHeal: true });
      for (let pushes = 0; pushes < 4; pushes++) {
        await world.asleep('db').then(() => world.run(20));
        expect([world.replicas('shop'), application.outOfSync, application.syncs]).toEqual([0, [], pushes + 1]);
        expect([await visit(world), world.replicas('shop')]).toEqual([200, 2]);
        for (let calls = 0; calls < 20; calls++) await world.run(0.5).then(() => world.send('api'));
        await world.asleep('db');
        world.deploy('api');
      }
      expect([routeWrites(world), warningsIn(world)]).toEqual([[], []]);
    },
    {
      namespaceDefaults: namespaceDefaults.parse(
        JSON.stringify([{ names: ['n*'], settings: { enabled: true, ...QUICK } }]),
      ),
    },
  );

  scenario(
    `under ${apply} apply and with no rule, the app stays awake until the rules of the Event are added`,
    async (world) => {
      world.configureArgoCd({});
      await deploy(world, { isServerSide });
      await world
        .run(30)
        .then(() => world.emitted(ADVICE))
        .then(() => world.run(30));
      const writes = world.writes.length;
      await world.run(120);
      expect([world.replicas('shop'), world.writes.length - writes, routeWrites(world)]).toEqual([2, 0, []]);
      world.configureArgoCd();
      await world.asleep('shop').then(() => world.run(120));
      expect([world.replicas('shop'), world.isTakenOver('shop')]).toEqual([0, true]);
    },
  );
}

scenario('where argocd-cm cannot be read, the third undone sleep keeps the app awake', async (world) => {
  await deploy(world, {});
  await world.run(200).then(() => world.emitted(ADVICE));
  expect(world.events().filter((event) => event.startsWith('Normal Sleeping'))).toHaveLength(3);
});

scenario('Wakegate is the manager of replicas during a sleep, and gives the field up after a wake', async (world) => {
  world.configureArgoCd();
  await deploy(world, {});
  const isManager = () =>
    world.server
      .get('deployments', NAMESPACE, 'shop')
      .metadata.managedFields.some(({ manager }) => manager === 'wakegate');
  await world.asleep('shop').then(() => world.run(5));
  expect(isManager()).toBe(true);
  await visit(world);
  expect(isManager()).toBe(false);
});

scenario('Argo CD does not undo a scale-out that comes after Wakegate has given replicas up', async (world) => {
  world.configureArgoCd();
  const application = await deploy(world, { replicas: 1 }, { ...QUICK, 'target-value': 1, 'max-replicas': 4 });
  await world.asleep('shop').then(() => world.run(5));
  await visit(world);
  const { syncs } = application;
  for (let sent = 0; sent < 4; sent++) world.sendByRoute('shop', { takesMs: 30_000 });
  await world.run(20);
  expect([world.replicas('shop'), application.syncs]).toEqual([4, syncs]);
});

for (const [field, mode] of [
  ['route', 'ingress'],
  ['selector', 'service'],
]) {
  scenario(`one sync that resets a ${field} is a deploy, and no fight`, async (world) => {
    const application = await deploy(
      world,
      { isServerSide: true, selfHeal: false },
      { ...QUICK, 'traffic-autowire': mode },
    );
    await world.asleep('shop');
    application.sync();
    await world.run(1);
    expect(await world.asleep('shop')).toBeLessThan(30);
    expect([warningsIn(world), application.outOfSync.length]).toEqual([[], 2]);
  });
}

scenario('a pause after reverts outlasts both controllers', async (world) => {
  await deploy(world, {}, { 'cooldown-period': '1h', 'traffic-autowire': 'ingress' });
  await world.emitted(/reverts it/);
  await world.run(5);
  const writes = routeWrites(world).length;
  for (const index of [0, 1]) world.startController(index);
  await world.run(120);
  expect([routeWrites(world).length, causesOf(world)]).toEqual([writes, ['EditReverted']]);
});

scenario('under Flux, the Service is taken over again after each apply', async (world) => {
  const application = await deploy(world, { tool: 'Flux', isServerSide: true, selfHeal: false });
  for (let intervals = 0; intervals < 2; intervals++) {
    await world.run(30);
    expect([world.isTakenOver('shop'), world.replicas('shop')]).toEqual([true, 0]);
    world.clock.after(
      0,
      () => world.server.patch('services', NAMESPACE, 'shop', { spec: { selector: { [KEY]: null } } }, 'owner'),
      null,
    );
  }
  expect([routeWrites(world), warningsIn(world), application.syncs]).toEqual([[], [], 1]);
});

scenario('a route that names the front Service in Git needs no takeover', async (world) => {
  world.configureArgoCd();
  world.addApp('shop', 1, QUICK);
  await world.run(3);
  await deploy(world, {}, QUICK, routeOf('shop-wakegate'));
  await world.asleep('shop');
  expect([world.isTakenOver('shop'), await visit(world), routeWrites(world)]).toEqual([false, 200, []]);
});

const TO_APP = { to: [{ podSelector: { matchLabels: { app: 'shop' } } }] };
const TO_PROXIES = { to: [{ namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'wakegate' } } }] };
for (const [what, forbid, allow, why] of [
  [
    'a NetworkPolicy keeps a client from the proxies',
    (world) =>
      world.add('networkpolicies', 'egress', { spec: { podSelector: {}, policyTypes: ['Egress'], egress: [TO_APP] } }),
    (world) =>
      world.add('networkpolicies', 'more', {
        spec: { podSelector: {}, policyTypes: ['Egress'], egress: [TO_PROXIES] },
      }),
    /but the NetworkPolicy egress keeps some of the app's clients from the proxies/,
  ],
  [
    'its ingress controller would misread the endpoints',
    (world) =>
      world.server.put('ingressclasses', {
        metadata: { name: 'edge' },
        spec: { controller: 'nginx.org/ingress-controller' },
      }),
    (world) => world.edit('ingresses', 'shop', { metadata: { annotations: { 'nginx.org/use-cluster-ip': 'true' } } }),
    /In Git, name the Service shop-wakegate there.*F5 NGINX ignores/,
  ],
]) {
  scenario(`Wakegate chooses no takeover, and edits nothing, while ${what}`, async (world) => {
    world.configureArgoCd();
    await forbid(world);
    await deploy(world, {}, QUICK, { spec: { ...routeOf('shop').spec, ingressClassName: 'edge' } });
    await world.emitted(why).then(() => world.run(40));
    expect([world.replicas('shop'), world.isTakenOver('shop'), causesOf(world)]).toEqual([
      2,
      false,
      ['TakeoverUnsafe'],
    ]);
    await allow(world);
    await world.asleep('shop');
    expect([world.isTakenOver('shop'), routeWrites(world)]).toEqual([true, []]);
  });
}

for (const hasSlept of [true, false]) {
  const outcome = hasSlept
    ? 'slept under an earlier release keeps its rewired route'
    : 'an earlier release gave up on is taken over';
  scenario(`an app that ${outcome}`, async (world) => {
    world.configureArgoCd();
    world.addApp('shop', 1, QUICK);
    await world.add('ingresses', 'shop', routeOf('shop'));
    await world.asleep('shop');
    for (const controller of world.controllers) world.kill(controller);
    const { data } = world.server.get('configmaps', 'wakegate', 'app.n.shop');
    const app = JSON.stringify({ ...JSON.parse(data.app), mode: undefined, obstacles: hasSlept ? [] : ['reverted'] });
    world.server.patch('configmaps', 'wakegate', 'app.n.shop', { data: { app } });
    const application = world.manage(['shop'], {});
    world.startController(0);
    await world.run(30).then(() => world.asleep('shop'));
    application.sync();
    await world.run(5).then(() => world.asleep('shop'));
    const { name } = world.server.get('ingresses', NAMESPACE, 'shop').spec.defaultBackend.service;
    expect([name, world.isTakenOver('shop')]).toEqual(hasSlept ? ['shop-wakegate', false] : ['shop', true]);
  });
}

scenario(
  "a database of CloudNativePG's stays up under Argo CD, until its manifest has a sync wake it",
  async (world) => {
    await world.addPostgres('pg');
    const annotate = (annotations) => world.edit('clusters', 'pg', { metadata: { annotations } });
    annotate({ 'argocd.argoproj.io/tracking-id': 'app' });
    world.addApp('shop', 1, { ...QUICK, 'wake-with': 'cluster/pg' });
    await world.emitted(/Warning SyncWouldHang: .*cnpg.io\/hibernation: "off"/);
    await world.run(30);
    expect(world.isSuspended('clusters', 'pg')).toBe(false);
    annotate({ 'cnpg.io/hibernation': 'off' });
    await world.until(() => world.isSuspended('clusters', 'pg'));
  },
);
