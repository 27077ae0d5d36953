import { expect } from 'vitest';
import { scenario } from './scenario.js';
import { NAMESPACE } from './world/world.js';

const QUICK = { 'cooldown-period': '5s' };
const GATEWAY = 'gateway.networking.k8s.io';
const wired = (world) => world.until(() => world.routedTo() === 'shop-wakegate', 30);
const frontOf = (world) => world.server.get('services', NAMESPACE, 'shop-wakegate');

scenario('a route with a subset is left alone, and keeps the app awake until it goes', async (world) => {
  const spec = { http: [{ route: [{ destination: { host: 'shop', subset: 'v1' } }] }] };
  await world.add('virtualservices', 'web', { group: 'networking.istio.io', spec });
  world.addApp('shop', 0, QUICK);
  await world.emitted(/Warning Problem: kept awake: VirtualService \S+ is not rewired: it names a subset/);
  await world.run(20);
  expect(world.status('shop')).toMatchObject({ state: 'awake', reason: expect.stringContaining('subset') });
  expect(world.server.get('virtualservices', NAMESPACE, 'web').spec).toEqual(spec);
  world.server.remove('virtualservices', NAMESPACE, 'web');
  await world.asleep('shop');
});

scenario('turning autowiring off wakes the app, and then restores its route', async (world) => {
  world.addApp('shop', 1, QUICK);
  world.routeTo('shop');
  await wired(world).then(() => world.asleep('shop'));
  world.annotate('shop', { 'traffic-autowire': false });
  await world.until(() => world.routedTo() === 'shop');
  expect(world.podsOf('shop').map(({ status }) => status.isReady)).toEqual([true]);
  await world.emitted(/traffic-autowire excludes it/);
});

for (const [who, labels, reverts] of [
  ['something unknown', {}, 3],
  ['Flux', { 'kustomize.toolkit.fluxcd.io/name': 'apps' }, 3],
]) {
  scenario(`a route that ${who} reverts is given up at revert ${reverts}, with advice`, async (world) => {
    world.addApp('shop', 1, { ...QUICK, 'traffic-autowire': 'ingress' });
    world.routeTo('shop', { metadata: { labels } });
    for (let round = 0; round < reverts; round++) await wired(world).then(() => world.routeTo('shop'));
    await world.emitted(/reverts it. In its source, name the Service shop-wakegate in place of shop/);
    await world.run(20);
    expect([world.routedTo(), world.replicas('shop')]).toEqual(['shop', 1]);
    world.routeTo('shop-wakegate');
    await world.asleep('shop');
  });
}

scenario("a reverted route loses its mark, so that its owner's later edit is not undone", async (world) => {
  world.addApp('shop', 1, { ...QUICK, 'traffic-autowire': 'ingress' });
  world.routeTo('shop');
  for (let round = 0; round < 3; round++) await wired(world).then(() => world.routeTo('shop'));
  await world.emitted(/reverts it/);
  await world.run(5);
  world.routeTo('shop-wakegate');
  world.annotate('shop', { 'traffic-autowire': false });
  await world.run(30);
  expect(world.routedTo()).toBe('shop-wakegate');
});

scenario('a route from another namespace needs a grant for the front Service', async (world) => {
  const from = [{ group: GATEWAY, kind: 'HTTPRoute', namespace: 'edge' }];
  const grant = (to) => world.add('referencegrants', 'grant', { group: GATEWAY, spec: { from, to: [to] } });
  const backendRefs = [{ name: 'shop', namespace: NAMESPACE, port: 80 }];
  const backend = () => world.server.get('httproutes', 'edge', 'web').spec.rules[0].backendRefs[0].name;
  await grant({ kind: 'Service', name: 'shop' });
  await world.add('httproutes', 'web', { namespace: 'edge', spec: { rules: [{ backendRefs }] } });
  world.addApp('shop');
  await world.emitted(/no ReferenceGrant lets it reach/);
  expect(backend()).toBe('shop');
  await grant({ kind: 'Service' });
  await world.until(() => backend() === 'shop-wakegate', 30);
});

scenario('a route to another Service of the same pods keeps the app awake', async (world) => {
  world.addApp('shop', 1, QUICK);
  await world.asleep('shop');
  world.addService('public', { enabled: null, 'cooldown-period': null }, { app: 'shop' });
  world.routeTo('public');
  await world.emitted(/reaches the pods through the Service public, which is not opted in/);
  await world.run(20);
  expect(world.replicas('shop')).toBe(1);
});

scenario('a policy, a Rollout that routes traffic or a named NEG keeps a route as it is', async (world) => {
  const NEG = 'cloud.google.com/neg';
  const setNeg = (value) =>
    world.server.patch('services', NAMESPACE, 'shop', { metadata: { annotations: { [NEG]: value } } });
  const strategy = { canary: { stableService: 'shop', trafficRouting: { nginx: {} } } };
  await world.add('backendtlspolicies', 'tls', { group: GATEWAY, spec: { targetRefs: [{ name: 'shop' }] } });
  await world.add('rollouts', 'canary', { group: 'argoproj.io', spec: { strategy } });
  world.addApp('shop', 1, QUICK);
  setNeg('{"exposed_ports": {"80": {"name": "shop-neg"}}}');
  world.routeTo('shop');
  for (const pin of [/BackendTLSPolicy \S+ names/, /Rollout \S+ names/, /NEG "shop-neg" names/])
    await world.emitted(pin);
  await world.run(20);
  expect([world.routedTo(), world.replicas('shop')]).toEqual(['shop', 1]);
  expect(frontOf(world).metadata.annotations).not.toHaveProperty([NEG]);
  world.server.remove('backendtlspolicies', NAMESPACE, 'tls');
  world.server.remove('rollouts', NAMESPACE, 'canary');
  setNeg(null);
  await wired(world).then(() => world.asleep('shop'));
});

scenario("a front Service gets the app's annotations from the next leader, but no mark of ownership", async (world) => {
  const GUARD = 'traefik.ingress.kubernetes.io/service.middlewares';
  world.addApp('shop');
  await world.run(5);
  for (const controller of world.controllers) world.kill(controller);
  const annotations = { [GUARD]: 'login', 'argocd.argoproj.io/tracking-id': 'argo' };
  const labels = { 'app.kubernetes.io/instance': 'argo' };
  world.server.patch('services', NAMESPACE, 'shop', { metadata: { annotations, labels } });
  world.startController(0);
  await world.until(() => frontOf(world).metadata.annotations[GUARD] === 'login', 30);
  for (const { metadata } of [frontOf(world), ...world.slicesOf(NAMESPACE, 'shop-wakegate')]) {
    expect(JSON.stringify(metadata)).not.toContain('argo');
    expect(metadata.ownerReferences).toMatchObject([{ kind: 'Service', name: 'shop' }]);
  }
});

scenario('a nonsense annotation is an Event on that Service, which keeps its last good settings', async (world) => {
  world.addApp('never', 0, { window: 'soon' });
  world.addApp('shop', 1, QUICK);
  await world.run(3);
  world.annotate('shop', { 'cooldown-period': '1h', cooldown: '1s' });
  await world.emitted(/Warning Problem: wakegate.dev\/cooldown: unknown key; the nearest is "cooldown-period"/);
  await world.emitted(/Warning Problem: wakegate.dev\/window: expected a duration/);
  await world.asleep('shop');
  expect([world.status('never').state, (await world.call('shop')).status]).toEqual(['error', 200]);
});

scenario('a sleeper keeps its workload and its count through a lost ConfigMap and a second match', async (world) => {
  world.addApp('shop', 2, QUICK);
  await world.asleep('shop');
  world.server.remove('configmaps', 'wakegate', `app.${NAMESPACE}.shop`);
  await world.run(5);
  world.addDeployment('canary', 0, { template: { metadata: { labels: { app: 'shop' } } } });
  await world.emitted(/could be the workload/);
  expect([(await world.call('shop')).status, world.replicas('shop')]).toEqual([200, 2]);
});

for (const [plural, group, spec] of [
  ['ingressroutes', 'traefik.io', { routes: [{ services: [{ name: 'shop-wakegate', port: 80 }] }] }],
  ['virtualservers', 'k8s.nginx.org', { upstreams: [{ service: 'shop-wakegate' }] }],
  ['virtualserverroutes', 'k8s.nginx.org', { upstreams: [{ service: 'shop-wakegate', 'use-cluster-ip': true }] }],
]) {
  scenario(`a front Service that one of the ${plural} names outlives the opt-out`, async (world) => {
    await world.add(plural, 'web', { group, spec });
    world.addApp('shop', 1, QUICK);
    await world.asleep('shop');
    world.annotate('shop', { enabled: null });
    await world.run(20);
    expect([frontOf(world).spec.selector, (await world.call('shop')).status]).toEqual([{ app: 'shop' }, 200]);
  });
}
