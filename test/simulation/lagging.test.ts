import { expect } from 'vitest';
import { routeOf } from './owners.js';
import { failuresOf, scenario } from './scenario.js';
import { NAMESPACE } from './world/world.js';

// The ingress controller and kube-proxy each follow late, and one later than the other.

for (const [slower, lags] of [
  ['kube-proxy', { kubeProxyMs: () => 1500, ingressMs: () => 10 }],
  ['the ingress', { kubeProxyMs: () => 10, ingressMs: () => 1500 }],
]) {
  scenario(
    `while ${slower} lags, no request is lost in opting in, in a change of mode or in opting out`,
    async (world) => {
      world.addApp('shop', 1, { enabled: null, 'cooldown-period': '1h' });
      await world.add('ingresses', 'shop', routeOf('shop'));
      await world.run(3);
      Object.assign(world.lags, lags);
      const change = async () => {
        for (const settings of [
          { enabled: true },
          { 'traffic-autowire': 'service' },
          { 'traffic-autowire': null },
          { enabled: null },
        ]) {
          world.annotate('shop', settings);
          await world.run(9);
        }
      };
      expect(await failuresOf(world, () => world.sendByRoute('shop'), change)).toEqual([]);
      expect(world.server.list('services', NAMESPACE)).toHaveLength(1);
    },
  );
}

scenario('requests for a sleeping app are held while it is detached', async (world) => {
  world.addApp('shop', 1, { 'cooldown-period': '5s' });
  await world.asleep('shop');
  world.annotate('shop', { enabled: null });
  await world.run(0.2);
  expect(
    await failuresOf(
      world,
      () => world.send('shop'),
      () => world.run(10),
    ),
  ).toEqual([]);
});

scenario('a dead proxy gets no request after three seconds, although Kubernetes calls its pod ready', async (world) => {
  world.addApp('shop', 1, { 'cooldown-period': '1h' });
  await world.run(5);
  world.kill(world.proxies[0]);
  await world.run(3);
  expect(
    await failuresOf(
      world,
      () => world.send('shop-wakegate'),
      () => world.run(5),
    ),
  ).toEqual([]);
});

scenario("a new leader ends its predecessor's drain, although the app is busy again", async (world) => {
  world.addApp('shop', 1, { 'cooldown-period': '5s' });
  const mark = () => JSON.parse(world.server.get('configmaps', 'wakegate', 'app.n.shop')?.data.sleep ?? '{}').drain;
  await world.until(mark);
  world.kill(world.leader);
  world.annotate('shop', { 'cooldown-period': '1h' });
  expect(
    await failuresOf(
      world,
      () => world.send('shop-wakegate'),
      () => world.run(20),
    ),
  ).toEqual([]);
  expect([mark().isCancelled, world.status('shop').state]).toEqual([true, 'awake']);
});
