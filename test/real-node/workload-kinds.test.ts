import { afterAll, beforeAll, describe } from 'vitest';
import { annotationsOf, appHandle, workloadSpec } from '../e2e/support/apps.js';
import { create, eventually, get, kubectl, list, patch, wakegate } from '../e2e/support/cluster.js';
import { installCrd } from '../e2e/support/crds.js';
import { test } from '../e2e/support/test.js';
import { WORKLOAD_KINDS, WRONG_ENTRIES } from '../support/workload-kinds.js';
import { deployWakegate, helm } from './support/install.js';
import { startOperators } from './support/operators.js';
import { readOnlyPlanner } from './support/plan.js';
import { CLAIM_SPEC, COOLDOWN, deployWeb, patchAs, provision } from './support/workloads.js';

const MARK = 'wakegate.dev/suspended';
const KINDS = JSON.stringify(WORKLOAD_KINDS);

beforeAll(() => deployWakegate('upgrade', { flags: ['--set-json', `workloadKinds=${KINDS}`] }));
afterAll(() => deployWakegate('upgrade'));

const addService = (namespace, name, settings, port = 80) =>
  create('Service', namespace, name, {
    metadata: { annotations: annotationsOf({ enabled: true, ...settings }) },
    spec: { selector: { app: name }, ports: [{ port, targetPort: 'web' }] },
  });
const gone = (app) => eventually(app.pods, (pods) => pods.length === 0, 90_000);
const dryRunAs = (...args) => patchAs(...args, '--dry-run=server');

test('helm refuses a wrong entry, with the cause', async ({ expect }) => {
  for (const [entry, cause] of WRONG_ENTRIES) {
    const flags = ['--set-json', `workloadKinds.mine=${JSON.stringify(entry)}`];
    const failure = await helm('template', 'manifests/chart', '--kube-version=1.33.0', ...flags).then(
      () => 'accepted',
      ({ message }) => message.replace(/^Command failed.*/, ''),
    );
    expect(failure).toMatch(cause);
    expect(failure).toMatch(/workloadKinds.mine/);
  }
});

test('kinds whose CRDs are missing harm nothing', async ({ namespace, expect }) => {
  const app = await deployWeb(namespace);
  await app.annotate({ enabled: true, ...COOLDOWN });
  await (await app.fronted()).asleep();
  expect((await app.call()).status).toBe(200);
});

describe.concurrent('once the CRDs are installed', () => {
  beforeAll(async () => {
    await Promise.all(['Sandbox', 'ModelServer', 'postgresql'].map(installCrd));
    return startOperators();
  });

  test("a request wakes a suspended Sandbox, it sleeps again, and its owner's suspension stands", async ({
    namespace,
    expect,
  }) => {
    await create('Sandbox', namespace, 'box', { spec: { podTemplate: workloadSpec('box', 1).template } });
    await addService(namespace, 'box', { enabled: false, workload: 'sandbox/box' });
    const app = await appHandle(namespace, { name: 'box' }).awake();
    const sandbox = () => get('Sandbox', namespace, 'box');
    await app.annotate({ enabled: true, ...COOLDOWN });
    const plan = await (await readOnlyPlanner(namespace))(namespace, '--workload-kinds', KINDS);
    expect(plan.apps.map(({ name, outcome }) => `${name} ${outcome}`)).toEqual(['box sleep']);
    await gone(await app.fronted());
    expect(await sandbox()).toMatchObject({
      metadata: { annotations: { [MARK]: '{"version":1}' } },
      spec: { operatingMode: 'Suspended' },
    });

    const wake = { metadata: { annotations: { [MARK]: null } }, spec: { operatingMode: 'Running' } };
    const more = { ...wake, spec: { ...wake.spec, podTemplate: { spec: { hostNetwork: true } } } };
    await dryRunAs('proxy', namespace, 'sandbox/box', wake);
    await expect(dryRunAs('proxy', namespace, 'sandbox/box', more)).rejects.toThrow(/may only suspend or resume/);

    for (const caller of [app, await app.direct()]) {
      expect((await caller.call()).status).toBe(200);
      await gone(app);
    }
    await app.annotate({ 'cooldown-period': '10m' });
    expect(await wakegate('wake', '-n', namespace, 'box')).toMatch(/is awake/);
    await expect(dryRunAs('proxy', namespace, 'sandbox/box', { spec: { operatingMode: 'Suspended' } })).rejects.toThrow(
      /proxy may only resume/,
    );

    await patch('Sandbox', namespace, 'box', { spec: { operatingMode: 'Suspended' } });
    await app.told(/Normal SuspendedByOwner: left alone/);
    await gone(app);
    await eventually(app.status, ({ state }) => state === 'asleep');
    await expect(app.call('/', { signal: AbortSignal.timeout(3000) })).rejects.toThrow();
    await expect(dryRunAs('proxy', namespace, 'sandbox/box', wake)).rejects.toThrow(/its owner has suspended/);
    expect((await sandbox()).spec.operatingMode).toBe('Suspended');
  });

  test('a request wakes a kind with /scale to its count, and it sleeps again', async ({ namespace, expect }) => {
    await create('ModelServer', namespace, 'model', { spec: { replicas: 2, made: workloadSpec('model', 2) } });
    const app = await appHandle(namespace, { name: 'model' }).awake();
    await addService(namespace, 'model', { workload: 'modelserver/model', ...COOLDOWN });
    const replicas = async () => (await get('ModelServer', namespace, 'model')).spec.replicas;
    await gone(await app.fronted());
    expect(await replicas()).toBe(0);
    await app.annotate({ 'cooldown-period': '10m' });
    expect([(await app.call()).status, await replicas()]).toEqual([200, 2]);
    await expect(
      dryRunAs('proxy', namespace, 'modelserver/model', { spec: { replicas: 0 } }, '--subresource=scale'),
    ).rejects.toThrow(/cannot|forbidden/i);
    await expect(dryRunAs('controller', namespace, 'modelserver/model', { spec: { made: null } })).rejects.toThrow(
      /may change only/,
    );
    await app.annotate(COOLDOWN);
    await gone(app);
    expect(await replicas()).toBe(0);
  });

  test('a connection wakes a database to the number of instances that it had', async ({ namespace, expect }) => {
    const made = workloadSpec('db', 2);
    Object.assign(made.template.metadata.labels, { application: 'spilo', 'cluster-name': 'db' });
    made.template.spec.containers[0].volumeMounts = [{ name: 'data', mountPath: '/data' }];
    made.volumeClaimTemplates = [{ metadata: { name: 'data' }, spec: CLAIM_SPEC }];
    await Promise.all([0, 1].map((ordinal) => provision(namespace, `data-db-${ordinal}`)));
    await create('postgresql', namespace, 'db', { spec: { numberOfInstances: 2, made } });
    const app = await appHandle(namespace, { name: 'db' }).awake();
    await addService(namespace, 'db', { workload: 'postgresql/db', protocol: 'tcp', ...COOLDOWN });
    await gone(await app.fronted());
    const wakeTo = (numberOfInstances) =>
      dryRunAs('proxy', namespace, 'postgresql/db', {
        metadata: { annotations: { [MARK]: null } },
        spec: { numberOfInstances },
      });
    await wakeTo(2);
    await expect(wakeTo(50)).rejects.toThrow(/proxy may only resume/);
    await app.annotate({ 'cooldown-period': '10m' });
    expect((await (await app.direct()).call()).status).toBe(200);
    expect((await get('postgresql', namespace, 'db')).spec.numberOfInstances).toBe(2);
    expect((await list('PersistentVolumeClaim', namespace)).length).toBe(2);
  });
});

test('wakegate detach knows the kinds that apps use, with no flag', async ({ namespace, expect, onTestFinished }) => {
  onTestFinished(startOperators());
  onTestFinished(() => kubectl('-n', 'wakegate', 'delete', 'configmap', 'wakegate-released', '--ignore-not-found'));
  await create('Sandbox', namespace, 'box', { spec: { podTemplate: workloadSpec('box', 1).template } });
  const app = await appHandle(namespace, { name: 'box' }).awake();
  await addService(namespace, 'box', COOLDOWN);
  await gone(await app.fronted());
  expect(await wakegate('detach', '--dry-run')).toMatch(new RegExp(`${namespace}/box: would .*Sandbox box`));
  await wakegate('detach');
  const { metadata, spec } = await get('Sandbox', namespace, 'box');
  expect([spec.operatingMode, metadata.annotations?.[MARK]]).toEqual(['Running', undefined]);
});
