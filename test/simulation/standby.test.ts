import { expect } from 'vitest';
import { ApiError } from '../../src/kubernetes/api/client.js';
import { REDIS_PORT } from './fuzz.js';
import { scenario } from './scenario.js';
import { NAMESPACE, RESIZABLE } from './world/world.js';

const SHRINK = { 'cooldown-period': '10s', 'sleep-by': 'shrink' };
const [CONTAINER] = RESIZABLE.containers;

async function addInStandby(world, replicas = 1, settings = {}, options = {}) {
  world.addApp('shop', replicas, { ...SHRINK, ...settings }, { pod: RESIZABLE, ...options });
  await world.inStandby('shop');
  return world.podsOf('shop')[0].metadata;
}

const tracesOn = (world) =>
  world
    .podsOf('shop')
    .flatMap(({ metadata }) => Object.keys({ ...metadata.labels, ...metadata.annotations }))
    .filter((key) => key.includes('/'));

scenario('one pod of three stays and is shrunk, serves at once, and the rest come back', async (world) => {
  const { uid } = await addInStandby(world, 3);
  await world.run(3);
  expect(await world.call('shop')).toMatchObject({ status: 200, heldMs: 0 });
  await world.run(3);
  expect([world.cpuOf('shop'), tracesOn(world)]).toEqual([['500m', '500m', '500m'], []]);
  expect(world.podsOf('shop')[0].metadata.uid).toBe(uid);
  await world.inStandby('shop');
  await world.run(1);
  expect(
    world.events().filter((event) => /Standby: its pod is shrunk|leaving standby: a request/.test(event)),
  ).toHaveLength(3);
});

scenario('savings count the stopped pods, and of the shrunk one only its CPU', async (world) => {
  await addInStandby(world, 2);
  await world.run(2);
  const before = world.status('shop').cost;
  await world.run(360);
  const perHour = (key) => Math.round((world.status('shop').cost[key] - before[key]) * 1000) / 100;
  expect(['replicaHoursUsed', 'replicaHoursSaved', 'coreHoursSaved', 'gibHoursSaved'].map(perHour)).toEqual([
    1, 1, 0.99, 1,
  ]);
});

scenario('a standby outlasts new controllers and proxies, and stop-after keeps its clock', async (world) => {
  await addInStandby(world, 2, { 'stop-after': '2m' });
  const writes = world.writes.length;
  await world.run(30);
  for (const index of [0, 1]) world.startController(index);
  await world.run(20);
  world.startProxy(0);
  await world.run(50);
  expect(world.writes.slice(writes).filter(({ plural }) => ['pods', 'deployments'].includes(plural))).toEqual([]);
  expect(await world.asleep('shop')).toBeLessThan(25);
  expect([(await world.call('shop')).status, world.cpuOf('shop')]).toEqual([200, ['500m', '500m']]);
});

for (const [name, end] of Object.entries({
  'opts out': (world) => world.annotate('shop', { enabled: null, 'sleep-by': null }),
  'gets a minimum': (world) => world.annotate('shop', { 'min-replicas': 1 }),
  'is uninstalled': (world) => world.add('configmaps', 'wakegate-released', { namespace: 'wakegate', data: {} }),
  'is bypassed': (world) => world.proxies.forEach((proxy) => void world.kill(proxy)),
  'loses its Service while no controller runs': async (world) => {
    for (const controller of world.controllers) world.kill(controller);
    world.server.remove('services', NAMESPACE, 'shop');
    world.startController(0);
  },
})) {
  scenario(`no pod stays shrunk when the app ${name}`, async (world) => {
    await addInStandby(world, 2);
    await end(world);
    await world.run(30);
    expect([world.cpuOf('shop'), tracesOn(world)]).toEqual([['500m', '500m'], []]);
  });
}

scenario("the owner's new replica count ends a standby, and is the one that comes back", async (world) => {
  await addInStandby(world, 2);
  world.scale('shop', 4);
  await world.run(8);
  expect(world.cpuOf('shop')).toEqual(Array(4).fill('500m'));
  await world.inStandby('shop');
  await world.call('shop');
  await world.run(5);
  expect(world.replicas('shop')).toBe(4);
});

scenario('a pod with no room to grow is replaced under load, once its last request has ended', async (world) => {
  const { uid } = await addInStandby(world);
  world.kubernetes.crowded.add(uid);
  const long = world.send('shop-wakegate', { takesMs: 20_000 });
  const results = [];
  const old = () => world.podsOf('shop').find(({ metadata }) => metadata.uid === uid);
  for (let count = 0; count < 150; count++) {
    results.push(world.send('shop-wakegate', { takesMs: 400 }));
    await world.run(0.2);
    if (long.status === undefined) expect(old().metadata.deletionTimestamp).toBeUndefined();
  }
  await world.run(1);
  expect([old(), world.cpuOf('shop'), world.replicas('shop')]).toEqual([undefined, ['500m'], 1]);
  expect(results.filter(({ status, heldMs }) => status !== 200 || heldMs > 0)).toEqual([]);
  await world.emitted(/Warning NoRoomToGrow: .*no cpu\. It keeps serving until a full-size pod/);
  expect(world.status('shop').problem).toBeUndefined();
});

scenario('a pod that must run alone keeps serving without room, and grows when there is some', async (world) => {
  const { uid } = await addInStandby(world, 1, { 'cooldown-period': '1m' }, { strategy: { type: 'Recreate' } });
  world.kubernetes.crowded.add(uid);
  await world.call('shop');
  await world.run(20);
  expect([world.replicas('shop'), (await world.call('shop')).status]).toEqual([1, 200]);
  expect(world.status('shop').problem).toMatch(/no room to grow back.*until its node has room/);
  world.kubernetes.makeRoom(NAMESPACE);
  await world.run(2);
  expect([world.status('shop').problem, tracesOn(world)]).toEqual([undefined, []]);
});

scenario(
  'a quota that refuses the growth is named, and holds up neither requests nor the other pods',
  async (world) => {
    const { uid } = await addInStandby(world, 2, { 'cooldown-period': '1m' });
    world.server.admit = ({ object, by }) => {
      if (object.metadata.uid === uid && by.role) throw new ApiError(403, 'exceeded quota');
    };
    await world.call('shop');
    await world.emitted(/cannot grow its pod back, which keeps serving: exceeded quota/);
    await world.run(3);
    expect(world.cpuOf('shop')).toEqual(['10m', '500m']);
    world.server.admit = () => {};
    await world.run(12);
    expect([world.cpuOf('shop'), world.status('shop').problem]).toEqual([['500m', '500m'], undefined]);
  },
);

scenario('a cache that would lose its data at zero still goes to standby, and no further', async (world) => {
  world.addDeployment('shop', 1, { pod: { containers: [{ ...CONTAINER, image: 'redis:7' }] } });
  world.addService('shop', { ...SHRINK, 'stop-after': '30s' }, { port: REDIS_PORT });
  await world.inStandby('shop');
  await world.run(60);
  expect(world.status('shop')).toMatchObject({ state: 'standby', blockers: [{ reason: 'NoPersistentVolume' }] });
});

const target = { kind: 'Deployment', name: 'shop' };
const CPU_METRIC = { type: 'Resource', resource: { name: 'cpu', target: { type: 'Utilization' } } };
for (const [name, reason, container, prepare] of [
  [
    'a resize policy',
    'ResizeRestartsContainer',
    { resizePolicy: [{ resourceName: 'cpu', restartPolicy: 'RestartContainer' }] },
  ],
  ['a small request', 'NothingToShrink', { resources: { requests: { cpu: '5m' } } }],
  [
    'an HPA',
    'AutoscalerUsesRequests',
    {},
    (world) =>
      world.add('horizontalpodautoscalers', 'shop', { spec: { scaleTargetRef: target, metrics: [CPU_METRIC] } }),
  ],
  [
    'a VPA',
    'AutoscalerUsesRequests',
    {},
    (world) =>
      world.add('verticalpodautoscalers', 'shop', { group: 'autoscaling.k8s.io', spec: { targetRef: target } }),
  ],
  [
    'a LimitRange',
    'ResizeRefused',
    {},
    (world) => {
      world.server.admit = ({ plural, by }) => {
        if (plural === 'pods' && by.role) throw new ApiError(403, 'minimum cpu usage per Container is 100m');
      };
    },
  ],
]) {
  scenario(`${name} keeps the app awake at full size, with the reason`, async (world) => {
    await prepare?.(world);
    world.addApp('shop', 2, SHRINK, { pod: { containers: [{ ...CONTAINER, ...container }] } });
    await world.emitted(new RegExp(`Warning ${reason}: kept awake`));
    await world.run(60);
    expect([world.replicas('shop'), tracesOn(world), world.status('shop').blockers]).toMatchObject([
      2,
      [],
      [{ reason }],
    ]);
  });
}
