import { spawn } from 'node:child_process';
import { chownSync, mkdirSync, openSync, symlinkSync } from 'node:fs';
import { beforeAll } from 'vitest';
import { appHandle } from '../e2e/support/apps.js';
import {
  create,
  eventually,
  get,
  kubectl,
  leader,
  list,
  remove,
  run,
  STATE,
  wakegate,
} from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { readOnlyPlanner } from '../real-node/support/plan.js';
import { COOLDOWN, deployWeb, provision } from '../real-node/support/workloads.js';
import { sleep } from '../support/client.js';

/** A folder with the program `manager`, and its CRDs in `crds`. */
const OPERATOR = process.env.WAKEGATE_TEST_CLOUDNATIVE_PG;
const POSTGRES_UID = 26;
let imageName;

// The operator runs beside the cluster. Its webhooks are served, and not registered.
beforeAll(async () => {
  if (!OPERATOR) throw new Error('Set WAKEGATE_TEST_CLOUDNATIVE_PG, as CONTRIBUTING.md describes.');
  imageName = (await run('test/cloudnative-pg/images', [OPERATOR])).trim().split('\n').at(-1);
  await kubectl('apply', '--server-side', '-f', `${OPERATOR}/crds`);
  await kubectl('wait', '--for=condition=Established', '-f', `${OPERATOR}/crds`);
  await eventually(async () =>
    (await kubectl('get', '--raw', '/apis/postgresql.cnpg.io/v1')).includes('subscriptions'),
  );
  mkdirSync(`${STATE}/operator`);
  symlinkSync(`${OPERATOR}/manager`, `${STATE}/operator/manager_amd64`);
  const env = {
    ...process.env,
    OPERATOR_IMAGE_NAME: 'localhost/cloudnative-pg:test',
    OPERATOR_NAMESPACE: 'default',
    WEBHOOK_CERT_DIR: `${STATE}/certs`,
  };
  const log = openSync(`${STATE}/cloudnative-pg.log`, 'a');
  const operator = spawn(`${OPERATOR}/manager`, ['controller'], { cwd: STATE, env, stdio: ['ignore', log, log] });
  return () => void operator.kill();
});

test('a Cluster hibernates after its app, wakes with it or by a connection, keeps its rows, waits for a backup, and is handed back', {
  timeout: 600_000,
}, async ({ namespace, expect }) => {
  const volume = `${STATE}/volumes/${namespace}.pg-1`;
  mkdirSync(volume, { recursive: true });
  chownSync(volume, POSTGRES_UID, POSTGRES_UID);
  await provision(namespace, 'pg-1');
  await create('Cluster', namespace, 'pg', {
    spec: { instances: 1, imageName, storage: { size: '1Gi' }, resources: { requests: { cpu: '100m' } } },
  });
  const app = await deployWeb(namespace);
  const cluster = () => get('Cluster', namespace, 'pg');
  const sql = async (text) =>
    (await kubectl('-n', namespace, 'exec', 'pg-1', '-c', 'postgres', '--', 'psql', '-qAtc', text)).trim();
  const pods = () => list('Pod', namespace, 'cnpg.io/podRole=instance');
  const hibernated = () =>
    eventually(
      async () =>
        (await cluster()).status.conditions.some(({ reason }) => reason === 'Hibernated') &&
        (await pods()).length === 0,
      undefined,
      120_000,
    );
  const status = async () => JSON.parse(await (await leader()).admin(`/api/v1/apps/${namespace}/cluster.pg`));
  await eventually(cluster, ({ status: own }) => own?.phase === 'Cluster in healthy state', 180_000);
  await sql("create table notes as select 'hello' as text");

  const settings = { enabled: true, 'wake-with': 'cluster/pg', ...COOLDOWN };
  const plan = await (await readOnlyPlanner(namespace))(
    namespace,
    '--service',
    'shop',
    '--set',
    'wake-with=cluster/pg',
  );
  expect(plan.apps.map(({ name, outcome }) => `${name} ${outcome}`)).toEqual(['cluster.pg sleep', 'shop sleep']);
  await app.annotate(settings);
  await hibernated();
  expect([await app.pods(), (await list('PersistentVolumeClaim', namespace)).length]).toEqual([[], 1]);
  await eventually(status, ({ state, replicas }) => state === 'asleep' && replicas.ready === 0);

  await app.annotate({ 'cooldown-period': '10m' });
  await sleep(2000);
  const wokenAt = Date.now();
  expect((await (await app.direct()).call()).status).toBe(200);
  await eventually(status, ({ state }) => state === 'awake', 120_000);
  console.log(`the database was ready after ${Date.now() - wokenAt} ms`);
  expect(await sql('select text from notes')).toBe('hello');

  // The operator would fail a Backup at once, as there is nowhere to put it. This makes it leave one as it is.
  const metadata = { annotations: { 'cnpg.io/reconciliationLoop': 'disabled' } };
  await create('Backup', namespace, 'now', { metadata, spec: { cluster: { name: 'pg' } } });
  await app.annotate(COOLDOWN);
  await eventually(status, ({ blockers }) => blockers?.some(({ reason }) => reason === 'BackupRunning'));
  await remove('Backup', namespace, 'now');
  await hibernated();

  // The operator keeps the annotations on its Services, and leaves a further EndpointSlice alone.
  const database = appHandle(namespace, { name: 'pg-rw' });
  await database.annotate({ enabled: true, workload: 'cluster/pg', ...COOLDOWN });
  await eventually(database.net, (proxies) => proxies.length === 2);
  await hibernated();
  await sleep(2000);
  const { data } = await get('Secret', namespace, 'pg-app');
  const url = `postgresql://app:${atob(data.password)}@${await database.ownIp()}/app`;
  const connectedAt = Date.now();
  expect((await run('psql', [url, '-qAtc', 'select 1 + 1'])).trim()).toBe('2');
  console.log(`a connection was held for ${Date.now() - connectedAt} ms`);
  expect(await app.pods()).toEqual([]);
  await hibernated();

  await wakegate('detach');
  await eventually(
    () => sql('select text from notes'),
    (text) => text === 'hello',
    120_000,
  );
  expect((await cluster()).metadata.annotations).toEqual({ 'cnpg.io/hibernation': 'off' });
});
