import { expect } from 'vitest';
import { ApiError } from '../../src/kubernetes/api/client.js';
import { DATABASE, REDIS_PORT } from './fuzz.js';
import { scenario } from './scenario.js';
import { annotationsOf, NAMESPACE } from './world/world.js';

const blockersOf = (status) => status.blockers?.map(({ reason }) => reason) ?? [];
const killControllers = (world) => {
  for (const controller of world.controllers) world.kill(controller);
};
const replaceControllers = (world) => {
  for (const index of [0, 1]) world.startController(index);
};
const marksIn = (writes) =>
  new Set(writes.flatMap(({ object }) => JSON.parse(object.data?.sleep ?? '{}').drain?.id ?? []));

scenario('an app sleeps after one handshake, wakes to its count, and keeps that when it opts out', async (world) => {
  world.addApp('shop', 3);
  await world.asleep('shop');
  expect(marksIn(world.writes).size).toBe(1);
  expect([(await world.call('shop')).status, world.replicas('shop')]).toEqual([200, 3]);
  await world.asleep('shop');
  world.annotate('shop', { enabled: null });
  await world.run(20);
  expect([world.replicas('shop'), world.server.list('services', NAMESPACE).length]).toEqual([3, 1]);
});

scenario(
  'a rollout whose new pods crash keeps the old ones awake, with a Warning, until it is mended',
  async (world) => {
    world.addApp('shop', 2);
    await world.run(10);
    world.deploy('shop', { isBroken: true });
    await world.run(200);
    expect([world.replicas('shop'), blockersOf(world.status('shop'))]).toEqual([2, ['RolloutUnfinished']]);
    expect(world.events().filter((event) => event.startsWith('Warning RolloutUnfinished'))).toHaveLength(1);
    expect(await world.call('shop')).toMatchObject({ status: 200, heldMs: 0 });
    world.deploy('shop');
    await world.asleep('shop');
  },
);

scenario('a deploy wakes a sleeping app once, unless wake-on-deploy is off', async (world) => {
  world.addApp('shop', 2);
  world.addApp('quiet', 1, { 'wake-on-deploy': false });
  await world.asleep('shop').then(() => world.asleep('quiet'));
  for (const name of ['shop', 'quiet']) world.deploy(name);
  await world.run(3);
  expect([world.replicas('shop'), world.replicas('quiet')]).toEqual([2, 0]);
  await world.asleep('shop');
  replaceControllers(world);
  await world.run(60);
  expect(world.events().filter((event) => event.includes('Waking'))).toHaveLength(1);
});

scenario('a deploy while no controller runs is noticed by the next', async (world) => {
  world.addApp('shop');
  await world.asleep('shop');
  killControllers(world);
  world.deploy('shop');
  replaceControllers(world);
  expect(await world.until(() => world.replicas('shop') === 1)).toBeLessThan(15);
});

scenario('an app that starts for longer than its cooldown gets ready, and its cooldown begins then', async (world) => {
  world.addApp('shop', 0, {}, { behaviour: { bootMs: 60_000 } });
  await world.run(10);
  expect((await world.call('shop', { patienceMs: 15_000 })).status).toBe(499);
  await world.until(() => world.status('shop').state === 'awake', 50);
  expect(await world.until(() => world.replicas('shop') === 0)).toBeGreaterThan(29);
});

scenario('an app that never gets ready goes back to sleep at its start deadline, with a Warning', async (world) => {
  world.addApp('shop', 0, {}, { behaviour: { isBroken: true } });
  await world.run(10);
  await world.call('shop', { patienceMs: 1000 });
  expect(await world.until(() => world.replicas('shop') === 0)).toSatisfy((seconds) => seconds > 118 && seconds < 130);
  expect(world.events().join('\n')).toMatch(/^Warning StartDeadlineExceeded/m);
});

for (const hasController of [true, false]) {
  scenario(
    `with Recreate, no new pod starts beside an old one, ${hasController ? 'with' : 'without'} a controller`,
    async (world) => {
      const options = { strategy: { type: 'Recreate' }, behaviour: { stopMs: 20_000 } };
      world.addDeployment('worker', 1, options);
      world.addApp('shop', 1, { 'wake-with': 'deployment/worker' }, options);
      await world.until(() => world.replicas('shop') + world.replicas('worker') === 0);
      await world.run(1);
      if (!hasController) killControllers(world);
      const result = world.send('shop-wakegate');
      let mostPods = 0;
      await world.until(() => {
        mostPods = Math.max(mostPods, world.podsOf('shop').length, world.podsOf('worker').length);
        return result.status && world.replicas('worker') === 1;
      }, 40);
      await world.run(1);
      expect([mostPods, world.podsOf('worker').length, result.status]).toEqual([1, 1, 200]);
      expect(result.heldMs).toBeLessThan(23_000);
    },
  );
}

scenario('a database is stopped only after the pods of its clients are gone', async (world) => {
  world.server.patch('namespaces', undefined, NAMESPACE, {
    metadata: { annotations: annotationsOf({ enabled: true, 'cooldown-period': '30s' }) },
  });
  world.addDeployment('worker', 1, { behaviour: { stopMs: 25_000 } });
  world.addDeployment('db', 1, DATABASE);
  world.addService('db', {}, { port: REDIS_PORT });
  world.addApp('shop');
  await world.until(() => world.replicas('worker') === 0);
  await world.run(10);
  expect(blockersOf(world.status('db'))).toEqual(['ClientsRunning']);
  await world.until(() => world.replicas('db') === 0, 30);
  expect(world.podsOf('worker')).toEqual([]);
});

scenario(
  'a worker that was stopped before an opt-in stays at 0, and one that was created at 0 wakes',
  async (world) => {
    world.addDeployment('stopped', 2);
    world.addDeployment('unstarted', 0);
    world.scale('stopped', 0);
    world.addApp('shop', 1, { 'wake-with': 'deployment/stopped, deployment/unstarted' });
    await world.asleep('shop');
    world.send('shop');
    await world.run(4);
    expect([world.replicas('stopped'), world.replicas('unstarted')]).toEqual([0, 1]);
    world.annotate('shop', { enabled: null });
    await world.run(30);
    expect(world.replicas('stopped')).toBe(0);
  },
);

scenario('a worker that its owner scaled to 0 stays there, through a wake and an opt-out', async (world) => {
  world.addDeployment('worker', 2);
  world.addApp('shop', 1, { 'wake-with': 'deployment/worker' });
  await world.run(10);
  world.scale('worker', 0);
  await world.asleep('shop');
  replaceControllers(world);
  await world.call('shop');
  await world.run(20);
  expect([world.replicas('worker'), world.status('deployment.worker').reason]).toEqual([
    0,
    'its owner has scaled it to 0',
  ]);
  world.annotate('shop', { enabled: null });
  await world.run(20);
  expect(world.replicas('worker')).toBe(0);
});

scenario(
  "the owner's count stands before a schedule's window, and after it, also under a new leader",
  async (world) => {
    world.addApp('shop', 1, { 'cooldown-period': '1h', schedule: '51 7 * * * for 1m min 5' });
    const counts = [];
    const countAfter = (seconds) => world.run(seconds).then(() => counts.push(world.replicas('shop')));
    await world.run(20);
    world.scale('shop', 3);
    await countAfter(20);
    await countAfter(30);
    replaceControllers(world);
    await countAfter(60);
    world.scale('shop', 5);
    await countAfter(20);
    expect(counts).toEqual([3, 5, 3, 5]);
  },
);

scenario("a schedule's count does not outlast the schedule", async (world) => {
  world.addApp('shop', 1, { schedule: '0 7 * * * for 10h min 5' });
  await world.until(() => world.replicas('shop') === 5);
  world.annotate('shop', { schedule: null });
  await world.asleep('shop');
  await world.call('shop');
  expect(world.replicas('shop')).toBe(1);
});

scenario("a sleeping workload's second Service wakes it to the same count, and restores that", async (world) => {
  world.addApp('shop', 3);
  await world.asleep('shop');
  world.addService('admin', {}, { app: 'shop' });
  await world.until(() => world.slicesOf(NAMESPACE, 'admin-wakegate').length > 0);
  await world.call('admin');
  expect(world.replicas('shop')).toBe(3);
  await world.asleep('shop');
  for (const name of ['shop', 'admin']) world.annotate(name, { enabled: null });
  await world.run(20);
  expect(world.replicas('shop')).toBe(3);
});

scenario(
  'a refused scale to zero is a blocker: no request is held, nothing is written, and no other app waits',
  async (world) => {
    world.server.admit = ({ plural, object }) => {
      if (plural === 'deployments' && object.spec.replicas === 0) throw new ApiError(403, 'denied by a policy');
    };
    for (let index = 0; index < 9; index++) world.addApp(`app-${index}`);
    world.addApp('busy', 1, { 'min-replicas': 1 });
    await world.run(60);
    const before = world.writes.length;
    await world.run(60);
    expect(world.writes.slice(before)).toEqual([]);
    for (const controller of world.controllers)
      expect(blockersOf(world.status('app-0', controller))).toEqual(['ScaleRefused']);
    world.annotate('busy', { 'min-replicas': 4 });
    expect(await world.until(() => world.replicas('busy') === 4)).toBeLessThan(1.2);
    for (let calls = 0; calls < 3; calls++)
      expect((await world.run(32.37).then(() => world.call('app-0'))).heldMs).toBe(0);
    world.server.admit = () => {};
    await world.asleep('app-0');
  },
);

scenario('with watches that lag by up to 4 s, no request goes to a pod that was stopped', async (world) => {
  const { clock } = world;
  world.addApp('shop', 2, { 'cooldown-period': '6s' }, { behaviour: { stopMs: 5000 } });
  await world.run(10);
  // Only what comes after the handshake lags, or most handshakes would time out.
  world.faults.watchDelayMs = () => (world.replicas('shop') === 0 && clock.random() < 0.5 ? clock.between(0, 4000) : 0);
  for (let sleeps = 0; sleeps < 15; sleeps++) {
    await world.until(() => world.replicas('shop') === 0);
    await world.run(clock.between(0, 3));
    expect((await world.call('shop')).status).toBe(200);
  }
});

scenario('a pod that a quick wake has saved gets its requests again', async (world) => {
  world.addApp('shop');
  await world.until(() => world.replicas('shop') === 0);
  const [pod] = world.podsOf('shop');
  world.scale('shop', 1);
  expect(await world.call('shop')).toMatchObject({ status: 200, heldMs: expect.toSatisfy((ms) => ms < 3000) });
  expect(world.podsOf('shop')).toEqual([pod]);
});

scenario('an unreadable history is set aside and reported, though the first write fails', async (world) => {
  killControllers(world);
  const metadata = { namespace: 'wakegate', name: 'app.n.shop', labels: { 'wakegate.dev/holds': 'app' } };
  world.server.put('configmaps', { metadata, data: { version: '1', history: '{"version":2}' } });
  let failures = 1;
  world.faults.faultOf = ({ body }) => (body?.data?.history && failures-- > 0 ? 500 : undefined);
  world.addApp('shop');
  replaceControllers(world);
  await world.run(20);
  expect(world.server.get('configmaps', 'wakegate', 'app.n.shop').data['history-damaged']).toBe('{"version":2}');
  expect(world.events().join()).toContain('its history is damaged');
});

scenario('Kubernetes empties its own slice after a takeover, and a sleep waits for that to spread', async (world) => {
  world.addApp('shop', 1, { 'traffic-autowire': 'service', 'cooldown-period': '1s' });
  await world.until(() => world.isTakenOver('shop'));
  const listed = () => world.server.get('endpointslices', NAMESPACE, 'shop-k8s').endpoints.length;
  expect(await world.until(() => listed() === 0)).toBeLessThan(0.1);
  expect(await world.until(() => world.replicas('shop') === 0)).toBeGreaterThan(5);
});

scenario('a leader that dies in the middle of a drain leaves an app that serves, and later sleeps', async (world) => {
  world.addApp('shop', 2);
  await world.until(() => marksIn(world.writes).size > 0);
  world.kill(world.leader);
  expect(await world.call('shop')).toMatchObject({ status: 200, heldMs: expect.toSatisfy((ms) => ms < 9000) });
  await world.asleep('shop');
  await world.call('shop');
  expect(world.replicas('shop')).toBe(2);
});

scenario('a debug container that starts while a drain keeps failing is found before the sleep', async (world) => {
  let failures = 0;
  world.faults.faultOf = ({ body }) => (JSON.parse(body?.data?.sleep ?? '{}').drain && ++failures ? 500 : undefined);
  world.addApp('shop');
  await world.until(() => failures > 0);
  const debug = (state) =>
    world.server.patch('pods', NAMESPACE, world.podsOf('shop')[0].metadata.name, {
      status: { ephemeralContainerStatuses: [{ state }] },
    });
  debug({ running: {} });
  await world.run(20);
  world.faults.faultOf = () => undefined;
  await world.run(30);
  expect([world.replicas('shop'), blockersOf(world.status('shop'))]).toEqual([1, ['DebugSession']]);
  debug({ terminated: {} });
  await world.asleep('shop');
});

scenario('of two Services on one workload, a busy one keeps it awake', async (world) => {
  world.addApp('shop');
  world.addService('admin', {}, { app: 'shop' });
  await world.run(10);
  expect([(await world.call('admin', { takesMs: 90_000 })).status, world.replicas('shop')]).toEqual([200, 1]);
  await world.asleep('shop');
});

scenario('while a live proxy is out of reach, nothing is put to sleep', async (world) => {
  world.addApp('shop');
  await world.run(10);
  world.proxies[0].isCutOff = true;
  await world.run(60);
  expect([world.replicas('shop'), world.status('shop').reason]).toEqual([
    1,
    expect.stringContaining('the proxy proxy-0 on the node node-0 does not respond'),
  ]);
  world.proxies[0].isCutOff = false;
  await world.asleep('shop');
});

scenario('with no controller running, a request wakes an app and its worker at once', async (world) => {
  world.addDeployment('worker', 2);
  world.addApp('shop', 1, { 'wake-with': 'deployment/worker' });
  await world.asleep('shop').then(() => world.asleep('worker'));
  killControllers(world);
  expect(await world.call('shop')).toMatchObject({ status: 200, heldMs: expect.toSatisfy((ms) => ms < 2200) });
  expect(world.replicas('worker')).toBe(2);
});

scenario('a sleeping app says when its schedule will wake it, and wakes then', async (world) => {
  world.addApp('shop', 1, { schedule: '0 8 * * * for 1m min 3' });
  await world.asleep('shop');
  expect(world.status('shop').nextWakeAt).toBe('2026-01-05T08:00:00.000Z');
  await world.until(() => world.replicas('shop') === 3, 600);
  expect([Math.floor(world.clock.now / 5000), world.status('shop').reason]).toEqual([120, 'the schedule asks for 3']);
});

scenario('a safety net that goes and comes back between two ticks has to settle anew', async (world) => {
  world.addApp('shop');
  await world.run(27.3);
  world.server.remove('endpointslices', NAMESPACE, 'shop.wakegate.ipv4.0', 'owner');
  expect(await world.until(() => world.replicas('shop') === 0)).toBeGreaterThan(5);
});

scenario('a bypass routes a running app to its pods, and wakes a sleeper two seconds later', async (world) => {
  world.addApp('busy', 1, { 'cooldown-period': '1h' });
  world.addApp('shop', 2);
  await world.asleep('shop');
  for (const proxy of world.proxies) world.kill(proxy);
  await world.until(
    () => world.slicesOf(NAMESPACE, 'busy-wakegate')[0].endpoints[0]?.targetRef.name.startsWith('busy'),
    7,
  );
  expect(await world.until(() => world.replicas('shop') === 2)).toBeCloseTo(2, 0);
});
