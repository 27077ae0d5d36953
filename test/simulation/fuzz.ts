import { isSameJson } from '../../src/support/json.js';
import { OWNER_ACTIONS, ROUTED, routeOf, WEB } from './owners.js';
import { noFaults } from './world/api-client.js';
import { DATA_PLANE_MS, Outages } from './world/outages.js';
import { NAMESPACE, RESIZABLE, simulate } from './world/world.js';

// Random traffic, owners and faults. The world checks invariants 1 to 10 after every event, and this file 11 and 12 at the end.

export const REDIS_PORT = { name: 'redis', port: 6379 };
export const DATABASE = {
  pod: {
    containers: [{ image: 'redis:7', volumeMounts: [{ name: 'data', mountPath: '/data' }] }],
    volumes: [{ name: 'data', persistentVolumeClaim: { claimName: 'data' } }],
  },
};
const SUSPENDABLE = [
  ['clusters', 'pg'],
  ['cronjobs', 'report'],
  ['cronjobs', 'paused'],
];
const CALLED = [...WEB, 'admin', 'blog'];
/** A controller's successor takes the Lease within this time. */
const ELECTION_MS = 15_000;
/** By then the watches of its pods have been renewed. */
const NODE_RETURN_MS = 35_000;
const CALL_TIMEOUT_MS = 10_000;
const LONGEST_BACKOFF_MS = 10_000;

async function addApps(world) {
  await Promise.all([
    world.addPostgres('pg'),
    world.addCronJob('report'),
    world.addCronJob('paused', {}, { suspend: true }),
  ]);
  const quick = { 'cooldown-period': '8s' };
  const takeover = { ...quick, 'traffic-autowire': 'service' };
  // Each pod serves for longer than the data plane lags, as one with a preStop sleep does.
  const behaviour = { stopMs: 2 * DATA_PLANE_MS };
  world.addDeployment('worker', 2, { behaviour: { stopMs: 4000 } });
  world.addDeployment('db', 1, DATABASE);
  world.addService('db', quick, { port: REDIS_PORT });
  world.addDeployment('ledger', 1, { ...DATABASE, behaviour });
  world.addService('ledger', takeover, { port: REDIS_PORT });
  world.addApp(
    'shop',
    3,
    { ...quick, 'wake-with': 'db, deployment/worker, cluster/pg, cronjob/report, cronjob/paused' },
    { behaviour: { stopMs: 5000 } },
  );
  world.addService('admin', quick, { app: 'shop' });
  world.addApp('wiki', 1, quick, { strategy: { type: 'Recreate' }, behaviour: { ...behaviour, bootMs: 12_000 } });
  world.addApp('api', 2, takeover, { behaviour: { ...behaviour, bootMs: 300 } });
  world.addApp('docs', 2, { ...quick, 'sleep-by': 'shrink', 'stop-after': '40s' }, { pod: RESIZABLE, behaviour });
  world.addApp('store', 2, quick, { behaviour });
  world.addApp('news', 1, { ...quick, 'traffic-autowire': 'ingress' }, { behaviour });
  for (const colour of ['blue', 'green']) world.addDeployment(colour, 2, { behaviour });
  world.addService('blog', { 'cooldown-period': '15s' }, { app: 'blue' });
  for (const name of ROUTED) await world.add('ingresses', name, routeOf(name));
  world.configureArgoCd();
  world.manage(['shop'], { tool: 'Helm' });
  for (const name of ['store', 'news', 'ledger'])
    world.manage([name], {
      selfHeal: true,
      isSlow: true,
      isServerSide: name === 'ledger' || world.clock.random() < 0.5,
    });
}

function switchFaultsOn(world) {
  const { clock, outages } = world;
  const spike = (chance, longestMs) => () => (clock.random() < chance ? clock.between(0, longestMs) : 0);
  Object.assign(world.lags, {
    workloadsMs: spike(0.2, 1000),
    kubeProxyMs: () => clock.between(1, DATA_PLANE_MS),
    ingressMs: () => clock.between(1, DATA_PLANE_MS),
  });
  if (!world.hasApiFaults) return;
  const delaying = (delayMs) => () => {
    const ms = delayMs();
    if (ms > 0) outages.onControllerDelay(ms);
    return ms;
  };
  const faultOf = ({ method = 'GET', path }, process) => {
    const isLeadersWrite = process.role === 'controller' && method !== 'GET' && !path.includes('/leases');
    if (isLeadersWrite && clock.random() < 0.01) disturb(world, process);
    const fault = clock.random() < 0.03 ? clock.pick([403, 409, 429, 500, 'lost']) : undefined;
    if (fault && process.role === 'controller' && method !== 'GET')
      outages.onControllerDelay(fault === 'lost' ? CALL_TIMEOUT_MS : LONGEST_BACKOFF_MS / 10);
    return fault;
  };
  Object.assign(world.faults, {
    callDelayMs: delaying(spike(0.03, 2500)),
    watchDelayMs: delaying(spike(0.05, 4000)),
    isWatchExpired: () => clock.random() < 0.03,
    faultOf,
  });
}

function disturb(world, process) {
  const { clock, outages } = world;
  const isProxy = process.role === 'proxy';
  const index = (isProxy ? world.proxies : world.controllers).indexOf(process);
  if (process.isDead || process.isCutOff || clock.now < world.nodeTroubledUntil) return;
  const ms = clock.between(500, 15_000);
  const how = clock.pick(isProxy ? ['dies', 'freezes', 'is cut off'] : ['dies', 'freezes']);
  process.troubledUntil = Math.max(process.troubledUntil ?? 0, clock.now + ms);
  if (!isProxy) outages.onControllerDelay(ms + ELECTION_MS);
  else if (world.proxies.every(({ troubledUntil }) => troubledUntil > clock.now)) outages.onProxyOutage(ms);
  if (how === 'dies') {
    world.kill(process);
    if (isProxy) outages.onProxyDeath(process);
    const restart = () => {
      if (!isProxy) return world.startController(index);
      world.startProxy(index);
      // It must read the cluster before it serves.
      world.proxies[index].troubledUntil = clock.now + 2000;
    };
    clock.after(ms, restart, null);
    return;
  }
  world.note(`${process.name} ${how} for ${Math.round(ms)} ms`);
  if (how === 'freezes') process.frozenUntil = clock.now + ms;
  else clock.after(ms, () => Object.assign(process, { isCutOff: false }), null);
  process.isCutOff = how === 'is cut off';
}

/** Only while all else is well, so that the windows stay as short as the docs say. */
function disturbNode(world) {
  const { clock, nodes, outages, proxies, controllers } = world;
  const troubledUntil = [...proxies, ...controllers].map(
    (process) => (process.troubledUntil ?? -Infinity) + ELECTION_MS,
  );
  if (clock.now < Math.max(world.nodeTroubledUntil ?? 0, ...troubledUntil)) return;
  const index = clock.pick([0, 1]);
  const [node, how] = [nodes.names[index], clock.pick(['is drained', 'is powered off', 'lost', 'no-api'])];
  // A request that a proxy holds while it is cut off from the API server is served once it is back.
  const ms = how === 'is drained' ? 0 : clock.between(3000, how === 'no-api' ? 40_000 : 80_000);
  world.nodeTroubledUntil = clock.now + ms + NODE_RETURN_MS;
  if (how === 'is drained' || how === 'no-api') outages.onControllerDelay(ELECTION_MS);
  else outages.onNodeLoss(proxies[index], ELECTION_MS);
  if (how === 'is drained') return nodes.drain(node);
  nodes.break(node, how === 'no-api' ? how : 'lost');
  if (how === 'is powered off') for (const processes of [proxies, controllers]) world.kill(processes[index]);
  clock.after(ms, () => nodes.mend(node), null);
}

/** By its route if it has one, and at times as a client in the cluster. */
function call(world, app) {
  const { clock } = world;
  const options = { takesMs: clock.between(1, 500) };
  const isRouted = ROUTED.includes(app) && clock.random() < 0.8;
  const workload = world.plain.get('services', NAMESPACE, app).spec.selector.app;
  const since = clock.now - 2 * DATA_PLANE_MS;
  const wasRunning = world
    .podsOf(workload)
    .some((pod) => world.readyAt.get(pod.metadata.uid) < since && !pod.metadata.deletionTimestamp);
  return Object.assign(isRouted ? world.sendByRoute(app, options) : world.send(app, options), { app, wasRunning });
}

async function runWithFaults(world, { seconds, burst, actions }) {
  const { clock } = world;
  const results = [];
  switchFaultsOn(world);
  // A little traffic all the time finds the short gaps.
  const trickle = clock.after(0, () => results.push(call(world, world.busyApp)), null, 150);
  for (const end = clock.now + seconds * 1000; clock.now < end; ) {
    world.busyApp = clock.random() < 0.3 ? clock.pick(CALLED) : world.busyApp;
    // Half of the requests are aimed at the moment of a sleep.
    const marks = () => world.writes.at(-1)?.object.data?.sleep;
    const before = marks();
    const isDraining = () => marks() !== before && marks()?.includes('"isCancelled":false');
    if (await clock.run(clock.between(0, 12_000), clock.random() < 0.5 ? isDraining : undefined))
      await clock.run(clock.pick([10, 100, 3000]) * clock.random());
    const draining = world.writes.at(-1)?.object.metadata.name.replace(/^app\.n\./, '');
    const app = CALLED.includes(draining) ? draining : clock.pick(CALLED);
    for (let count = Math.ceil(clock.random() * burst); count > 0; count--) {
      results.push(call(world, app));
      if (count % Math.ceil(burst / 50) === 0) await clock.run(clock.random() * (1000 / Math.min(50, burst)));
    }
    if (clock.random() < 0.6) {
      const edited = new Map(world.editedAt);
      OWNER_ACTIONS[clock.pick(actions)](world);
      const [key] = [...world.editedAt].find(([one, at]) => at !== edited.get(one)) ?? [];
      if (CALLED.includes(key?.split('/')[1]) && clock.random() < 0.5) world.busyApp = key.split('/')[1];
    }
    if (clock.random() < 0.15)
      for (const { metadata } of world.podsOf('docs')) world.kubernetes.crowded.add(metadata.uid);
    if (clock.random() < 0.03) world.kubernetes.makeRoom(NAMESPACE);
    if (clock.random() < 0.08) disturb(world, clock.pick(world.proxies));
    if (clock.random() < 0.04) disturbNode(world);
  }
  clearInterval(trickle);
  Object.assign(world.faults, noFaults());
  world.note('the faults stop');
  return results;
}

/** Without the marks of the tool that deploys them. */
function userObjects(server) {
  const isKeptFront = ({ metadata, spec }) => /^(news|store)-wakegate$/.test(metadata.name) && spec.selector?.app;
  const ours = (annotations = {}) => Object.keys(annotations).filter((key) => key.startsWith('wakegate.dev/'));
  return ['services', 'ingresses']
    .flatMap((plural) => server.list(plural, NAMESPACE))
    .filter((object) => !isKeptFront(object))
    .map(({ metadata, spec }) => [metadata.name, ours(metadata.annotations).sort(), spec]);
}

async function checkTheEnd(world, results) {
  const { server, invariants } = world;
  const check = (holds, message) => {
    if (!holds) throw new Error(message);
  };
  // The owners' last changes come within a minute. A route that is fought over would keep its app awake.
  await world.run(65);
  for (const name of ['store', 'news']) world.annotate(name, { 'traffic-autowire': null });
  await world.run(150);
  const lost = results.find((result) => result.status !== 200 && !world.outages.excuses(result));
  if (lost) world.history.length = world.history.findIndex((line) => Number.parseFloat(line) * 1000 > lost.at + 2000);
  check(!lost, `(11) a request to ${lost?.service} at ${(lost?.at / 1000).toFixed(3)} s ended in ${lost?.status}`);
  const colour = world.plain.get('services', NAMESPACE, 'blog').spec.selector.app;
  for (const { metadata, spec } of server.list('deployments', NAMESPACE)) {
    const isUnused = ['blue', 'green'].includes(metadata.name) && metadata.name !== colour;
    const { reason } = world.status(metadata.name === colour ? 'blog' : metadata.name) ?? {};
    check(isUnused || spec.replicas === 0, `(12) ${metadata.name} is idle and awake: ${reason}`);
  }

  const suspended = () => SUSPENDABLE.map((one) => world.isSuspended(...one)).join();
  check(suspended() === 'true,true,true', `(12) only some are suspended: ${suspended()}`);

  const writes = world.writes.length;
  world.startController(world.controllers.indexOf(world.leader));
  await world.run(40);
  check(world.writes.length === writes, '(12) the writes have not stopped');

  server.put('configmaps', { metadata: { namespace: 'wakegate', name: 'wakegate-released' }, data: {} }, 'owner');
  await world.run(100);
  check(suspended() === 'false,false,true', `(12) an uninstall has left these suspended: ${suspended()}`);
  const [left, written] = [server, world.plain].map(userObjects);
  const differing = left.filter((one, index) => !isSameJson(one, written[index]));
  check(isSameJson(left, written), `(12) an uninstall has left ${JSON.stringify(differing)}`);
  for (const { metadata, spec } of server.list('deployments', NAMESPACE)) {
    const key = `${NAMESPACE}/${metadata.name}`;
    const owners = invariants.stoppedByOwner.has(key) && metadata.name !== colour ? 0 : invariants.ownerCounts.get(key);
    check(spec.replicas === owners, `(12) an uninstall has left ${metadata.name} at ${spec.replicas}, not ${owners}`);
  }
}

/**
 * Resolves with what the run held. Up to `burst` requests come within one second. An even seed has a healthy API server and
 * healthy controllers, so that the windows in which a request may fail are as short as the docs say.
 */
export async function fuzz(seed, { seconds = 600, burst = 5, actions = Object.keys(OWNER_ACTIONS) } = {}) {
  let results = [];
  const { history, writes } = await simulate(seed, async (world) => {
    Object.assign(world, { hasApiFaults: seed % 2 === 1, busyApp: 'shop' });
    await addApps(world);
    world.outages = new Outages(world, NAMESPACE);
    await world.run(20);
    results = await runWithFaults(world, { seconds, burst, actions });
    await checkTheEnd(world, results);
  });
  const sleeps = writes.filter(
    ({ plural, before, object }) => plural === 'deployments' && before.spec.replicas > 0 && object.spec.replicas === 0,
  ).length;
  return { history, sleeps, requests: results.length, served: results.filter(({ status }) => status === 200).length };
}
