import { isSameJson } from '../../src/support/json.js';
import { noFaults } from './world/api-client.js';
import { NAMESPACE, RESIZABLE, simulate } from './world/world.js';

// Random traffic, owners and faults. The world checks invariants 1 to 6, 12 and 13 after every event, and this file 8 to 11 at the end.

export const REDIS_PORT = { name: 'redis', port: 6379 };
export const DATABASE = {
  pod: {
    containers: [{ image: 'redis:7', volumeMounts: [{ name: 'data', mountPath: '/data' }] }],
    volumes: [{ name: 'data', persistentVolumeClaim: { claimName: 'data' } }],
  },
};
const WEB = ['shop', 'wiki', 'api', 'docs'];
const SUSPENDABLE = [
  ['clusters', 'pg'],
  ['cronjobs', 'report'],
  ['cronjobs', 'paused'],
];
const FRONTS = [...WEB, 'admin'].map((name) => `${name}-wakegate`);

async function addApps(world) {
  await Promise.all([
    world.addPostgres('pg'),
    world.addCronJob('report'),
    world.addCronJob('paused', {}, { suspend: true }),
  ]);
  const quick = { 'cooldown-period': '8s' };
  world.addDeployment('worker', 2, { behaviour: { stopMs: 4000 } });
  world.addDeployment('db', 1, DATABASE);
  world.addService('db', quick, { port: REDIS_PORT });
  world.addApp(
    'shop',
    3,
    { ...quick, 'wake-with': 'db, deployment/worker, cluster/pg, cronjob/report, cronjob/paused' },
    { behaviour: { stopMs: 5000 } },
  );
  world.addService('admin', quick, { app: 'shop' });
  world.addApp('wiki', 1, quick, { strategy: { type: 'Recreate' }, behaviour: { bootMs: 12_000, stopMs: 3000 } });
  world.addApp('api', 2, { ...quick, 'traffic-autowire': 'service' }, { behaviour: { bootMs: 300 } });
  world.addApp('docs', 2, { ...quick, 'sleep-by': 'shrink', 'stop-after': '40s' }, { pod: RESIZABLE });
  const spec = { defaultBackend: { service: { name: 'shop', port: { number: 80 } } } };
  world.server.put('ingresses', { metadata: { namespace: NAMESPACE, name: 'web' }, spec }, 'owner');
}

function switchFaultsOn(world) {
  const { clock } = world;
  const spike = (chance, longestMs) => () => (clock.random() < chance ? clock.between(0, longestMs) : 0);
  const faultOf = ({ method = 'GET', path }, process) => {
    const isLeadersWrite = process.role === 'controller' && method !== 'GET' && !path.includes('/leases');
    if (isLeadersWrite && clock.random() < 0.01) disturb(world, process);
    return clock.random() < 0.03 ? clock.pick([403, 409, 429, 500, 'lost']) : undefined;
  };
  Object.assign(world.faults, {
    callDelayMs: spike(0.03, 2500),
    watchDelayMs: spike(0.05, 4000),
    isWatchExpired: () => clock.random() < 0.03,
    faultOf,
  });
}

function disturb(world, process) {
  const { clock } = world;
  const isProxy = process.role === 'proxy';
  const index = (isProxy ? world.proxies : world.controllers).indexOf(process);
  if (process.isDead || process.isCutOff) return;
  const ms = clock.between(500, 15_000);
  const how = clock.pick(isProxy ? ['dies', 'freezes', 'is cut off'] : ['dies', 'freezes']);
  if (how === 'dies') {
    world.kill(process);
    clock.after(ms, () => (isProxy ? world.startProxy(index) : world.startController(index)), null);
    return;
  }
  world.note(`${process.name} ${how} for ${Math.round(ms)} ms`);
  if (how === 'freezes') process.frozenUntil = clock.now + ms;
  else clock.after(ms, () => Object.assign(process, { isCutOff: false }), null);
  process.isCutOff = how === 'is cut off';
}

function actAsOwner(world) {
  const { clock } = world;
  const name = clock.pick(WEB);
  clock.pick([
    () => world.scale(name, clock.pick([1, 2, 3, 4])),
    () => world.deploy(clock.pick([name, 'worker'])),
    () => {
      world.deploy(name, { isBroken: true });
      clock.after(clock.between(10_000, 40_000), () => world.deploy(name), null);
    },
    () => world.annotate(name, { 'cooldown-period': clock.pick(['2s', '8s', '15s']) }),
    () => world.scale('worker', clock.pick([1, 2])),
    // A zero is the owner's only if it follows a count that a controller has seen, and the proxies have heard of.
    () => {
      const changedAt = world.writes.findLast(({ object }) => object.metadata.name.endsWith('worker'))?.at;
      const isKnown = world.server
        .get('configmaps', 'wakegate', 'app.n.deployment.worker')
        .data.sleep?.includes('"scaled":[]');
      if (isKnown && clock.now - changedAt > 20_000) world.scale('worker', 0);
    },
  ])();
}

async function runWithFaults(world, seconds, burst) {
  const { clock } = world;
  const results = [];
  switchFaultsOn(world);
  for (const end = clock.now + seconds * 1000; clock.now < end; ) {
    // Half of the requests are aimed at the moment of a sleep.
    const marks = () => world.writes.at(-1)?.object.data?.sleep;
    const before = marks();
    const isDraining = () => marks() !== before && marks()?.includes('"isCancelled":false');
    if (await clock.run(clock.between(0, 20_000), clock.random() < 0.5 ? isDraining : undefined))
      await clock.run(clock.pick([10, 100, 3000]) * clock.random());
    const draining = world.writes.at(-1)?.object.metadata.name.replace(/^app\.n\.(.*)/, '$1-wakegate');
    const service = FRONTS.includes(draining) ? draining : clock.pick([...FRONTS, 'api']);
    for (let count = Math.ceil(clock.random() * burst); count > 0; count--) {
      results.push(world.send(service, { takesMs: clock.between(1, 500) }));
      if (count % Math.ceil(burst / 50) === 0) await clock.run(clock.random() * (1000 / Math.min(50, burst)));
    }
    if (clock.random() < 0.2) actAsOwner(world);
    if (clock.random() < 0.15)
      for (const { metadata } of world.podsOf('docs')) world.kubernetes.crowded.add(metadata.uid);
    if (clock.random() < 0.03) world.kubernetes.makeRoom(NAMESPACE);
    if (clock.random() < 0.08) disturb(world, clock.pick(world.proxies));
  }
  Object.assign(world.faults, noFaults());
  world.note('the faults stop');
  return results;
}

function userObjects({ server }) {
  const kept = ['services', 'ingresses'].flatMap((plural) => server.list(plural, NAMESPACE));
  const withoutSettings = (annotations = {}) => Object.keys(annotations).sort();
  return kept.map(({ metadata, spec }) => [metadata.name, withoutSettings(metadata.annotations), spec]);
}

async function checkTheEnd(world, results, objectsBefore) {
  const { server, invariants } = world;
  const check = (holds, message) => {
    if (!holds) throw new Error(message);
  };
  await world.run(150);
  // What a proxy had when it died is lost with it, and a bypass has nowhere to send a request until the app is up.
  const lost = results.find(({ status, proxy }) => status !== 200 && proxy && !proxy.isDead && status !== 'refused');
  check(!lost, `(8) a request for ${lost?.service} at ${lost?.sentAt} ended in ${lost?.status}`);
  for (const { metadata, spec } of server.list('deployments', NAMESPACE))
    check(spec.replicas === 0, `(9) ${metadata.name} is idle and awake: ${world.status(metadata.name)?.reason}`);

  const suspended = () => SUSPENDABLE.map((one) => world.isSuspended(...one)).join();
  check(suspended() === 'true,true,true', `(9) only some are suspended: ${suspended()}`);

  const writes = world.writes.length;
  world.startController(world.controllers.indexOf(world.leader));
  await world.run(40);
  check(world.writes.length === writes, '(10) the writes have not stopped');

  server.put('configmaps', { metadata: { namespace: 'wakegate', name: 'wakegate-released' }, data: {} }, 'owner');
  await world.run(40);
  check(suspended() === 'false,false,true', `(11) an uninstall has left these suspended: ${suspended()}`);
  check(
    isSameJson(userObjects(world), objectsBefore),
    `(11) an uninstall has left ${JSON.stringify(userObjects(world))}`,
  );
  for (const { metadata, spec } of server.list('deployments', NAMESPACE)) {
    const owners = invariants.ownerCounts.get(`${NAMESPACE}/${metadata.name}`);
    check(spec.replicas === owners, `(11) an uninstall has left ${metadata.name} at ${spec.replicas}, not ${owners}`);
  }
}

/** Resolves with what the run held. Up to `burst` requests come within one second. */
export async function fuzz(seed, { seconds = 600, burst = 5 } = {}) {
  let results = [];
  const { history, writes } = await simulate(seed, async (world) => {
    await addApps(world);
    const objectsBefore = userObjects(world);
    await world.run(20);
    results = await runWithFaults(world, seconds, burst);
    await checkTheEnd(world, results, objectsBefore);
  });
  const sleeps = writes.filter(({ plural, object }) => plural === 'deployments' && object.spec.replicas === 0).length;
  return { history, sleeps, requests: results.length, served: results.filter(({ status }) => status === 200).length };
}
