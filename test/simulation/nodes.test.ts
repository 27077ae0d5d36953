import { describe, expect } from 'vitest';
import { failuresOf, scenario } from './scenario.js';
import { NOT_READY_MS } from './world/nodes.js';
import { NAMESPACE, RESIZABLE } from './world/world.js';

const NOT_READY = NOT_READY_MS / 1000;
const PATIENT = { 'cooldown-period': '1h' };
const QUICK = { 'cooldown-period': '5s' };
const send = (world, name) => world.send(`${name}-wakegate`);
const proxiesOf = (world, name) => world.kubeProxy.endpointsOf(`${name}-wakegate`).length;
const told = (world) => world.events().join('\n');

async function withApp(world, ...values) {
  world.addApp('shop', ...values);
  await world.run(8);
}

/** An app at zero replicas, whose next pod goes to a node that has just been lost. */
async function strand(world, options = {}, settings = PATIENT) {
  const node = world.nodes.names[1];
  await withApp(world, 0, settings, { ...options, behaviour: { prefers: node } });
  world.nodes.break(node, 'lost');
  await world.run(6);
  return node;
}

describe('a lost node', () => {
  scenario("the leader's proxy leaves the endpoints within 5 s, before the election", async (world) => {
    await withApp(world, 1, PATIENT);
    for (const offsetMs of [0, 700, 1400]) {
      // By then the watches of the node that came back have been renewed.
      await world.run(36 + offsetMs / 1000);
      const { leader } = world;
      world.nodes.break(leader.node, 'lost');
      expect(await world.until(() => proxiesOf(world, 'shop') === 1)).toBeLessThan(5);
      expect(world.leader).toBe(leader);
      await world.until(() => world.leader !== leader);
      world.nodes.mend(leader.node);
      await world.until(() => proxiesOf(world, 'shop') === 2);
    }
  });

  scenario("impatient clients soon stop going to an app's pod there", async (world) => {
    const node = world.nodes.names[1];
    await withApp(world, 2, PATIENT);
    const [{ metadata }] = world.podsOf('shop');
    world.server.patch('pods', NAMESPACE, metadata.name, { spec: { nodeName: node } });
    world.nodes.break(node, 'lost');
    const sendImpatiently = () => world.send('shop-wakegate', { patienceMs: 1000 });
    await failuresOf(world, sendImpatiently, () => world.run(6));
    expect(await failuresOf(world, sendImpatiently, () => world.run(25))).toEqual([]);
  });

  scenario('an Event says why nothing sleeps, and sleep resumes once the node is NotReady', async (world) => {
    await withApp(world, 1, QUICK);
    await world.call('shop');
    const node = world.nodes.names[1];
    world.nodes.break(node, 'lost');
    await world.run(NOT_READY - 1);
    expect(world.replicas('shop')).toBe(1);
    expect(told(world)).toContain(
      `Normal ProxyUnreachable: kept awake (ProxyUnreachable): the proxy proxy-1 on the node ${node}`,
    );
    expect(await world.asleep('shop')).toBeLessThan(20);
  });

  scenario("a wake on it is served within 20 s of NotReady, and the owner's count returns", async (world) => {
    await strand(world);
    const result = send(world, 'shop');
    await world.run(NOT_READY - 6);
    expect([world.replicas('shop'), result.status]).toEqual([1, undefined]);
    expect(await world.until(() => result.status === 200)).toBeLessThan(20);
    await world.until(() => world.replicas('shop') === 1, 10);
    await world.run(5);
    expect((await world.call('shop')).heldMs).toBe(0);
  });

  scenario('where a second pod is not safe, the reason names the node', async (world) => {
    const node = await strand(world, { strategy: { type: 'Recreate' } });
    send(world, 'shop');
    await world.run(NOT_READY + 10);
    expect(world.replicas('shop')).toBe(1);
    expect(world.status('shop').problem).toMatch(
      new RegExp(`^its node is lost: the pod shop-.* is on the node ${node}`),
    );
  });

  scenario('an old pod that cannot end there is not overlapped, and the Event says what to do', async (world) => {
    const node = world.nodes.names[1];
    await withApp(world, 1, QUICK, { strategy: { type: 'Recreate' }, behaviour: { prefers: node, stopMs: 5000 } });
    await world.until(() => world.replicas('shop') === 0);
    world.nodes.break(node, 'lost');
    await world.run(6);
    send(world, 'shop');
    await world.run(NOT_READY + 10);
    expect(world.replicas('shop')).toBe(0);
    expect(told(world)).toMatch(new RegExp(`Warning PodOnLostNode: .* the node ${node}.*/out-of-service`));
  });

  scenario('a silent pod is not blamed on a NetworkPolicy, unless one shuts the proxies out', async (world) => {
    const node = world.nodes.names[1];
    await withApp(world, 1, PATIENT, { behaviour: { prefers: node } });
    world.nodes.break(node, 'lost');
    await world.emitted(new RegExp(`cannot reach its ready pods.* The node ${node} may be lost`));
    expect(told(world)).not.toContain('NetworkPolicy');
    await world.add('networkpolicies', 'closed', { spec: { podSelector: {}, policyTypes: ['Ingress'] } });
    await world.emitted(/The NetworkPolicy closed shuts them out/);
  });
});

describe('a partition', () => {
  scenario('a proxy that is cut off from the API server leaves the endpoints, and keeps apps awake', async (world) => {
    await withApp(world, 0, QUICK);
    const node = world.nodes.names[1];
    world.nodes.break(node, 'no-api');
    expect(await world.until(() => proxiesOf(world, 'shop') === 1)).toBeLessThan(10);
    expect((await world.call('shop')).status).toBe(200);
    await world.run(NOT_READY + 10);
    expect(world.status('shop').reason).toContain(`on the node ${node} cannot reach the API server`);
    world.nodes.mend(node);
    await world.asleep('shop');
  });

  scenario('an outage of the API server costs no proxy its place, even as they find it again', async (world) => {
    await withApp(world, 1, PATIENT);
    const [first, second] = world.nodes.names;
    for (const node of [first, second]) world.nodes.break(node, 'no-api');
    await world.run(15);
    world.nodes.mend(first);
    await world.run(1);
    world.nodes.mend(second);
    const versionOf = () => world.slicesOf(NAMESPACE, 'shop-wakegate')[0].metadata.resourceVersion;
    const before = versionOf();
    await world.run(20);
    expect(versionOf()).toBe(before);
  });

  scenario('an app that only one proxy can reach is kept awake', async (world) => {
    world.isFiltered = ({ node }, port) => node === world.nodes.names[1] && port === 80;
    await withApp(world, 1, { 'cooldown-period': '50s' });
    await world.emitted(/kept awake: the proxy on the node node-1 cannot reach its pods though another can/);
    await world.run(30);
    expect([world.replicas('shop'), proxiesOf(world, 'shop')]).toEqual([1, 1]);
    world.isFiltered = () => false;
    await world.asleep('shop');
  });

  scenario(
    'the proxies are bypassed where a network plugin ignores endPort',
    async (world) => {
      await withApp(world, 1, PATIENT);
      world.isFiltered = (_, port) => port > 20_000;
      await world.emitted(/Bypass: .*ignores endPort/);
      expect(send(world, 'shop')).toMatchObject({ status: 200, proxy: undefined });
      world.isFiltered = () => false;
      await world.emitted(/the proxies are steady again/);
    },
    { checksPortRange: true },
  );
});

describe('a drain', () => {
  scenario('of each node in turn loses no request', async (world) => {
    await withApp(world, 1, PATIENT, { behaviour: { prefers: world.nodes.names[0] } });
    const drainAll = async () => {
      for (const node of [...world.nodes.names]) {
        world.nodes.drain(node);
        await world.run(25);
      }
    };
    expect(await failuresOf(world, () => send(world, 'shop'), drainAll)).toEqual([]);
  });

  scenario('is never blocked by a standby', async (world) => {
    const budget = (spec) =>
      world.add('poddisruptionbudgets', 'shop', { spec: { selector: { matchLabels: { app: 'shop' } }, ...spec } });
    await budget({ maxUnavailable: 1 });
    await withApp(world, 2, { ...QUICK, 'sleep-by': 'shrink' }, { pod: RESIZABLE });
    await world.inStandby('shop');
    await budget({ minAvailable: '50%' });
    await world.emitted(/Warning StandbyBlocksDrain: .*the PodDisruptionBudget shop/);
    await world.run(30);
    expect(world.cpuOf('shop')).toEqual(['500m', '500m']);
  });
});

describe('a wake that waits for a new node', () => {
  async function awaitNode(world, settings) {
    await withApp(world, 0, { ...PATIENT, ...settings }, { behaviour: { bootMs: 200_000 } });
    const result = send(world, 'shop');
    await world.until(() => world.podsOf('shop').length > 0);
    const [{ metadata }] = world.podsOf('shop');
    const schedule = (status) =>
      world.server.patch('pods', NAMESPACE, metadata.name, {
        status: { conditions: [{ type: 'PodScheduled', status }] },
      });
    schedule('False');
    await world.add('events', 'scale-up', { involvedObject: metadata, reason: 'TriggeredScaleUp' });
    // The node is there before the usual time is over, and the pod is not.
    await world.run(90);
    schedule('True');
    await world.until(() => result.status !== undefined);
    return result;
  }

  scenario('keeps its requests beyond the default hold-timeout', async (world) => {
    expect((await awaitNode(world, {})).status).toBe(200);
    await world.run(5);
    expect(world.server.get('configmaps', 'wakegate', 'app.n.shop').data.sleep).not.toContain('awaitsNode');
  });

  scenario('but not beyond one that is set', async (world) => {
    expect((await awaitNode(world, { 'hold-timeout': '2m' })).status).toBe(504);
  });
});
