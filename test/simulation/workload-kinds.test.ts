import { expect } from 'vitest';
import { workloadKinds } from '../../src/settings/workload-kinds.js';
import { WORKLOAD_KINDS } from '../support/workload-kinds.js';
import { failuresOf, scenario, uninstallWithoutRecords } from './scenario.js';
import { annotationsOf, NAMESPACE } from './world/world.js';

const MARK = 'wakegate.dev/suspended';
const OPTIONS = { workloadKinds: workloadKinds.parse(JSON.stringify(WORKLOAD_KINDS)) };
const ON_CLAIM = {
  containers: [{ name: 'db', volumeMounts: [{ name: 'data', mountPath: '/data' }] }],
  volumes: [{ name: 'data', persistentVolumeClaim: { claimName: 'data' } }],
};
const ON_EMPTY_DIR = { ...ON_CLAIM, volumes: [{ name: 'data', emptyDir: {} }] };

const addSandbox = (world, name, { pod = {}, ...spec } = {}) =>
  world.add('sandboxes', name, {
    group: 'agents.x-k8s.io',
    spec: { operatingMode: 'Running', podTemplate: { metadata: { labels: { app: name } }, spec: pod }, ...spec },
  });
const addModelServer = (world, name) =>
  world.add('modelservers', name, { group: 'example.com', spec: { replicas: 2 } });
const addZalando = (world, name, pod = ON_CLAIM) =>
  world.add('postgresqls', name, {
    group: 'acid.zalan.do',
    spec: { numberOfInstances: 3, pod },
    status: { PostgresClusterStatus: 'Running' },
  });
const objectOf = (world, plural, name = 'box') => world.server.get(plural, NAMESPACE, name);
const running = (world, count, name = 'box') =>
  world.until(() => world.podsOf(name).filter(({ status }) => status.isReady).length === count);
const blocked = (world, name, code) =>
  world.until(() => world.status(name)?.blockers?.some(({ reason }) => reason === code));

for (const [kind, add, pods] of [
  ['Sandbox', addSandbox, 1],
  ['ModelServer', addModelServer, 2],
  ['postgresql', addZalando, 3],
  ['Cluster', (world, name) => world.addPostgres(name), 1],
]) {
  const addApp = async (world, settings = {}) => {
    await add(world, 'box');
    world.addService('box', { workload: `${kind.toLowerCase()}/box`, 'cooldown-period': '10s', ...settings });
    await running(world, pods);
  };
  const asleep = (world) => world.until(() => world.podsOf('box').length === 0);

  scenario(
    `a ${kind} sleeps, and stays so until a call of its own Service wakes it to its owner's count`,
    async (world) => {
      await addApp(world);
      await asleep(world);
      await world.run(400);
      expect([world.podsOf('box'), world.status('box').state]).toEqual([[], 'asleep']);
      const call = world.send('box');
      await running(world, pods);
      await world.run(1);
      expect(call.status).toBe(200);
      await asleep(world);
      expect(world.events().filter((one) => one.startsWith('Warning'))).toEqual([]);
    },
    OPTIONS,
  );

  scenario(
    `no request for a ${kind} is lost, wherever in its sleep it comes`,
    async (world) => {
      await addApp(world);
      const statuses = [];
      for (let pause = 10; pause < 22; pause += 0.3) {
        statuses.push((await world.call('box')).status);
        await world.run(pause);
      }
      expect(new Set(statuses)).toEqual(new Set([200]));
      expect(world.events().filter((one) => /Normal Sl/.test(one)).length).toBeGreaterThan(3);
    },
    OPTIONS,
  );

  scenario(
    `a proxy wakes a ${kind} while no controller runs`,
    async (world) => {
      await addApp(world);
      await asleep(world);
      await world.run(5);
      for (const controller of world.controllers) world.kill(controller);
      expect(
        await failuresOf(
          world,
          () => world.send('box-wakegate'),
          () => world.run(10),
        ),
      ).toEqual([]);
    },
    OPTIONS,
  );

  scenario(
    `a ${kind} wakes with an app, and is handed back at an opt-out`,
    async (world) => {
      await add(world, 'box');
      world.addApp('shop', 1, { 'wake-with': `${kind}/box` });
      await running(world, pods);
      await asleep(world);
      await world.call('shop');
      await running(world, pods);
      await asleep(world);
      world.annotate('shop', { enabled: false });
      await running(world, pods);
      await world.run(60);
      expect(world.podsOf('box').length).toBe(pods);
    },
    OPTIONS,
  );

  scenario(
    `an uninstall wakes a ${kind}, even if every record is lost`,
    async (world) => {
      await addApp(world);
      await asleep(world);
      await world.run(5);
      await uninstallWithoutRecords(world);
      await running(world, pods);
      await world.until(() => !objectOf(world, 'services', 'box-wakegate'));
      expect(world.podsOf('box').length).toBe(pods);
    },
    OPTIONS,
  );
}

scenario(
  "a Service finds an operator's resource by its pods, also through the Deployment that it has made",
  async (world) => {
    await addSandbox(world, 'box');
    await addModelServer(world, 'model');
    for (const name of ['box', 'model']) world.addService(name, { enabled: null });
    const annotations = annotationsOf({ enabled: true, 'cooldown-period': '10s' });
    world.server.patch('namespaces', undefined, NAMESPACE, { metadata: { annotations } }, 'owner');
    await world.until(
      () => world.isSuspended('sandboxes', 'box') && objectOf(world, 'modelservers', 'model').spec.replicas === 0,
    );
    expect(world.writes.filter(({ plural }) => plural === 'deployments')).toEqual([]);
  },
  OPTIONS,
);

scenario(
  "its owner's suspension stands, whatever the requests and the settings ask for",
  async (world) => {
    await addSandbox(world, 'box', { operatingMode: 'Suspended' });
    world.addService('box', { workload: 'sandbox/box', 'min-replicas': 3 });
    await blocked(world, 'box', 'SuspendedByOwner');
    await world.run(10);
    expect((await world.call('box')).status).not.toBe(200);
    world.annotate('box', { 'min-replicas': null });
    await world.run(900);
    expect([world.status('box').state, world.events().filter((one) => one.startsWith('Warning'))]).toEqual([
      'asleep',
      [],
    ]);
    world.annotate('box', { enabled: false });
    await world.run(400);
    expect(world.writes.filter(({ plural }) => plural === 'sandboxes')).toEqual([]);
  },
  OPTIONS,
);

scenario(
  'a suspended kind has one replica, whatever min-replicas says',
  async (world) => {
    await addZalando(world, 'box');
    world.addService('box', { workload: 'postgresql/box' });
    await world.until(() => world.isSuspended('postgresqls', 'box'));
    expect(objectOf(world, 'postgresqls').metadata.annotations[MARK]).toBe('{"version":1,"was":3}');
    world.annotate('box', { 'min-replicas': 5 });
    await running(world, 3);
    await world.run(10);
    const before = world.writes.length;
    await world.run(60);
    expect([
      objectOf(world, 'postgresqls').spec.numberOfInstances,
      world.writes.slice(before).filter(({ plural }) => plural !== 'configmaps'),
    ]).toEqual([3, []]);
  },
  OPTIONS,
);

scenario(
  "data on an emptyDir keeps it awake, in its own template or in its Deployment's",
  async (world) => {
    await addSandbox(world, 'box', { pod: ON_EMPTY_DIR });
    await addZalando(world, 'db', ON_EMPTY_DIR);
    world.addService('box', { 'wake-with': 'postgresql/db' });
    await blocked(world, 'box', 'EphemeralData');
    await blocked(world, 'postgresql.db', 'EphemeralData');
    await world.run(120);
    expect([world.podsOf('box').length, world.podsOf('db').length]).toEqual([1, 3]);
  },
  OPTIONS,
);

scenario(
  'where no template shows its volumes, its pod does',
  async (world) => {
    await addSandbox(world, 'box', { pod: ON_EMPTY_DIR });
    world.addService('box', { workload: 'sandbox/box' });
    await blocked(world, 'box', 'EphemeralData');
    expect(world.isSuspended('sandboxes', 'box')).toBe(false);
  },
  { workloadKinds: [{ ...OPTIONS.workloadKinds[0], pods: { selector: 'status.selector' } }] },
);

scenario(
  'data in any of the workloads that it has made keeps it awake',
  async (world) => {
    await addModelServer(world, 'box');
    const template = { metadata: { labels: { app: 'box' } }, spec: ON_EMPTY_DIR };
    world.addDeployment('store', 1, { template });
    world.addService('box');
    await blocked(world, 'box', 'EphemeralData');
    await world.run(120);
    expect(objectOf(world, 'modelservers').spec.replicas).toBe(2);
  },
  OPTIONS,
);

scenario('a Cluster that a connection can wake does not wait for a CronJob', async (world) => {
  await world.addPostgres('box');
  await world.addCronJob('report');
  world.addService('box', { workload: 'cluster/box' }, { port: { name: 'postgres', port: 5432 } });
  world.addApp('shop', 1, { 'wake-with': 'box' });
  await world.until(() => world.isSuspended('clusters', 'box'));
  expect(world.replicas('shop')).toBe(0);
});

scenario('a kind that is not configured is named as the cause', async (world) => {
  world.addApp('shop', 1, { 'wake-with': 'sandbox/box' });
  await world.emitted(/sandbox is none of the kinds .*workloadKinds/);
  await world.asleep('shop');
  expect(world.replicas('shop')).toBe(0);
});
