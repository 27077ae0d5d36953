import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { promisify } from 'node:util';
import { describe, expect } from 'vitest';
import { deployApp } from '../e2e/support/apps.js';
import {
  eventually,
  get,
  healthy,
  kubectl,
  leader,
  list,
  patch,
  ROOT,
  remove,
  restart,
  STATE,
  wakegate,
  wakegatePods,
} from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { cellOf, open, readPlots } from '../support/browser.js';
import { call, sleep } from '../support/client.js';
import { COOLDOWN } from './support/workloads.js';

/** Resolves with a function that runs `kubectl wakegate` as somebody who is bound only to `edit` in this namespace. */
async function developerOf(namespace) {
  await kubectl('-n', namespace, 'create', 'serviceaccount', 'developer');
  await kubectl(
    '-n',
    namespace,
    'create',
    'rolebinding',
    'developer',
    '--clusterrole=edit',
    `--serviceaccount=${namespace}:developer`,
  );
  const config = JSON.parse(await kubectl('config', 'view', '--raw', '--flatten', '-o', 'json'));
  config.users[0].user = { token: (await kubectl('-n', namespace, 'create', 'token', 'developer')).trim() };
  config.contexts[0].context.namespace = namespace;
  const home = `${STATE}/${namespace}`;
  mkdirSync(home);
  writeFileSync(`${home}/config`, JSON.stringify(config));
  chmodSync(`${ROOT}/dist/cli/main.js`, 0o755);
  symlinkSync(`${ROOT}/dist/cli/main.js`, `${home}/kubectl-wakegate`);
  await eventually(() => kubectl('--kubeconfig', `${home}/config`, 'get', 'services'));
  const env = { ...process.env, KUBECONFIG: `${home}/config`, PATH: `${home}:${process.env.PATH}` };
  return (...args) =>
    promisify(execFile)('kubectl', ['wakegate', ...args], { env }).then(
      ({ stdout }) => stdout,
      ({ stderr }) => `failed: ${stderr}`,
    );
}

const shows = (read, pattern, limitMs) => eventually(read, (text) => pattern.test(text), limitMs);

describe.concurrent('with only the role edit', () => {
  test('a developer sees who woke an app and who keeps it awake, and nothing of another namespace', async ({
    namespace,
    otherNamespace,
    expect,
  }) => {
    await deployApp(otherNamespace, COOLDOWN, { name: 'secret-project', replicas: 0 });
    await deployApp(namespace, COOLDOWN, { name: 'api' });
    const app = await (await deployApp(namespace, { ...COOLDOWN, 'wake-with': 'api' })).fronted();
    const run = await developerOf(namespace);
    await app.asleep();
    await shows(() => run('status'), /api +asleep/);
    await app.call('/post/7?token=secret', { headers: { 'user-agent': 'Slackbot-LinkExpanding 1.0' } });
    const stream = () =>
      http.get({ host: app.ip, path: '/events?stream', agent: false, headers: { accept: 'text/event-stream' } });
    const [tab] = await once(stream(), 'response');
    const ended = once(tab.resume(), 'end');
    const cause = /a request arrived: GET \/post\/7 from [\d.]+ by "Slackbot-LinkExpanding 1\.0"/;
    await app.told(cause);
    const text = await shows(() => run('status'), /It looks like an idle client: set ignore-streams-after/, 90_000);
    expect(text).toMatch(cause);
    expect(text).toMatch(new RegExp(`/api\\n {2}Woken at \\S+: awake with ${namespace}/shop`));
    expect(text).toMatch(
      /shop +awake .* 1 in flight\n[\s\S]*event stream, open for 1m\S* and silent for 1m\S*: GET \/events from/,
    );

    await app.annotate({ 'ignore-streams-after': '2s' });
    await Promise.all([ended, app.asleep()]);
    // Each attempt is a new connection, so both proxies get some.
    for (let attempts = 0; attempts < 12; attempts++)
      expect((await once(stream(), 'response'))[0].resume().statusCode).toBe(503);
    expect(await app.replicas()).toBe(0);

    const seen = [
      text,
      await run('status', '--json'),
      await run('report', '-n', namespace, '--json'),
      ...(await app.events()),
    ];
    expect(JSON.parse(seen[2])).toMatchObject({ rows: [{ name: namespace }], total: { coldStarts: 1 } });
    expect(seen.join()).not.toMatch(new RegExp(`secret|${otherNamespace}`));
    for (const args of [
      ['status', '-A'],
      ['status', '-n', otherNamespace],
      ['report'],
      ['report', '-n', otherNamespace],
    ])
      expect(await run(...args)).toMatch(/^failed: .*(forbidden|may not read)/);
    expect(await wakegate('status', '-A')).toContain('secret-project');
    expect(JSON.stringify(await list('Service', namespace))).not.toMatch(/"(question|answer)\.wakegate\.dev/);
  });

  test('a developer keeps an app up for a while, and a plain wake restarts the cooldown', async ({
    namespace,
    expect,
  }) => {
    const app = await (await deployApp(namespace, COOLDOWN)).fronted();
    const run = await developerOf(namespace);
    await app.asleep();
    const until = Date.parse(/is awake until (\S+)\.$/m.exec(await run('wake', 'shop', '--for', '25s'))[1]);
    await shows(
      () => run('status', 'shop'),
      /kept awake until [\s\S]*woken by hand, with wakegate wake as "system:serviceaccount:\w+:developer"/,
    );
    await app.stopping();
    expect(Date.now()).toBeGreaterThanOrEqual(until);

    await app.annotate({ 'cooldown-period': '20s' });
    await run('wake', 'shop');
    await sleep(10_000);
    const askedAt = Date.now();
    await run('wake', 'shop');
    await app.stopping();
    expect(Date.now() - askedAt).toBeGreaterThanOrEqual(20_000);

    await app.asleep();
    await kubectl('-n', namespace, 'set', 'env', 'deployment/shop', 'VERSION=2');
    await app.told(/Waking: waking Deployment shop to 1 replica: a new version was deployed/);
    await run('wake', 'shop', '--for', '4h');
    expect(await run('sleep', 'shop')).toBe(`${namespace}/shop is asleep.\n`);
  });

  test("a failing app's reason begins with the failure, and its waiting page says that it fails", async ({
    namespace,
    expect,
  }) => {
    const container = { command: ['sh', '-c', 'exit 7'] };
    const app = await (await deployApp(namespace, { 'waiting-page': true }, { container, replicas: 0 })).fronted();
    const run = await developerOf(namespace);
    const page = await shows(
      async () => (await app.call('/', { headers: { accept: 'text/html' } })).text,
      /It is failing to start/,
    );
    expect(page).not.toMatch(/crash|code 7/);
    await shows(() => run('status'), /shop +waking +0\/1 +\S+ +\d+ +\d+ +crash loop: /);
  });
});

test("in Chromium the waiting page turns into the app, and a controller's dashboard shows the traffic that was sent", async ({
  namespace,
}) => {
  const app = await (
    await deployApp(
      namespace,
      { 'waiting-page': true, 'cooldown-period': '1m' },
      { replicas: 0, env: { BOOT_MS: 3000 } },
    )
  ).fronted();
  const visitor = await open(`http://${app.ip}/docs#install`);
  expect(await visitor.title()).toBe('Waking shop');
  await Promise.all(Array.from({ length: 40 }, () => app.call()));
  await visitor.getByText('"pid"').waitFor();
  for (let sent = 0; sent < 260; sent++) await app.call();
  const { ip } = await leader();
  const dashboard = await open(`http://${ip}:9090/#${namespace}/shop`);
  await dashboard.getByText(/^Woken at .*: a request arrived: GET \/docs from/).waitFor();
  await eventually(
    () => readPlots(dashboard),
    (samples) => Math.max(...samples.map(({ held }) => held)) === 40 && samples.at(-1).rate === 0,
  );
  const { requestRate, seconds } = JSON.parse(
    (await call(9090, `/api/v1/history?app=${namespace}/shop`, { host: ip })).text,
  );
  const counted = await Promise.all(
    (await wakegatePods('proxy')).map(
      async (pod) => JSON.parse(await pod.admin('/internal/v1/load')).apps[`${namespace}/shop`].requests,
    ),
  );
  expect(counted[0] + counted[1]).toBeGreaterThan(300);
  expect(requestRate.reduce((sum, rate, index) => sum + rate * seconds[index], 0)).toBeCloseTo(
    counted[0] + counted[1],
    0,
  );
  expect(await cellOf(dashboard, 'report', namespace, 'Cold starts')).toBe('1');
});

test("the report's totals do not fall when a preview is deleted and both controllers are replaced", async ({
  namespace,
}) => {
  await patch('Namespace', '', namespace, { metadata: { labels: { team: 'checkout' } } });
  const container = { resources: { requests: { cpu: '100m', memory: '64Mi' } } };
  const app = await (
    await deployApp(namespace, { ...COOLDOWN, 'replica-cost-per-hour': 100 }, { container })
  ).fronted();
  await app.asleep();
  await app.call();
  await app.asleep();
  const report = async () => JSON.parse(await wakegate('report', '--by', 'team', '--json'));
  const teamOf = ({ rows }) => rows.find(({ name }) => name === 'checkout');
  const before = await report();
  expect(Object.values(teamOf(before)).filter((value) => value > 0)).toHaveLength(9);
  await remove('Namespace', '', namespace);
  await eventually(async () => !(await get('ConfigMap', 'wakegate', `app.${namespace}.shop`)));
  await restart('wakegate', 'wakegate-controller');
  await healthy();
  const after = await report();
  for (const read of [teamOf, ({ total }) => total])
    expect(Object.keys(read(before)).filter((figure) => !(read(after)[figure] >= read(before)[figure]))).toEqual([]);
  expect([after.since, after.until > before.until, teamOf(after).coldStarts]).toEqual([before.since, true, 1]);
});
