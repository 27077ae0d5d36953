import { expect, test } from 'vitest';
import { routeOf } from './owners.js';
import { scenario } from './scenario.js';
import { simulate } from './world/world.js';

const MODELS = ['a', 'b', 'c'];
const send = (world, name, takesMs = 10) => world.send(`${name}-wakegate`, { takesMs });
const awake = (world) => MODELS.filter((name) => world.replicas(name) > 0).join('');
const failed = (results) =>
  results.filter(({ status }) => status !== 200).map(({ service, status, at }) => [service, status, at]);
const ended = (world, results) => world.until(() => results.every(({ status }) => status !== undefined));

async function addModels(world, size, settings = {}, behaviour = { bootMs: 3000, stopMs: 2000 }) {
  for (const name of MODELS) {
    world.addApp(
      name,
      0,
      { 'exclusive-group': 'gpu', 'group-size': size, 'cooldown-period': '1h', ...settings },
      { behaviour },
    );
    world.invariants.groups.set(name, size);
  }
  await world.run(15);
}

async function addCapped(world, replicas, cap, settings = {}) {
  world.addApp(
    'a',
    replicas,
    { 'max-concurrency': cap, 'cooldown-period': '1h', ...settings },
    { behaviour: { stopMs: 5000 } },
  );
  world.invariants.caps.set('a', cap);
  await world.run(15);
}

scenario(
  'with a cap of 1, requests on two proxies are served in order, and the replica is hardly idle',
  async (world) => {
    await addCapped(world, 1, 1);
    const results = [];
    for (let sent = 0; sent < 40; sent++) {
      results.push(send(world, 'a', 1000));
      await world.run(0.02);
    }
    expect(await ended(world, results)).toBeLessThan(40 * 1.005);
    const forwardedAt = results.map(({ at, heldMs }) => at + heldMs);
    expect([new Set(results.map(({ proxy }) => proxy)).size, failed(results), forwardedAt]).toEqual([
      2,
      [],
      forwardedAt.toSorted((a, b) => a - b),
    ]);
  },
);

scenario('no replica is idle while a request waits, although all requests reach one proxy', async (world) => {
  await addCapped(world, 3, 2);
  await world.call('a');
  const results = Array.from({ length: 60 }, () =>
    world.send('a-wakegate', {
      takesMs: 1000,
      by: { endpointsOf: (name) => world.kubeProxy.endpointsOf(name).slice(0, 1) },
    }),
  );
  expect([(await ended(world, results)) < 10.1, failed(results)]).toEqual([true, []]);
});

scenario('light traffic under a high cap soon needs no ask', async (world) => {
  await addCapped(world, 2, 100);
  const results = [];
  for (let sent = 0; sent < 100; sent++) results.push(await world.call('a'));
  expect(results.filter(({ heldMs }) => heldMs > 0).length).toBeLessThanOrEqual(2);
});

scenario(
  'a proxy that is frozen holds up the other for seconds only, and a tenant cannot ask for credits',
  async (world) => {
    await addCapped(world, 1, 1);
    const [frozen, other] = world.proxies;
    const ask = JSON.stringify({
      from: 'x',
      app: { namespace: 'n', name: 'a' },
      secret: 'a guess',
      wanted: 1,
      waitedMs: 1e9,
    });
    await world.call('a');
    expect(await other.view.credits(new URLSearchParams({ ask }))).toEqual({ claims: {} });
    frozen.frozenUntil = world.clock.now + 60_000;
    await world.run(8);
    const results = [await world.call('a'), await world.call('a')];
    expect([failed(results), results[0].heldMs < 3100, results[1].heldMs < 10]).toEqual([[], true, true]);
  },
);

test.each([1, 2, 3, 4])(
  'with seed %i, the cap holds while proxies and replicas come and go, and while no controller runs',
  (seed) =>
    simulate(seed, async (world) => {
      const { clock, nodes } = world;
      const cap = [1, 1, 3, 10][seed - 1];
      await addCapped(world, 2, cap);
      world.lags.peerMs = () => clock.between(0.1, clock.random() < 0.1 ? 200 : 2);
      const results = [];
      const traffic = clock.after(
        0,
        () => clock.random() < 0.7 && results.push(send(world, 'a', clock.between(1, 330 * cap))),
        null,
        70,
      );
      for (const node of nodes.names) {
        await world.run(10);
        nodes.drain(node);
        await world.run(20);
        world.scale('a', clock.pick([2, 3]));
        world.deploy('a');
        await world.run(20);
      }
      for (const controller of world.controllers) world.kill(controller);
      await world.run(30);
      clearInterval(traffic);
      await ended(world, results);
      expect([results.length > 1000, results.filter(({ heldMs }) => heldMs > 0).length > 100, failed(results)]).toEqual(
        [true, true, []],
      );
    }),
);

scenario('apps stay warm while there is room, and then the idlest gives way within a second', async (world) => {
  await addModels(world, 2);
  for (const name of ['a', 'b', 'a']) expect((await world.call(name)).status).toBe(200);
  await world.run(60);
  expect(awake(world)).toBe('ab');
  const result = send(world, 'c');
  await world.run(1.5);
  expect(world.status('c').reason).toBe('not woken yet: waiting for its turn, after a or b');
  await ended(world, [result]);
  expect([awake(world), result.status, result.heldMs - 5000 < 1000]).toEqual(['ac', 200, true]);
  await world.emitted(/Deployment b is going to sleep: another app of its group is needed/);
  await world.emitted(/waking Deployment c to 1 replica: a request arrived/);
});

scenario('an app whose queue is never empty gives way once it has served for twice its start time', async (world) => {
  await addModels(world, 1, { 'max-concurrency': 1, 'hold-timeout': '10m' });
  const results = [];
  const waiting = () => results.filter(({ status }) => status === undefined).length;
  const traffic = world.clock.after(0, () => waiting() < 5 && results.push(send(world, 'a', 200)), null, 50);
  await world.run(1);
  const { status, heldMs } = await world.call('b');
  clearInterval(traffic);
  await ended(world, results);
  expect([status, heldMs < 25_000, failed(results)]).toEqual([200, true, []]);
});

scenario('a long request is not cut, and those that come meanwhile wait for the next turn', async (world) => {
  await addModels(world, 1, { 'hold-timeout': '5m' });
  await world.call('a');
  const results = [send(world, 'a', 90_000), send(world, 'b')];
  await world.run(60);
  results.push(send(world, 'a'));
  await world.run(5);
  expect([awake(world), results[2].status, world.status('a').reason]).toEqual([
    'a',
    undefined,
    expect.stringContaining('finishing its requests'),
  ]);
  await ended(world, results);
  expect([failed(results), awake(world)]).toEqual([[], 'a']);
});

scenario('a blocker forbids a stop, status names it, and the blocked app goes on serving', async (world) => {
  await addModels(world, 1);
  await world.call('a');
  world.runJob('a-wakegate', 40_000);
  await world.run(3);
  const waiting = send(world, 'b');
  await world.run(25);
  expect([awake(world), world.status('b').reason]).toEqual([
    'a',
    expect.stringMatching(/waiting for its turn, after a/),
  ]);
  await ended(world, [waiting]);
  expect(waiting.status).toBe(200);
});

scenario('an app whose sleep would lose data keeps its place, and another gives way', async (world) => {
  await addModels(world, 2);
  const pod = {
    containers: [{ name: 'app', volumeMounts: [{ name: 'data', mountPath: '/data' }] }],
    volumes: [{ name: 'data', emptyDir: {} }],
  };
  world.edit('deployments', 'a', { spec: { template: { spec: pod } } });
  for (const name of ['a', 'b']) await world.call(name);
  await world.run(10);
  const result = send(world, 'c');
  await world.run(1.5);
  expect(world.status('c').reason).toMatch(/after a \(kept awake \(EphemeralData\).* or b$/);
  await ended(world, [result]);
  expect([awake(world), result.status]).toEqual(['ac', 200]);
});

scenario(
  'apps that were deployed all at once are brought down to the size, and a broken one starves nobody',
  async (world) => {
    for (const name of MODELS) world.addApp(name, 1, { 'exclusive-group': 'gpu', 'cooldown-period': '1h' });
    await world.until(() => awake(world).length === 1, 30);
    for (const name of MODELS) world.invariants.groups.set(name, 1);
    await world.call('b');
    world.deploy('a', { isBroken: true });
    world.send('a-wakegate', { patienceMs: 20_000 });
    await world.until(() => awake(world) === 'a');
    expect((await world.call('c')).status).toBe(200);
  },
);

scenario('with no controller, a turn that was ending goes on, and a free place is taken', async (world) => {
  await addModels(world, 2);
  await world.call('a');
  world.annotate('a', { 'group-size': 1 });
  const results = [send(world, 'a', 40_000)];
  await world.run(2);
  world.send('b-wakegate', { patienceMs: 20_000 });
  await world.until(() => world.status('a').reason.includes('finishing'));
  world.annotate('a', { 'group-size': 2, 'exclusive-group': 'gpu' });
  await world.until(() => world.server.get('configmaps', 'wakegate', 'app.n.a').data.app.includes('"group-size":"2"'));
  for (const controller of world.controllers) world.kill(controller);
  results.push(send(world, 'a'), send(world, 'b'));
  await ended(world, results);
  expect([failed(results), awake(world)]).toEqual([[], 'ab']);
});

test.each([2, 3])(
  'with seed %i, three busy apps share their places through changes of leader, and no request fails',
  (seed) =>
    simulate(seed, async (world) => {
      const { clock } = world;
      await addModels(world, 1 + (seed % 2), { 'max-concurrency': 2, 'hold-timeout': '3m' });
      for (const name of MODELS) world.invariants.caps.set(name, 2);
      world.faults.watchDelayMs = () => (seed > 2 && clock.random() < 0.05 ? clock.between(0, 1500) : 0);
      const results = [];
      const traffic = clock.after(
        0,
        () => results.push(send(world, clock.pick(MODELS), clock.between(1, clock.random() < 0.05 ? 5000 : 300))),
        null,
        300,
      );
      for (let round = 0; round < 3; round++) {
        await world.run(clock.between(40, 60));
        world.startController(world.controllers.indexOf(world.leader));
      }
      clearInterval(traffic);
      await ended(world, results);
      const sleeps = world.writes.filter(
        ({ plural, object }) => plural === 'deployments' && object.spec.replicas === 0,
      );
      expect([sleeps.length > 4, failed(results)]).toEqual([true, []]);
    }),
);

scenario('a fallback serves while the app waits for its turn and starts, and the wake goes on', async (world) => {
  world.addApp('small', 1, { 'min-replicas': 1 });
  await addModels(world, 1, { fallback: 'small' }, { bootMs: 30_000, stopMs: 20_000 });
  for (const name of ['a', 'b']) {
    expect(await world.call(name)).toMatchObject({ status: 200, heldMs: 0 });
    await world.until(() => awake(world) === name && world.status(name).state === 'awake', 70);
  }
});

test.each([
  [
    'an annotation of its Service',
    (world) =>
      world.edit('services', 'small', { metadata: { annotations: { 'haproxy.org/allow-list': '10.0.0.0/8' } } }),
    'its annotation haproxy.org/allow-list',
  ],
  [
    'a login on its Ingress',
    (world) =>
      world.add('ingresses', 'small', {
        ...routeOf('small'),
        metadata: { annotations: { 'nginx.ingress.kubernetes.io/auth-type': 'basic' } },
      }),
    'Ingress n/small',
  ],
  [
    'a NetworkPolicy',
    (world) =>
      world.add('networkpolicies', 'small', {
        spec: {
          podSelector: { matchLabels: { app: 'small' } },
          policyTypes: ['Ingress'],
          ingress: [{ from: [{ namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'wakegate' } } }] }],
        },
      }),
    'its NetworkPolicy',
  ],
])('a fallback that gets %s is no longer used', (_, guard, named) =>
  simulate(1, async (world) => {
    world.addApp('small', 1, { 'min-replicas': 1 });
    world.addApp('a', 0, { fallback: 'small' }, { behaviour: { bootMs: 60_000 } });
    for (const name of ['a', 'small']) await world.add('ingresses', name, routeOf(name));
    await world.run(15);
    expect((await world.call('a')).heldMs).toBe(0);
    await guard(world);
    await world.run(2);
    expect(world.status('a').problem).toContain(`fallback names small, which is not used, since ${named} may refuse`);
    expect((await world.call('a')).heldMs).toBeGreaterThan(30_000);
  }),
);
