import { beforeAll, describe } from 'vitest';
import { auditLog, create, eventually, get, isWrite, kubectl, list, run } from '../e2e/support/cluster.js';
import { installCrd } from '../e2e/support/crds.js';
import { PROMETHEUS_URL, startPrometheus } from '../e2e/support/prometheus.js';
import { test } from '../e2e/support/test.js';
import { expose } from '../e2e/support/traefik.js';
import { sleep } from '../support/client.js';
import { readOnlyPlanner } from './support/plan.js';
import { deployRedis, deployWeb, nodeContainer, optIn, patchAs, UNTIL_STOPPED } from './support/workloads.js';

const [MINUTE, DAY] = [60, 86_400];
const REQUESTS = { resources: { requests: { cpu: '50m', memory: '64Mi' } } };
const KUBELET = {
  job_name: 'kubelet',
  scheme: 'https',
  metrics_path: '/metrics/cadvisor',
  tls_config: { insecure_skip_verify: true },
  static_configs: [{ targets: ['10.244.0.1:10250'] }],
};

/** Nine days up to now, in which `archive/shop` is busy for two hours a day. Its counter is reset on the fifth. */
function nineDays() {
  const start = Math.floor(Date.now() / 1000) - 9 * DAY;
  const minutes = Array.from({ length: (9 * DAY) / MINUTE }, (_, minute) => minute);
  const isBusy = (minute) => minute % 1440 >= 600 && minute % 1440 < 720;
  const series = (name, next) => {
    let value = 0;
    return minutes.map((minute) => {
      value = next(minute, value);
      return `${name} ${value} ${start + minute * MINUTE}`;
    });
  };
  const pod = '{namespace="archive",pod="shop-5d4f8b7c96-abcde",container="app"}';
  return [
    series('nginx_ingress_controller_config_last_reload_successful', () => 1),
    series('nginx_ingress_controller_requests{namespace="archive",service="shop"}', (minute, value) =>
      minute === 6000 ? 0 : value + 50 * isBusy(minute),
    ),
    series(`container_cpu_usage_seconds_total${pod}`, (minute, value) => value + (isBusy(minute) ? 12 : 0.06)),
    // Its peak comes when it would be asleep.
    series(`container_memory_working_set_bytes${pod}`, (minute) => (minute % 1440 === 60 ? 900 : 100) * 2 ** 20),
  ]
    .flat()
    .join('\n');
}

const jobOf = (script) => ({
  spec: { template: { spec: { restartPolicy: 'Never', containers: [nodeContainer(script)] } } },
});

beforeAll(async () => {
  await Promise.all(['Cluster', 'Backup'].map(installCrd));
  return startPrometheus({}, { scrapes: [KUBELET], past: nineDays() });
});

describe.concurrent('wakegate plan under a role that may only get and list, and suspension', () => {
  test('exactly what a plan lists is changed and put to sleep', async ({ namespace, expect }) => {
    const labels = { app: 'worker' };
    await create('Deployment', namespace, 'worker', {
      spec: {
        selector: { matchLabels: labels },
        template: { metadata: { labels }, spec: { containers: [nodeContainer(UNTIL_STOPPED)] } },
      },
    });
    await create('CronJob', namespace, 'report', { spec: { schedule: '0 0 29 2 *', jobTemplate: jobOf('') } });
    await create('Service', namespace, 'outside', { spec: { type: 'ExternalName', externalName: 'db.test' } });
    const [web] = await Promise.all([
      deployWeb(namespace, { replicas: 2, container: REQUESTS }),
      deployRedis(namespace, 'db'),
      deployRedis(namespace, 'cache', { volume: { emptyDir: {} } }),
    ]);
    await expose('Ingress', web);
    const plan = await (await readOnlyPlanner(namespace))(
      namespace,
      '--set',
      'cooldown-period=3s',
      '--set',
      'suspend-while-asleep=true',
    );
    const outcomes = Object.fromEntries(plan.apps.map(({ name, outcome }) => [name, outcome]));
    expect(outcomes).toEqual({
      shop: 'sleep',
      db: 'sleep',
      cache: 'awake',
      outside: 'excluded',
      'deployment.worker': 'sleep',
      'cronjob.report': 'sleep',
    });
    expect([plan.unknown, plan.apps.at(-1).savings.frees.sleep]).toEqual([[], { cores: 0.1, gib: 0.125 }]);

    await run('sh', ['-ec', plan.commands.join('\n')]);
    const stopped = async () =>
      (
        await Promise.all(
          ['Deployment', 'StatefulSet', 'CronJob'].map(async (kind) =>
            (await list(kind, namespace)).map((one) => ({ kind, ...one })),
          ),
        )
      )
        .flat()
        .filter(({ spec }) => spec.replicas === 0 || spec.suspend)
        .map(({ kind, metadata }) => `${kind}/${metadata.name}`)
        .sort();
    const sleepers = plan.apps
      .filter(({ outcome }) => outcome === 'sleep')
      .map(({ workload }) => workload)
      .sort();
    await eventually(stopped, (all) => all.length >= sleepers.length, 120_000);
    await sleep(15_000);
    expect(await stopped()).toEqual(sleepers);

    const isOurs = ({ namespace: its, name = '' }) => its === namespace || name.startsWith(`app.${namespace}.`);
    const written = auditLog()
      .filter(
        (call) =>
          isWrite(call) &&
          call.responseStatus.code < 300 &&
          isOurs(call.objectRef) &&
          call.objectRef.resource !== 'events',
      )
      .map(({ objectRef }) => `${objectRef.resource} ${objectRef.name}`);
    const listed = plan.changes
      .filter(isOurs)
      .map(({ kind, name }) => `${kind.toLowerCase()}${kind === 'Ingress' ? 'es' : 's'} ${name}`);
    expect([...new Set(written)].sort()).toEqual(listed.sort());
  });

  test('the hours asleep that a plan predicts from Prometheus are within 10% of those that the same traffic gives', async ({
    namespace,
    otherNamespace,
    expect,
  }) => {
    const [watched, opted] = await Promise.all(
      [namespace, otherNamespace].map(async (one) => expose('Ingress', await deployWeb(one))),
    );
    const plan = await readOnlyPlanner(namespace);
    await optIn(otherNamespace, { 'cooldown-period': '15s' });
    await eventually(
      () => get('Ingress', otherNamespace, 'web'),
      ({ spec }) => JSON.stringify(spec).includes('shop-wakegate'),
    );

    // Requests for 5 s in every 75 s.
    const startedAt = Date.now();
    let secondsAsleep = 0;
    for (let second = 0; second < 150; second++) {
      if (second % 75 < 5)
        for (const app of [watched, opted]) app.call().then(({ status }) => expect.soft(status).toBe(200));
      await sleep(startedAt + second * 1000 + 500 - Date.now());
      if ((await opted.replicas()) === 0) secondsAsleep++;
      await sleep(startedAt + (second + 1) * 1000 - Date.now());
    }
    const { apps, history } = await plan(
      namespace,
      '--prometheus-url',
      PROMETHEUS_URL,
      '--history',
      '150s',
      '--step',
      '1s',
      '--set',
      'cooldown-period=15s',
    );
    const [{ savings }] = apps;
    const measured = (24 * secondsAsleep) / 150;
    console.log(`predicted ${savings.hoursAsleepPerDay} hours a day, and measured ${measured}`);
    expect(Math.abs(savings.hoursAsleepPerDay / measured - 1)).toBeLessThan(0.1);
    expect(history.sources).toContainEqual({ name: 'traefik', scrapeSeconds: 2, coverage: expect.any(Number) });
    // The kubelet's own series are found, and are too few.
    const [{ rightSizing }] = (
      await plan(namespace, '--prometheus-url', PROMETHEUS_URL, '--history', '1h', '--set', 'min-replicas=1')
    ).apps;
    expect(rightSizing).toEqual([
      {
        container: 'app',
        samples: expect.toSatisfy((count) => count > 0 && count < 100),
        cores: { requested: 0 },
        mib: { requested: 0 },
      },
    ]);
  }, 300_000);

  test('nine days of minutes, which are more points than one query may have, give the hours and the advice', async ({
    namespace,
    expect,
  }) => {
    await create('Namespace', '', 'archive');
    await eventually(() => kubectl('-n', 'archive', 'get', 'serviceaccount', 'default'));
    await deployWeb('archive', { container: REQUESTS });
    const { apps, recommendedCommands } = await (await readOnlyPlanner(namespace))(
      'archive',
      '--prometheus-url',
      PROMETHEUS_URL,
      '--history',
      '9d',
    );
    expect(apps[0].savings).toMatchObject({
      hoursAsleepPerDay: expect.closeTo(21.92, 1),
      coldStartsPerDay: expect.closeTo(1, 0),
      isCeiling: false,
    });
    expect(apps[0].rightSizing).toMatchObject([
      { cores: { requested: 0.05, advised: 0.2 }, mib: { requested: 64, used: 100, advised: 115 } },
    ]);
    expect(recommendedCommands).toEqual([
      expect.stringMatching(/-n archive service shop wakegate.dev\/cooldown-period=/),
    ]);
    await kubectl('delete', 'namespace', 'archive', '--wait=false');
  });

  test('a CronJob starts no Job during a sleep, and makes up for one missed run at the wake', async ({
    namespace,
    expect,
  }) => {
    const web = await deployWeb(namespace);
    await create('CronJob', namespace, 'report', { spec: { schedule: '* * * * *', jobTemplate: jobOf('') } });
    await create('CronJob', namespace, 'paused', {
      spec: { schedule: '* * * * *', suspend: true, jobTemplate: jobOf('') },
    });
    await optIn(namespace, { 'suspend-while-asleep': true });
    const isSuspended = async (name) => (await get('CronJob', namespace, name)).spec.suspend;
    await eventually(() => isSuspended('report'));
    await sleep(1000);
    const jobs = async () => (await list('Job', namespace)).length;
    const before = await jobs();
    // Two runs are missed, and the next is not due for a while.
    await sleep(125_000 - (Date.now() % 60_000));
    expect(await jobs()).toBe(before);
    expect((await (await web.direct()).call()).status).toBe(200);
    await eventually(jobs, (count) => count > before);
    await eventually(() => isSuspended('report'));
    expect([await jobs(), await isSuspended('paused')]).toEqual([before + 1, true]);
  }, 300_000);

  test("Wakegate's accounts may suspend and resume, and change nothing else", async ({ namespace, expect }) => {
    await create('CronJob', namespace, 'paused', {
      spec: { schedule: '0 0 29 2 *', suspend: true, jobTemplate: jobOf('') },
    });
    await create('Cluster', namespace, 'pg', { spec: { instances: 1 } });
    const hibernation = (value, mark) => ({
      metadata: { annotations: { 'cnpg.io/hibernation': value, 'wakegate.dev/suspended': mark } },
    });
    await expect(
      patchAs('controller', namespace, 'cronjob/paused', { spec: { schedule: '* * * * *' } }),
    ).rejects.toThrow(/may only suspend or resume/);
    await expect(patchAs('controller', namespace, 'cronjob/paused', { spec: { suspend: false } })).rejects.toThrow(
      /its owner has suspended/,
    );
    await expect(patchAs('controller', namespace, 'clusters/pg', { spec: { imageName: 'other' } })).rejects.toThrow(
      /may only suspend or resume/,
    );
    await expect(patchAs('proxy', namespace, 'clusters/pg', hibernation('on', '{"version":1}'))).rejects.toThrow(
      /proxy may only resume/,
    );
    await patchAs('controller', namespace, 'clusters/pg', hibernation('on', '{"version":1}'));
    // No app names it, so the controller resumes it.
    await eventually(
      () => get('Cluster', namespace, 'pg'),
      ({ metadata }) => metadata.annotations['cnpg.io/hibernation'] === 'off',
    );
  });
});
