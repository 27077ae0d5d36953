import { expect } from 'vitest';
import { scenario } from './scenario.js';
import { NAMESPACE } from './world/world.js';

const QUICK = { 'cooldown-period': '5s' };
const scaleTargetRef = { kind: 'Deployment', name: 'shop' };
const addScaledObject = (world, trigger, annotations = {}) =>
  world.add('scaledobjects', 'keda', {
    group: 'keda.sh',
    metadata: { annotations },
    spec: { scaleTargetRef, triggers: [trigger] },
  });

scenario('an HPA keeps the count above zero, and Wakegate sleeps and wakes', async (world) => {
  await world.add('horizontalpodautoscalers', 'cpu', { spec: { scaleTargetRef, minReplicas: 2 } });
  world.addApp('shop', 2, { ...QUICK, 'target-value': 1, window: '1s' });
  await world.asleep('shop');
  for (let sent = 0; sent < 4; sent++) world.send('shop-wakegate', { takesMs: 30_000 });
  await world.run(15);
  expect(world.status('shop')).toMatchObject({
    replicas: { desired: 2 },
    concurrency: 4,
    reason: 'HorizontalPodAutoscaler cpu sets the replica count',
  });
});

scenario(
  'beside an HPA that goes to zero by a queue, Wakegate only wakes, and says when the app is idle',
  async (world) => {
    const metrics = ['queue_length', 'wakegate_concurrency'].map((name) => ({ external: { metric: { name } } }));
    await world.add('horizontalpodautoscalers', 'queue', { spec: { scaleTargetRef, minReplicas: 0, metrics } });
    world.addApp('shop', 1, QUICK);
    const isActive = async () => {
      let demand;
      world.leader.controller.scaling
        .demandOf({ namespace: NAMESPACE, name: 'shop' })
        .then((found) => (demand = found));
      await world.until(() => demand);
      return demand.isActive;
    };
    await world.run(30);
    expect([world.replicas('shop'), await isActive(), world.status('shop').problem]).toEqual([1, false, undefined]);
    world.scale('shop', 0);
    await world.asleep('shop');
    expect([(await world.call('shop')).status, await isActive()]).toEqual([200, true]);
  },
);

scenario('beside a ScaledObject with a trigger of its own, Wakegate only wakes', async (world) => {
  await addScaledObject(world, { type: 'cron' });
  world.addApp('shop', 0, QUICK);
  await world.run(5);
  expect((await world.call('shop')).status).toBe(200);
  await world.run(20);
  expect(world.status('shop')).toMatchObject({
    replicas: { desired: 1 },
    reason: 'ScaledObject keda sets the replica count',
  });
});

scenario("KEDA's pause is obeyed, at zero and above", async (world) => {
  const trigger = { type: 'external-push', metadata: { scalerAddress: 'wakegate-controller.wakegate:9091' } };
  await addScaledObject(world, trigger, { 'autoscaling.keda.sh/paused-replicas': '0' });
  world.addApp('shop', 0, { ...QUICK, 'hold-timeout': '3s' });
  await world.run(5);
  expect(world.status('shop').reason).toBe('ScaledObject keda is paused');
  expect([(await world.call('shop')).status, world.replicas('shop')]).toEqual([504, 0]);
  world.scale('shop', 2);
  await world.run(20);
  expect(world.replicas('shop')).toBe(2);
  await addScaledObject(world, trigger);
  await world.asleep('shop');
});

scenario('new controllers take over history and costs, and wake an app ahead of its timer', async (world) => {
  world.addApp('spent', 1, { ...QUICK, 'replica-cost-per-hour': 2 });
  world.addApp('timed', 0, { 'cooldown-period': 'auto' });
  await world.asleep('spent').then(() => world.run(3));
  const { usage } = JSON.parse(world.server.get('configmaps', 'wakegate', `app.${NAMESPACE}.spent`).data.history);
  expect(usage.usedSeconds).toBeGreaterThan(4);

  // Requests have come every ten minutes, and the next is due in 50 s.
  const idleSince = Date.now() - 550_000;
  const gaps = Array.from({ length: 40 }, (_, index) => [Math.round(idleSince / 1000) - (39 - index) * 600, 600]);
  const trust = [0.002, 0.5, 0.002, 0.002, 0.24, 0.248, 0.002, 0.002, 0.002];
  const history = JSON.stringify({ version: 1, savedAt: Date.now(), bootMs: 2000, idleSince, gaps, trust, usage });
  world.server.patch('configmaps', 'wakegate', `app.${NAMESPACE}.timed`, { data: { history } });
  for (const index of [0, 1]) world.startController(index);
  await world.emitted(/Waking: .*a request is expected soon/);
  expect(world.status('spent').cost).toMatchObject({
    since: new Date(usage.since).toISOString(),
    moneyUsed: expect.closeTo((2 * usage.usedSeconds) / 3600, 4),
  });
});
