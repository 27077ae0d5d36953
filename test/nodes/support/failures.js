// Each failure begins and ends with Wakegate spread over two workers. The tests judge what comes back, and the benchmark times it.
import { deployApp, GRACEFUL, numberedLoad } from '../../e2e/support/apps.js';
import {
  auditLog,
  eventually,
  healthy,
  isWrite,
  kubectl,
  leader,
  patch,
  remove,
  wakegatePods,
} from '../../e2e/support/cluster.js';
import { cpuOf, SHRINK } from '../../real-node/support/workloads.js';
import { sleep } from '../../support/client.js';
import {
  addBudget,
  deployPlain,
  notReady,
  ON_FIRST_NODE,
  preferring,
  probe,
  RECOVERY_LIMIT_MS,
  settled,
  spreading,
  spreadOut,
  uncordon,
  worker,
} from './nodes.js';

const PATIENT = { 'cooldown-period': '30m' };
const QUICK = { 'cooldown-period': '5s' };

const fronted = async (namespace, name, settings, options = {}) =>
  (await deployApp(namespace, settings, { name, pod: ON_FIRST_NODE, ...options })).fronted();
const running = async (...values) => (await fronted(...values)).awake();
/** Two replicas, one on each worker. */
const twin = (name) => ({ name, replicas: 2, pod: spreading(name) });
const gauge = async (name) =>
  Number(new RegExp(`^wakegate_${name} (.*)`, 'm').exec(await (await leader()).admin('/metrics'))[1]);
const patientCall = (app) => app.call('/', { signal: AbortSignal.timeout(RECOVERY_LIMIT_MS) });

/** An app on a healthy node behind Wakegate, and an app with a pod on each worker, both behind it and without it. */
async function probedApps(namespace) {
  const apps = await Promise.all([
    running(namespace, 'healthy', PATIENT),
    running(namespace, 'twin', PATIENT, twin('twin')),
    deployPlain(namespace, twin('plain')),
  ]);
  return () => {
    const probes = apps.map((app) => probe(app));
    return async (since) => {
      await Promise.all(probes.map((one) => one.recovered()));
      const stop = (index) => probes[index].stop(since);
      const [healthyApp, twinApp, plain] = await Promise.all([stop(0), stop(1), stop(2)]);
      return { healthy: healthyApp, twin: twinApp, plain };
    };
  };
}

/** Moves Wakegate's pods to one worker, and loses that before they have spread again. */
async function loseCrowdedNode(namespace, arrange) {
  const startProbes = await probedApps(namespace);
  await kubectl('drain', 'worker2', '--pod-selector', 'app.kubernetes.io/name=wakegate');
  await healthy();
  await uncordon('worker2');
  await arrange();
  const unspread = await gauge('components_on_one_node');
  const finish = startProbes();
  await worker('cut-off', 'worker1');
  const lostAt = Date.now();
  await notReady('worker1');
  const probes = await finish(lostAt);
  await worker('reconnect', 'worker1');
  await settled();
  return { ...probes, unspread };
}

export const FAILURES = {
  async drain(namespace) {
    const { node } = await leader();
    const pod = preferring(node);
    const container = { ...GRACEFUL.container, resources: { requests: { cpu: '50m' } } };
    const [busy, guarded] = await Promise.all([
      running(namespace, 'busy', PATIENT),
      running(
        namespace,
        'guarded',
        { ...SHRINK, 'cooldown-period': '10s' },
        { ...GRACEFUL, replicas: 2, pod, container },
      ),
      addBudget({ namespace, name: 'guarded' }, { minAvailable: 1 }),
    ]);
    await guarded.told(/Warning StandbyBlocksDrain: .*the PodDisruptionBudget guarded/);
    const load = numberedLoad(busy, { callers: 2, limitMs: 400_000 });
    const startedAt = Date.now();
    await worker('drain', node);
    const drainMs = Date.now() - startedAt;
    await healthy();
    const unspread = await gauge('components_on_one_node');
    await uncordon(node);
    const backAt = Date.now();
    await spreadOut();
    const spreadMs = Date.now() - backAt;
    await healthy();
    return { ...(await load.verdict()), drainMs, spreadMs, unspread, guardedCpu: await cpuOf(guarded) };
  },

  async "the leader's node is powered off"(namespace) {
    const { node, name: oldLeader } = await leader();
    const asleep = { replicas: 0, pod: preferring(node) };
    const [startProbes, stranded, single, idle] = await Promise.all([
      probedApps(namespace),
      fronted(namespace, 'stranded', PATIENT, asleep),
      fronted(namespace, 'single', { 'hold-timeout': '5s' }, asleep),
      fronted(namespace, 'idle', QUICK),
    ]);
    const silent = await running(namespace, 'silent', PATIENT, { pod: preferring(node) });
    await patch('Deployment', namespace, 'single', { spec: { strategy: { type: 'Recreate', rollingUpdate: null } } });
    await idle.call();
    const finish = startProbes();
    await worker('power-off', node);
    const lostAt = Date.now();
    await eventually(idle.frontAddresses, (addresses) => addresses.length === 1);
    await sleep(2000);
    const wake = patientCall(stranded).then(({ status }) => ({ status, at: Date.now() }));
    await single.call();
    await idle.told(new RegExp(`Normal ProxyUnreachable: .* on the node ${node} does not respond`));
    const idleReplicas = await idle.replicas();
    const notReadyAt = await notReady(node);
    await idle.stopping();
    const sleepMs = Date.now() - notReadyAt;
    const { status: wakeStatus, at: servedAt } = await wake;
    await eventually(stranded.replicas, (count) => count === 1);
    await single.told(new RegExp(`its node is lost: the pod .* is on the node ${node}`));
    const found = {
      ...(await finish(lostAt)),
      idleReplicas,
      sleepMs,
      wakeStatus,
      wakeMs: servedAt - notReadyAt,
      singleReplicas: await single.replicas(),
      silentEvents: await silent.events(),
      writesBeforeElection: writesBeforeElection(lostAt, oldLeader),
    };
    await worker('power-on', node);
    await settled();
    return { ...found, node };
  },

  async 'a node is cut off from the API server'(namespace) {
    const { node } = await leader();
    const [busy, sleeper] = await Promise.all([
      running(namespace, 'busy', PATIENT),
      fronted(namespace, 'sleeper', QUICK, { replicas: 0 }),
    ]);
    const load = numberedLoad(busy, { callers: 2 });
    await worker('cut-off-api', node);
    const cutAt = Date.now();
    await eventually(sleeper.frontAddresses, (addresses) => addresses.length === 1);
    const leftOutMs = Date.now() - cutAt;
    await sleep(2000);
    const calls = await Promise.all(Array.from({ length: 10 }, () => sleeper.call('/', { agent: false })));
    await sleeper.told(new RegExp(`ProxyUnreachable: .* on the node ${node} cannot reach the API server`));
    await worker('reconnect', node);
    await settled();
    await sleeper.asleep();
    return { ...(await load.verdict()), leftOutMs, wakeStatuses: [...new Set(calls.map(({ status }) => status))] };
  },

  async 'a spot node is deleted'(namespace) {
    const { node } = await leader();
    const finish = (await probedApps(namespace))();
    await worker('power-off', node);
    const lostAt = Date.now();
    await worker('remove', node);
    const probes = await finish(lostAt);
    await worker('add', node);
    await settled();
    return probes;
  },

  'the node with all four pods is cut off': (namespace) => loseCrowdedNode(namespace, () => undefined),

  'the node with both controllers and one proxy is cut off': (namespace) =>
    loseCrowdedNode(namespace, async () => {
      await remove('Pod', 'wakegate', (await wakegatePods('proxy'))[0].name);
      await eventually(
        () => gauge('components_on_one_node'),
        (count) => count === 1,
      );
    }),
};

/** The kinds of object that the other controller wrote before it had taken the Lease. */
function writesBeforeElection(lostAt, oldLeader) {
  const isByFollower = ({ user }) =>
    user.username.endsWith('wakegate-controller') &&
    user.extra?.['authentication.kubernetes.io/pod-name']?.[0] !== oldLeader;
  const kinds = auditLog()
    .filter((call) => isWrite(call) && isByFollower(call) && Date.parse(call.requestReceivedTimestamp) > lostAt)
    .map(({ objectRef }) => objectRef.resource);
  return [...new Set(kinds.slice(0, kinds.indexOf('leases')))];
}
