import { expect } from 'vitest';
import { scenario, uninstallWithoutRecords } from './scenario.js';
import { annotationsOf, NAMESPACE } from './world/world.js';

const MARK = 'wakegate.dev/suspended';
const [REPORT, PG] = [
  ['cronjobs', 'report'],
  ['clusters', 'pg'],
];
const GROUP = 'postgresql.cnpg.io';

const edit = (world, [plural, name], patch) => world.server.patch(plural, NAMESPACE, name, patch, 'owner');
const annotationsOn = (world, [plural, name]) => world.server.get(plural, NAMESPACE, name).metadata.annotations ?? {};
const suspended = (world, one, is = true) => world.until(() => world.isSuspended(...one) === is);
const blocked = (world, name, code) =>
  world.until(() => world.status(name)?.blockers?.some(({ reason }) => reason === code));
const optIn = (world, settings) =>
  world.server.patch(
    'namespaces',
    undefined,
    NAMESPACE,
    { metadata: { annotations: annotationsOf({ enabled: true, 'cooldown-period': '10s', ...settings }) } },
    'owner',
  );

/** A web app that takes 8 s to stop, with a CronJob and a database, in a Namespace that has opted in. */
async function addEnvironment(world, settings = {}) {
  await world.addPostgres('pg', { enabled: true });
  await world.addCronJob('report');
  world.addApp('shop', 1, { enabled: null, 'cooldown-period': null }, { behaviour: { stopMs: 8000 } });
  optIn(world, { 'suspend-while-asleep': true, ...settings });
}

scenario(
  'a CronJob and a database sleep after the web app, and the CronJob resumes only once the database is ready',
  async (world) => {
    await addEnvironment(world);
    await suspended(world, REPORT);
    expect([world.replicas('shop'), world.isSuspended(...PG)]).toEqual([0, false]);
    await suspended(world, PG);
    expect([world.podsOf('shop'), annotationsOn(world, PG)[MARK]]).toEqual([[], '{"version":1}']);
    await world.run(360);
    expect(world.status('cluster.pg')).toMatchObject({
      state: 'asleep',
      cost: { coreHoursSaved: expect.closeTo(0.2), gibHoursSaved: expect.closeTo(0.4, 1) },
    });

    expect([world.status('cronjob.report').state, world.status('cronjob.report').cost]).toEqual(['asleep', undefined]);

    world.send('shop-wakegate');
    expect(await suspended(world, PG, false)).toBeLessThan(0.5);
    await blocked(world, 'cronjob.report', 'DataStoreStarting');
    await suspended(world, REPORT, false);
    expect([world.podsOf('pg')[0].status.isReady, annotationsOn(world, REPORT)]).toEqual([true, {}]);
  },
);

scenario('a proxy wakes a database while no controller runs', async (world) => {
  await world.addPostgres('pg');
  world.addApp('shop', 1, { 'wake-with': 'cluster/pg' });
  await suspended(world, PG);
  await world.run(5);
  for (const controller of world.controllers) world.kill(controller);
  expect((await world.call('shop')).status).toBe(200);
  expect(annotationsOn(world, PG)).toEqual({ 'cnpg.io/hibernation': 'off' });
});

scenario('nothing is suspended unless it is asked for, and a CronJob can refuse', async (world) => {
  await world.addPostgres('pg');
  await world.addCronJob('report');
  await world.addCronJob('asked', { 'suspend-while-asleep': true });
  await world.addCronJob('refusing', { 'suspend-while-asleep': false });
  world.addApp('shop', 1, { enabled: null });
  optIn(world);
  await suspended(world, ['cronjobs', 'asked']);
  await world.run(60);
  expect(world.isSuspended(...REPORT)).toBe(false);
  optIn(world, { 'suspend-while-asleep': true });
  await suspended(world, REPORT);
  await world.run(60);
  expect([world.isSuspended('cronjobs', 'refusing'), world.isSuspended(...PG)]).toEqual([false, false]);
});

scenario(
  'what its owner suspends stays so: before a sleep, after resuming it by hand, and by removing the mark',
  async (world) => {
    await addEnvironment(world);
    await world.addCronJob('paused', {}, { suspend: true });
    await world.addCronJob('other');
    await suspended(world, PG);
    edit(world, ['cronjobs', 'other'], { metadata: { annotations: { [MARK]: null } } });
    edit(world, REPORT, { spec: { suspend: false } });
    await world.run(2);
    edit(world, REPORT, { spec: { suspend: true } });
    await world.run(2);
    await world.call('shop');
    await world.run(9);
    expect(['paused', 'other', 'report'].map((name) => world.isSuspended('cronjobs', name))).toEqual([
      true,
      true,
      true,
    ]);
  },
);

scenario(
  'a Job that is still running keeps the database, and does not keep its CronJob from being suspended',
  async (world) => {
    const job = world.kubernetes.addPod(NAMESPACE, 'report-1', {
      labels: { job: 'report' },
      owner: 'Job',
      spec: { restartPolicy: 'Never' },
    });
    await addEnvironment(world);
    await suspended(world, REPORT);
    await blocked(world, 'cluster.pg', 'JobRunning');
    await world.run(60);
    expect(world.isSuspended(...PG)).toBe(false);
    world.kubernetes.stopPod(job);
    await suspended(world, PG);
  },
);

const OF_PG = { group: GROUP, spec: { cluster: { name: 'pg' } } };
for (const [code, cause, remedy] of [
  [
    'BackupRunning',
    (world) => world.add('backups', 'now', { ...OF_PG, status: { phase: 'running' } }),
    (world) => edit(world, ['backups', 'now'], { status: { phase: 'completed' } }),
  ],
  [
    'BackupScheduled',
    (world) => world.add('scheduledbackups', 'nightly', OF_PG),
    (world) => world.annotate('shop', { schedule: '0 3 * * SUN for 30m min 1' }),
  ],
  [
    'Unhealthy',
    (world) => edit(world, PG, { status: { phase: 'Failing over' } }),
    (world) => edit(world, PG, { status: { phase: null } }),
  ],
  [
    'CronJobCannotWake',
    (world) => world.addCronJob('report', { 'suspend-while-asleep': false }),
    (world) => edit(world, REPORT, { metadata: { annotations: annotationsOf({ enabled: false }) } }),
  ],
]) {
  scenario(`a database stays up under ${code}, and hibernates after the remedy`, async (world) => {
    await world.addPostgres('pg');
    await cause(world);
    world.addApp('shop', 1, { 'wake-with': 'cluster/pg' });
    await world.asleep('shop');
    await world.run(90);
    expect([world.isSuspended(...PG), world.events().join()]).toEqual([
      false,
      expect.stringContaining(`${code}: kept awake`),
    ]);
    remedy(world);
    await suspended(world, PG);
  });
}

scenario('a bypass resumes both', async (world) => {
  await addEnvironment(world);
  await suspended(world, PG);
  for (const proxy of world.proxies) world.kill(proxy);
  await suspended(world, REPORT, false);
  expect(world.isSuspended(...PG)).toBe(false);
});

scenario('an uninstall resumes the database and then the CronJob, even if every record is lost', async (world) => {
  await addEnvironment(world);
  await suspended(world, PG);
  await world.run(5);
  await uninstallWithoutRecords(world);
  await suspended(world, REPORT, false);
  expect([world.podsOf('pg')[0]?.status.isReady, annotationsOn(world, PG)[MARK], annotationsOn(world, REPORT)]).toEqual(
    [true, undefined, {}],
  );
});

scenario('Wakegate yields to a program that keeps resuming a CronJob', async (world) => {
  await addEnvironment(world);
  for (let round = 0; round < 3; round++) {
    await suspended(world, REPORT);
    await world.run(3);
    edit(world, REPORT, { spec: { suspend: false } });
  }
  await blocked(world, 'cronjob.report', 'ReplicasReverted');
  await world.run(120);
  expect(world.isSuspended(...REPORT)).toBe(false);
});
