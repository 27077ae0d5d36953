import { NAMESPACE } from './world/world.js';

// What the people who own the apps do to them. Each action goes to the cluster, and to its copy without Wakegate.

export const WEB = ['shop', 'wiki', 'api', 'docs', 'store', 'news'];
/** These have an Ingress of their name. */
export const ROUTED = ['shop', 'store', 'news'];
const EDITABLE = [...WEB, 'blog'];

const later = ({ clock }, leastMs, mostMs, action) => clock.after(clock.between(leastMs, mostMs), action, null);
const written = ({ plain }, plural, name) => plain.get(plural, NAMESPACE, name);
const isOptedIn = (world, name) => written(world, 'services', name).metadata.annotations['wakegate.dev/enabled'];
export const routeOf = (name) => ({ spec: { defaultBackend: { service: { name, port: { number: 80 } } } } });

export const OWNER_ACTIONS = {
  scale: (world) => world.scale(world.clock.pick(WEB), world.clock.pick([1, 2, 3, 4])),

  deploy: (world) => world.deploy(world.clock.pick([...WEB, 'worker'])),

  deployBroken(world) {
    const name = world.clock.pick(WEB);
    world.deploy(name, { isBroken: true });
    later(world, 10_000, 40_000, () => world.deploy(name));
  },

  setCooldown: (world) =>
    world.annotate(world.clock.pick(WEB), { 'cooldown-period': world.clock.pick(['2s', '8s', '15s']) }),

  scaleWorker: (world) => world.scale('worker', world.clock.pick([1, 2])),

  /** A zero is the owner's only if it follows a count that a controller has seen, and the proxies have heard of. */
  stopWorker(world) {
    if (isKnownAwake(world, 'deployment.worker', 'worker')) world.scale('worker', 0);
  },

  setMode(world) {
    const mode = world.clock.pick([null, 'ingress', 'service']);
    world.annotate(world.clock.pick(EDITABLE), { 'traffic-autowire': mode });
  },

  optOut(world) {
    const name = world.clock.pick(EDITABLE);
    world.annotate(name, { enabled: null });
    later(world, 1000, 40_000, () => world.annotate(name, { enabled: true }));
  },

  mistypeSetting(world) {
    const name = world.clock.pick(['api', 'blog']);
    world.annotate(name, { 'backend-service': 'typo' });
    later(world, 1000, 20_000, () => world.annotate(name, { 'backend-service': null }));
  },

  renamePort(world) {
    const name = world.clock.pick(EDITABLE);
    const [port] = written(world, 'services', name).spec.ports;
    world.outages.onPortChange(name);
    world.edit('services', name, { spec: { ports: [{ ...port, name: port.name === 'http' ? 'http-web' : 'http' }] } });
  },

  /** As `helm upgrade` or a push does, it resets routes, selectors and replica counts. */
  sync: (world) => world.clock.pick(world.applications).sync(),

  /** As the manual advises, once the front Service is there. */
  nameFrontInGit(world) {
    const front = world.server.get('services', NAMESPACE, 'news-wakegate');
    const optedOutAt = world.editedAt.get('services/news') ?? 0;
    if (!front || !isOptedIn(world, 'news') || world.clock.now - optedOutAt < 30_000) return;
    world.edit('ingresses', 'news', routeOf('news-wakegate'));
    later(world, 15_000, 30_000, () => world.annotate('news', { enabled: null }));
    later(world, 50_000, 60_000, () => world.annotate('news', { enabled: true }));
  },

  switchColour(world) {
    const from = written(world, 'services', 'blog').spec.selector.app;
    const to = from === 'blue' ? 'green' : 'blue';
    if (world.isSwitching) return;
    world.isSwitching = true;
    world.scale(to, 2);
    world.scale(from, 2);
    later(world, 5000, 12_000, () => {
      if (isKnownAwake(world, 'blog', from, 4000)) world.scale(from, 0);
      world.edit('services', 'blog', { spec: { selector: { app: to } } });
      world.isSwitching = false;
    });
  },

  writeSlice(world) {
    const labels = { 'kubernetes.io/service-name': 'api', 'endpointslice.kubernetes.io/managed-by': 'staff' };
    const ports = [{ name: 'legacy', port: 80 }];
    const endpoints = [{ addresses: ['192.0.2.1'], conditions: { ready: false } }];
    const metadata = { namespace: NAMESPACE, name: 'api-by-hand', labels };
    world.server.put('endpointslices', { metadata, addressType: 'IPv4', ports, endpoints }, 'owner');
  },

  /** A push to the database's Application, with a Job that keeps a connection open. */
  migrate(world) {
    world.applications.find((one) => one.has('services', 'ledger')).sync();
    later(world, 1000, 6000, () => world.runJob('ledger', world.clock.between(20_000, 60_000)));
  },
};

function isKnownAwake(world, app, workload, quietMs = 20_000) {
  const changedAt = world.writes.findLast(
    ({ plural, object }) => plural === 'deployments' && object.metadata.name === workload,
  )?.at;
  const { data } = world.server.get('configmaps', 'wakegate', `app.${NAMESPACE}.${app}`) ?? {};
  const isCurrent = data?.sleep?.includes('"scaled":[]') && data.app.includes(`"name":"${workload}"`);
  return isCurrent && world.clock.now - (changedAt ?? 0) > quietMs;
}
