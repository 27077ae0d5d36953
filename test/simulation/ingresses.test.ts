import { describe, expect } from 'vitest';
import * as readers from '../support/endpoint-readers.js';
import { scenario } from './scenario.js';
import { NAMESPACE } from './world/world.js';

const QUICK = { 'cooldown-period': '5s' };
const MODES = {
  'route rewiring': {},
  'selector takeover': { 'traffic-autowire': 'service' },
  'metrics only': { 'traffic-autowire': false, 'traffic-source': 'istio' },
};
// The pods' ports are those of a proxy's shared listener and admin port.
const ONE_PORT = [{ name: 'http', port: 80, targetPort: 8080 }];
const TWO_PORTS = [...ONE_PORT, { name: 'metrics', port: 81, targetPort: 9090 }];
const OWN_SERVICE_MODES = ['selector takeover', 'metrics only'];

/** `refuses` are the modes in which the app has to stay awake, and `advice` is in the Event that says so. */
const SYSTEMS = [
  { name: 'a reader of port names', read: () => readers.byName, ports: TWO_PORTS },
  { name: 'ingress-nginx', read: () => readers.ingressNginx, controller: 'k8s.io/ingress-nginx' },
  {
    name: 'ingress-nginx, with two ports',
    read: () => readers.ingressNginx,
    controller: 'k8s.io/ingress-nginx',
    ports: TWO_PORTS,
    refuses: OWN_SERVICE_MODES,
    advice: /port 8080 of the proxies.*Give that targetPort as a name, or set \S+service-upstream/,
  },
  {
    name: 'F5 NGINX',
    read: () => readers.f5Nginx,
    controller: 'nginx.org/ingress-controller',
    refuses: OWN_SERVICE_MODES,
    advice: /Set nginx.org\/use-cluster-ip/,
  },
  {
    name: 'F5 NGINX, with use-cluster-ip',
    read: () => readers.byName,
    controller: 'nginx.org/ingress-controller',
    annotations: { 'nginx.org/use-cluster-ip': 'true' },
  },
  {
    name: 'Azure Application Gateway',
    read: () => readers.azure,
    controller: 'azure/application-gateway',
    refuses: Object.keys(MODES),
    advice: /reads only Endpoints objects/,
  },
  {
    name: 'Istio ambient',
    read: () => readers.istioAmbient,
    labels: { 'istio.io/dataplane-mode': 'ambient' },
    isMesh: true,
  },
  { name: 'Linkerd', read: readers.linkerd, isMesh: true },
];

/** Follows where a system would send the requests for the route `web`, and a mesh those for the Service too. */
function watchAs(world, { read: makeReader, isMesh, allowsStrays }) {
  const read = makeReader();
  const placesOf = (name) => {
    const service = world.server.get('services', NAMESPACE, name);
    return read(service, service.spec.ports[0], world.slicesOf(NAMESPACE, name)).map((target) => {
      const [ip, port] = target.split(':');
      if (!world.proxies.some((proxy) => proxy.ip === ip)) return port === '8080' ? 'pod' : `pod at ${port}`;
      const { app } = world.server.get('configmaps', 'wakegate', `app.${NAMESPACE}.shop`).data;
      const { ports, ownPorts = [] } = JSON.parse(app);
      const isOwn = [...ports, ...ownPorts].some(
        ({ name, proxyPort }) => name === 'http' && proxyPort === Number(port),
      );
      return isOwn ? 'proxy' : `proxy at ${port}`;
    });
  };
  const names = () => [world.routedTo(), ...(isMesh ? ['shop'] : [])];
  world.server.listeners.add(({ plural, type, before, object }) => {
    if (plural === 'endpointslices') read.follow?.(before, type === 'DELETED' ? undefined : object);
    const stray = names()
      .flatMap(placesOf)
      .find((place) => place.startsWith('proxy at'));
    if (stray && !allowsStrays) world.invariants.fail(`requests stray to a ${stray}`);
  });
  return {
    places: () => [...new Set(placesOf(world.routedTo()))].sort(),
    allPlaces: () => names().map((name) => [...new Set(placesOf(name))].sort()),
  };
}

async function deployBehind(world, system, settings) {
  const { controller = 'example.com/other', ports = ONE_PORT, annotations, labels } = system;
  world.server.put('ingressclasses', { metadata: { name: 'edge' }, spec: { controller } });
  world.server.patch('namespaces', undefined, NAMESPACE, { metadata: { labels } });
  world.addService('shop', { enabled: null }, { ports });
  world.routeTo('shop', { ingressClassName: 'edge', metadata: { annotations } });
  const watcher = watchAs(world, system);
  world.addDeployment('shop', 1);
  await world.run(4);
  world.annotate('shop', { enabled: true, ...settings });
  return watcher;
}

for (const system of SYSTEMS) {
  describe(system.name, () => {
    for (const [mode, settings] of Object.entries(MODES)) {
      if (system.refuses?.includes(mode)) {
        scenario(`with ${mode}, the app stays awake and served, and an Event says what to set`, async (world) => {
          const { places } = await deployBehind(world, system, { ...QUICK, ...settings });
          await world.emitted(system.advice);
          await world.run(25);
          expect([world.replicas('shop'), places()]).toEqual([1, ['pod']]);
        });
        continue;
      }
      scenario(`with ${mode}, it finds the app awake, asleep, in a bypass and after opting out`, async (world) => {
        const { places, allPlaces } = await deployBehind(world, system, { 'cooldown-period': '90s', ...settings });
        const everywhere = (place) => allPlaces().map(() => [place]);
        await world.run(15);
        expect(places()).toEqual([mode === 'metrics only' ? 'pod' : 'proxy']);
        world.annotate('shop', QUICK);
        await world.asleep('shop').then(() => world.run(1));
        expect(allPlaces()).toEqual(everywhere('proxy'));

        for (const proxy of world.proxies) world.kill(proxy);
        await world.run(15);
        expect(allPlaces()).toEqual(everywhere('pod'));
        for (const index of [0, 1]) world.startProxy(index);
        await world.asleep('shop').then(() => world.run(1));
        expect(allPlaces()).toEqual(everywhere('proxy'));

        world.annotate('shop', { enabled: null });
        await world.run(25);
        expect([world.routedTo(), allPlaces()]).toEqual(['shop', everywhere('pod')]);
      });
    }
  });
}

scenario(
  'ingress-nginx never meets the safety net of two ports by a route that is no longer rewired',
  async (world) => {
    const { places } = await deployBehind(world, SYSTEMS[2], QUICK);
    await world.asleep('shop');
    world.annotate('shop', { 'traffic-autowire': false });
    await world.run(90);
    expect([world.routedTo(), places()]).toEqual(['shop', ['pod']]);
  },
);

scenario(
  'after a fight over its route, ingress-nginx is rid of that safety net as soon as a pod is ready',
  async (world) => {
    const { places } = await deployBehind(world, { ...SYSTEMS[2], allowsStrays: true }, QUICK);
    await world.asleep('shop');
    for (let reverts = 0; reverts < 3; reverts++) {
      await world.until(() => world.routedTo() === 'shop-wakegate');
      world.routeTo('shop');
    }
    await world.until(() => world.podsOf('shop')[0]?.status.isReady);
    await world.run(0.3);
    expect([world.routedTo(), places()]).toEqual(['shop', ['pod']]);
  },
);

scenario('Linkerd still finds the pods behind a front Service that is kept after opting out', async (world) => {
  const { places } = await deployBehind(world, SYSTEMS.at(-1), QUICK);
  await world.until(() => world.routedTo() === 'shop-wakegate');
  world.routeTo('shop-wakegate', { metadata: { annotations: { 'wakegate.dev/wired': null } } });
  await world.asleep('shop');
  world.annotate('shop', { enabled: null });
  await world.run(25);
  expect(world.server.get('services', NAMESPACE, 'shop-wakegate').spec.selector).toEqual({ app: 'shop' });
  expect(places()).toEqual(['pod']);
});

scenario("a safety net leaves kube-proxy's zone hints on, and catches every zone's clients", async (world) => {
  world.addDeployment('shop', 1);
  world.addService('shop', {}, { trafficDistribution: 'PreferClose' });
  const net = () =>
    world.slicesOf(NAMESPACE, 'shop').filter(({ metadata }) => metadata.labels['wakegate.dev/leads-to']);
  await world.until(() => net().length > 0);
  expect(readers.zonesWithHints(world.slicesOf(NAMESPACE, 'shop'))).toEqual(['east', 'west']);
  expect(readers.zonesWithHints(net())).toEqual(['east', 'west']);
  expect(readers.zonesWithHints(world.slicesOf(NAMESPACE, 'shop-wakegate'))).toEqual(['east']);
  expect(world.server.get('services', NAMESPACE, 'shop-wakegate').spec.trafficDistribution).toBe('PreferClose');
});

scenario("an AWS load balancer with ip targets gets a warning about the proxies' minReadySeconds", async (world) => {
  world.addApp('shop', 1, QUICK);
  world.routeTo('shop', { metadata: { annotations: { 'alb.ingress.kubernetes.io/target-type': 'ip' } } });
  await world.emitted(/Warning Problem: an AWS load balancer .* proxy.minReadySeconds to 90/);
  await world.asleep('shop');
  expect(world.routedTo()).toBe('shop-wakegate');
});

scenario("F5's VirtualServer keeps an app awake until its upstream uses the cluster IP", async (world) => {
  const addServer = (more) =>
    world.add('virtualservers', 'web', { group: 'k8s.nginx.org', spec: { upstreams: [{ service: 'shop', ...more }] } });
  await addServer();
  world.addApp('shop', 1, QUICK);
  await world.emitted(/VirtualServer \S+ could not wake it.*use-cluster-ip: true/);
  await world.run(20);
  expect(world.replicas('shop')).toBe(1);
  await addServer({ 'use-cluster-ip': true });
  await world.asleep('shop');
});

scenario("no app gets a proxy port that is some Service's targetPort", async (world) => {
  world.addService('odd', { enabled: null }, { port: { name: 'http', port: 80, targetPort: 20_000 } });
  world.addApp('shop');
  await world.run(5);
  expect(world.server.get('services', NAMESPACE, 'shop-wakegate').spec.ports[0].targetPort).toBe(20_001);
});
