import { expect } from 'vitest';
import { ApiError } from '../../src/kubernetes/api/client.js';
import { commandInCluster } from '../../src/kubernetes/commands.js';
import { DATABASE, REDIS_PORT } from './fuzz.js';
import { routeOf } from './owners.js';
import { failuresOf, scenario } from './scenario.js';
import { SimulatedClient } from './world/api-client.js';
import { KEY } from './world/gitops.js';
import { annotationsOf, NAMESPACE, RESIZABLE } from './world/world.js';

// What an owner has written or chosen is never lost.

const SHOP = { namespace: NAMESPACE, name: 'shop' };
const QUICK = { 'cooldown-period': '5s' };
const TAKEOVER = { ...QUICK, 'traffic-autowire': 'service' };
const service = (world, name = 'shop') => world.server.get('services', NAMESPACE, name);
const takenOver = (world, name = 'shop') => world.until(() => world.isTakenOver(name));
const routed = (world) => world.server.get('ingresses', NAMESPACE, 'shop').spec.defaultBackend.service.name;
const uninstall = (world) =>
  world.server.put('configmaps', { metadata: { namespace: 'wakegate', name: 'wakegate-released' }, data: {} }, 'owner');

const failuresDuring = (world, seconds, name = 'shop') =>
  failuresOf(
    world,
    () => world.send(name),
    () => world.run(seconds),
  );

scenario('a backend-service that is mistyped and then removed leaves the selector where it is', async (world) => {
  world.addApp('shop', 1, TAKEOVER);
  await takenOver(world);
  world.annotate('shop', { 'backend-service': 'typo' });
  await world.emitted(/backend-service: it is for a Service without a selector/);
  world.annotate('shop', { 'backend-service': null });
  await world.run(5);
  expect(service(world).spec.selector).toEqual({ app: 'shop', [KEY]: 'true' });
  world.annotate('shop', { enabled: null });
  await world.run(20);
  expect([service(world).spec.selector, world.send('shop').status]).toEqual([{ app: 'shop' }, 200]);
});

scenario(
  'a Service that an earlier release took over is migrated in one write, with no lost request',
  async (world) => {
    world.addApp('shop', 1, { 'traffic-autowire': 'service' });
    await takenOver(world).then(() => world.run(2));
    const annotations = { 'wakegate.dev/selector': '{"version":1,"selector":{"app":"shop"}}' };
    world.server.patch('services', NAMESPACE, 'shop', { metadata: { annotations }, spec: { selector: null } }, 'owner');
    world.server.remove('endpointslices', NAMESPACE, 'shop-k8s');
    const before = world.writes.length;
    expect(await failuresDuring(world, 10)).toEqual([]);
    const writes = world.writes.slice(before).filter(({ plural }) => plural === 'services');
    expect(writes.map(({ object }) => object.spec.selector)).toEqual([{ app: 'shop', [KEY]: 'true' }]);
    expect(service(world).metadata.annotations).not.toHaveProperty(['wakegate.dev/selector']);
  },
);

scenario('a port that goes straight to the pods has its endpoints before the key is added', async (world) => {
  const ports = [
    { name: 'metrics', port: 81 },
    { name: 'http', port: 80 },
  ];
  world.addDeployment('shop', 1);
  await world.run(3);
  world.addService('shop', { 'traffic-autowire': 'service', port: 'http', 'cooldown-period': '1h' }, { ports });
  await world.run(0.1);
  expect([await failuresDuring(world, 15), world.isTakenOver('shop')]).toEqual([[], true]);
});

scenario('a Job that connects while Argo CD has undone a takeover keeps the database awake', async (world) => {
  world.addDeployment('db', 1, DATABASE);
  world.addService('db', { ...TAKEOVER, 'cooldown-period': '20s' }, { port: REDIS_PORT });
  world.configureArgoCd();
  const application = world.manage(['db'], { isServerSide: true, selfHeal: true });
  await takenOver(world, 'db');
  application.sync();
  world.kubernetes.addPod(NAMESPACE, 'migrate', { labels: { a: 'b' }, owner: 'Job', spec: { restartPolicy: 'Never' } });
  await takenOver(world, 'db').then(() => world.emitted(/JobRunning/));
  await world.run(60);
  expect(world.replicas('db')).toBe(1);
  world.server.remove('pods', NAMESPACE, 'migrate');
  // The proxies would see this one's connections.
  world.kubernetes.addPod(NAMESPACE, 'later', { labels: { a: 'b' }, owner: 'Job', spec: { restartPolicy: 'Never' } });
  await world.asleep('db');
});

for (const isReverted of [true, false]) {
  const when = isReverted ? 'after a revert' : 'while it was rewired';
  scenario(`a route that its owner pointed at the front Service ${when} works after a detach`, async (world) => {
    world.addApp('shop', 1, { 'traffic-autowire': 'ingress' });
    await world.add('ingresses', 'shop', routeOf('shop'));
    const application = world.manage(['shop'], { selfHeal: isReverted });
    if (isReverted) await world.run(30).then(() => world.emitted(/reverts it/));
    else await world.until(() => routed(world) === 'shop-wakegate');
    world.edit('ingresses', 'shop', routeOf('shop-wakegate'));
    await world.run(5);
    world.annotate('shop', { enabled: null });
    await world.run(30);
    expect(routed(world)).toBe(isReverted ? 'shop-wakegate' : 'shop');
    application.sync();
    expect(world.sendByRoute('shop')).toMatchObject({ service: 'shop-wakegate', status: 200 });
  });
}

scenario('a front Service that a detach has kept is taken over again, with no lost request', async (world) => {
  world.addApp('shop', 1, { 'cooldown-period': '1h' });
  await world.run(5);
  await world.add('ingresses', 'shop', routeOf('shop-wakegate'));
  world.annotate('shop', { enabled: null });
  expect(await failuresDuring(world, 15, 'shop-wakegate')).toEqual([]);
  world.annotate('shop', { enabled: true });
  expect(await failuresDuring(world, 15, 'shop-wakegate')).toEqual([]);
  expect(world.kubeProxy.endpointsOf('shop-wakegate').map(([ip]) => ip)).toEqual(world.proxies.map(({ ip }) => ip));
});

scenario('a takeover keeps a hand-written EndpointSlice, and says what that means', async (world) => {
  const labels = { 'kubernetes.io/service-name': 'shop', 'endpointslice.kubernetes.io/managed-by': 'staff' };
  const listing = (address) =>
    world.add('endpointslices', 'legacy', {
      metadata: { labels },
      addressType: 'IPv4',
      ports: [{ name: 'http', port: 80 }],
      endpoints: [{ addresses: [address], conditions: { ready: true } }],
    });
  await listing('192.0.2.1');
  world.addApp('shop', 1, TAKEOVER);
  await world.emitted(
    /Warning Problem: the EndpointSlice legacy is not Wakegate's, and is kept. Its endpoints get a share/,
  );
  await world.asleep('shop');
  await world.call('shop');
  await listing(world.podsOf('shop')[0].status.podIP);
  await world.run(60);
  expect(world.status('shop').blockers).toMatchObject([
    { cause: 'OtherPath', message: expect.stringContaining('lists a pod of the app') },
  ]);
  expect([world.replicas('shop'), world.slicesOf(NAMESPACE, 'shop').map(({ metadata }) => metadata.name)]).toEqual([
    1,
    expect.arrayContaining(['legacy']),
  ]);
});

const SHRINK = { 'sleep-by': 'shrink' };
for (const [what, settings, prepare, count] of [
  ['that its owner has scaled to 0 stays there', { 'cooldown-period': '1h' }, (world) => world.scale('blue', 0), 0],
  [
    'that its owner has scaled down keeps that count',
    { 'cooldown-period': '1h' },
    (world) => world.scale('blue', 1),
    1,
  ],
  ['that sleeps gets its count back', QUICK, (world) => world.asleep('blue'), 3],
  [
    'in standby gets its count back',
    { ...QUICK, ...SHRINK },
    (world) => world.until(() => world.cpuOf('blue').join() === '10m'),
    3,
  ],
  [
    'that its owner has scaled to 0 from standby stays there',
    { ...QUICK, ...SHRINK },
    (world) => world.until(() => world.cpuOf('blue').join() === '10m').then(() => world.scale('blue', 0)),
    0,
  ],
]) {
  scenario(`after a switch to green, a blue ${what}`, async (world) => {
    for (const colour of ['blue', 'green']) world.addDeployment(colour, 3, { pod: RESIZABLE });
    world.addService('shop', settings, { app: 'blue' });
    await world.run(4);
    await prepare(world);
    await world.run(3);
    world.edit('services', 'shop', { spec: { selector: { app: 'green' } } });
    await world.run(20);
    expect([world.replicas('blue'), world.cpuOf('blue')]).toEqual([count, Array(count).fill('500m')]);
    expect([(await world.call('shop')).status, world.replicas('blue')]).toEqual([200, count]);
  });
}

for (const gapSeconds of [0, 20]) {
  scenario(
    `nothing is woken while a sleeping Application is deleted, with ${gapSeconds} s between objects`,
    async (world) => {
      world.server.patch('namespaces', undefined, NAMESPACE, {
        metadata: { annotations: annotationsOf({ enabled: true, ...QUICK }) },
      });
      const unmarked = { enabled: null, 'cooldown-period': null };
      for (const name of ['shop', 'api']) world.addApp(name, 2, unmarked);
      world.addDeployment('worker', 2);
      world.addDeployment('db', 1, DATABASE);
      world.addService('db', unmarked, { port: REDIS_PORT });
      await world.asleep('db');
      const before = world.writes.length;
      const objects = [
        'services/shop',
        'services/api',
        'deployments/shop',
        'deployments/api',
        'deployments/worker',
        'services/db',
        'deployments/db',
      ];
      for (const [plural, name] of objects.map((one) => one.split('/'))) {
        world.server.patch(plural, NAMESPACE, name, { metadata: { deletionTimestamp: '2026' } }, 'owner');
        await world.run(0.5);
        world.server.remove(plural, NAMESPACE, name, 'owner');
        await world.run(gapSeconds);
      }
      await world.run(60);
      expect(world.writes.slice(before).filter(({ plural }) => plural === 'deployments')).toEqual([]);
      expect(world.server.list('configmaps').filter(({ data }) => data.app)).toEqual([]);
    },
  );
}

scenario('a workload whose Service alone is deleted gets its count back', async (world) => {
  world.addApp('shop', 2, QUICK);
  await world.asleep('shop');
  world.server.remove('services', NAMESPACE, 'shop', 'owner');
  expect(await world.until(() => world.replicas('shop') === 2)).toBeLessThan(35);
});

scenario('and at once if its Service is replaced by one that has not opted in', async (world) => {
  world.addApp('shop', 2, QUICK);
  await world.asleep('shop');
  world.server.remove('services', NAMESPACE, 'shop', 'owner');
  await world.run(1);
  world.addService('shop', { enabled: null, 'cooldown-period': null });
  expect(await world.until(() => world.replicas('shop') === 2)).toBeLessThan(2);
});

for (const [by, wake] of [
  ['a request', (world) => world.send('shop-wakegate')],
  ['a deploy', (world) => world.deploy('shop')],
  ['an uninstall', uninstall],
  ['the command', (world) => void commandInCluster(new SimulatedClient(world, 'owner'), 'wake', SHOP)],
]) {
  scenario(`a Deployment with a persistent claim that ${by} wakes waits for its old pod`, async (world) => {
    const pod = { ...DATABASE.pod, containers: [{ ...DATABASE.pod.containers[0], image: 'shop' }] };
    const strategy = { rollingUpdate: { maxSurge: 0 } };
    world.addApp('shop', 1, QUICK, { pod, strategy, behaviour: { stopMs: 20_000 } });
    await world.until(() => world.podsOf('shop')[0]?.metadata.deletionTimestamp);
    await world.run(1);
    wake(world);
    expect(await world.until(() => world.replicas('shop') === 1)).toSatisfy((seconds) => seconds > 18 && seconds < 23);
  });
}

scenario('a Job that starts while a sleep is held up is found by a new inspection', async (world) => {
  world.addDeployment('db', 1, DATABASE);
  world.addService('db', QUICK, { port: REDIS_PORT });
  let isRefusing = true;
  let refusals = 0;
  world.server.admit = ({ object }) => {
    if (isRefusing && object.data?.sleep?.includes('"tracksZero"') && ++refusals)
      throw new ApiError(500, 'etcd is full');
  };
  await world.until(() => refusals > 0).then(() => world.run(20));
  world.kubernetes.addPod(NAMESPACE, 'migrate', { labels: { a: 'b' }, owner: 'Job', spec: { restartPolicy: 'Never' } });
  await world.run(5);
  isRefusing = false;
  await world.run(60);
  expect(world.replicas('db')).toBe(1);
});
