import { describe } from 'vitest';
import { deployApp, FLAWLESS, numberedLoad } from '../e2e/support/apps.js';
import {
  create,
  eventually,
  get,
  healthy,
  kubectl,
  list,
  pathOf,
  remove,
  scale,
  wakegate,
  wakegatePods,
} from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { api } from '../e2e/testbed/api.js';
import { blockedBy, cpuOf, inStandby, nodeContainer, SHRINK, UNTIL_STOPPED } from './support/workloads.js';

const AS_CONTROLLER = { 'impersonate-user': 'system:serviceaccount:wakegate:wakegate-controller' };
const requesting = (cpu, more = {}) => ({ container: { resources: { requests: { cpu, memory: '64Mi' } }, ...more } });

const resize = (namespace, name, resources) =>
  kubectl(
    '-n',
    namespace,
    'patch',
    'pod',
    name,
    '--subresource=resize',
    '-p',
    JSON.stringify({ spec: { containers: [{ name: 'app', resources }] } }),
  );

/** So much that the node has room for one such pod, and not for two. */
async function mostCpu() {
  const [node] = JSON.parse(await kubectl('get', 'nodes', '-o', 'json')).items;
  return `${Number(node.status.allocatable.cpu) * 550}m`;
}

const addNeighbour = (namespace, cpu) =>
  create('Pod', namespace, 'neighbour', {
    spec: { containers: [{ ...nodeContainer(UNTIL_STOPPED), resources: { requests: { cpu } } }] },
  });

async function neighbourIs(namespace, state) {
  const stateOf = ({ status }) => (status.phase === 'Running' ? status.phase : status.conditions?.[0].reason);
  await eventually(
    () => get('Pod', namespace, 'neighbour'),
    (pod) => stateOf(pod) === state,
  );
}

test('another pod is scheduled into the room that a standby frees, and a burst at the shrunk pod loses nothing', async ({
  namespace,
  expect,
}) => {
  const cpu = await mostCpu();
  const app = await (await deployApp(namespace, { 'sleep-by': 'shrink' }, requesting(cpu)))
    .fronted()
    .then((one) => one.awake());
  const before = JSON.parse((await app.call()).text);
  await addNeighbour(namespace, cpu);
  await neighbourIs(namespace, 'Unschedulable');
  expect(await wakegate('sleep', `${namespace}/shop`)).toContain('is asleep');
  await neighbourIs(namespace, 'Running');
  await eventually(
    app.status,
    ({ state, cost }) => state === 'standby' && cost.coreHoursSaved > 0 && cost.replicaHoursSaved === 0,
  );

  const load = numberedLoad(app, { callers: 50 });
  await app.told(/Warning NoRoomToGrow: .*It keeps serving/);
  await eventually(app.replicas, (count) => count === 2);
  await remove('Pod', namespace, 'neighbour');
  await eventually(
    () => cpuOf(app),
    (all) => all.length === 1 && all[0] !== '10m',
  );
  expect(await load.verdict()).toMatchObject(FLAWLESS);
  expect(JSON.parse((await app.call()).text)).toMatchObject({ pid: before.pid, host: before.host });
  await remove('Deployment', namespace, 'shop');
  await eventually(app.pods, (pods) => pods.length === 0);
});

test('with no room to grow back, traffic moves to a new pod, and no request is lost', async ({ namespace, expect }) => {
  // There is one node. So that a new pod fits where the old one cannot grow, only the old one requests CPU.
  const cpu = await mostCpu();
  const app = await (await deployApp(namespace, { 'sleep-by': 'shrink' }, requesting(undefined)))
    .fronted()
    .then((one) => one.awake());
  const [old] = await app.pods();
  await resize(namespace, old.name, { requests: { cpu } });
  await wakegate('sleep', `${namespace}/shop`);
  await inStandby(app);
  await addNeighbour(namespace, cpu);
  await neighbourIs(namespace, 'Running');

  // The app drops its requests at SIGTERM.
  const long = app.call('/?ms=12000');
  const load = numberedLoad(app, { callers: 8 });
  await eventually(app.pods, (pods) => pods.length === 1 && pods[0].uid !== old.uid);
  expect(await load.verdict()).toMatchObject(FLAWLESS);
  expect([JSON.parse((await long).text).host, await app.replicas()]).toEqual([old.name, 1]);
  await remove('Pod', namespace, 'neighbour');
});

describe.concurrent('standby', () => {
  test('an app goes from two pods to a shrunk one, back by hand, and on to zero', async ({ namespace, expect }) => {
    const settings = { ...SHRINK, 'standby-requests': 'memory=32Mi' };
    const app = await (await deployApp(namespace, settings, { replicas: 2, ...requesting('100m') })).fronted();
    await inStandby(app);
    const [{ spec, status }] = await list('Pod', namespace);
    expect([spec.containers[0].resources.requests.memory, status.containerStatuses[0].restartCount]).toEqual([
      '32Mi',
      0,
    ]);
    expect(await wakegate('wake', `${namespace}/shop`)).toContain('is awake');
    await eventually(
      () => cpuOf(app),
      (all) => all.join() === '100m,100m',
    );
    // In this order, since `stop-after` also counts the idle time before the standby.
    await inStandby(app);
    await app.annotate({ 'stop-after': '5s' });
    await app.asleep();
    expect([(await app.call()).status, await app.replicas()]).toEqual([200, 2]);
  });

  test('opting out leaves the pod as it was', async ({ namespace, expect }) => {
    const app = await deployApp(namespace, SHRINK, { replicas: 2, ...requesting('100m') });
    await inStandby(app);
    await app.annotate({ enabled: null });
    await eventually(
      () => cpuOf(app),
      (all) => all.join() === '100m,100m',
    );
    await eventually(
      () => list('Pod', namespace, 'wakegate.dev/standby'),
      (pods) => pods.length === 0,
    );
    expect((await list('Pod', namespace)).map(({ metadata }) => metadata.annotations)).toEqual([undefined, undefined]);
  });

  test('a pod that cannot be shrunk safely stays as it is, with the reason', async ({
    namespace,
    otherNamespace,
    expect,
  }) => {
    const limits = [{ type: 'Container', min: { cpu: '20m' } }];
    await create('LimitRange', otherNamespace, 'least', { spec: { limits } });
    const resizePolicy = [{ resourceName: 'cpu', restartPolicy: 'RestartContainer' }];
    const guaranteed = { container: { resources: { limits: { cpu: '300m', memory: '128Mi' } } } };
    const cases = [
      ['ResizeChangesQoS', namespace, guaranteed],
      ['ResizeRestartsContainer', namespace, requesting('50m', { resizePolicy })],
      ['AutoscalerUsesRequests', namespace, requesting('50m')],
      ['ResizeRefused', otherNamespace, requesting('50m')],
    ];
    const scaleTargetRef = { apiVersion: 'apps/v1', kind: 'Deployment', name: 'app-2' };
    await create('HorizontalPodAutoscaler', namespace, 'cpu', { spec: { scaleTargetRef, maxReplicas: 2 } });
    await Promise.all(
      cases.map(async ([reason, where, options], index) => {
        const app = await deployApp(where, SHRINK, { name: `app-${index}`, ...options });
        await blockedBy(app, reason);
        expect(await cpuOf(app)).not.toEqual(['10m']);
      }),
    );
  });

  test("the controller's ServiceAccount can change a pod's requests, and not its limits, image or labels", async ({
    namespace,
    expect,
  }) => {
    const [{ name }] = await (await (await deployApp(namespace, { enabled: null }, requesting('50m'))).awake()).pods();
    const write = (subresource, op) =>
      api(
        'PATCH',
        `${pathOf('Pod', namespace, name)}${subresource}`,
        [op],
        'application/json-patch+json',
        AS_CONTROLLER,
      );
    await write('/resize', { op: 'replace', path: '/spec/containers/0/resources/requests/cpu', value: '20m' });
    await expect(
      write('/resize', { op: 'add', path: '/spec/containers/0/resources/limits', value: { cpu: '30m' } }),
    ).rejects.toThrow('only the requests');
    for (const path of ['/spec/containers/0/image', '/metadata/labels/app'])
      await expect(write('', { op: 'replace', path, value: 'other' })).rejects.toThrow('may change only');
  });
});

test('a detach grows a pod back, with no controller and no record of its app', async ({ namespace, expect }) => {
  const app = await deployApp(namespace, SHRINK, { replicas: 2, ...requesting('100m') });
  await inStandby(app);
  await scale('wakegate', 'wakegate-controller', 0);
  try {
    await eventually(
      () => wakegatePods('controller'),
      (pods) => pods.length === 0,
    );
    await remove('ConfigMap', 'wakegate', `app.${namespace}.shop`);
    expect(await wakegate('detach', '--settle', '1s', '--watch-namespaces', namespace)).toContain(
      "restore the pod's requests",
    );
    expect(await list('Pod', namespace, 'wakegate.dev/standby')).toEqual([]);
    await eventually(
      () => cpuOf(app),
      (all) => all.join() === '100m,100m',
    );
  } finally {
    await remove('ConfigMap', 'wakegate', 'wakegate-released');
    await scale('wakegate', 'wakegate-controller', 2);
    await healthy();
  }
});
