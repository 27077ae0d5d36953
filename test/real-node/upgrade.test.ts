import { expect, onTestFinished } from 'vitest';
import { deployApp, FLAWLESS, GRACEFUL, isProxied, numberedLoad } from '../e2e/support/apps.js';
import { auditLog, create, eventually, get, isWrite, kubectl, list } from '../e2e/support/cluster.js';
import { PROMETHEUS_VALUES, startPrometheus } from '../e2e/support/prometheus.js';
import { test } from '../e2e/support/test.js';
import { expose, served } from '../e2e/support/traefik.js';
import { sleep } from '../support/client.js';
import { cli, tempFile } from '../support/wakegate.js';
import { deployWakegate, helm } from './support/install.js';
import { cpuOf, deployRedis, deployWeb, inStandby, nodeContainer, optIn, SHRINK } from './support/workloads.js';

const RELEASE = '329257e';
const TAKEOVER = { 'traffic-autowire': 'service' };

/** An app in each interception mode. */
async function deployModes(namespace) {
  const spec = { selector: { app: 'backed' }, ports: [{ port: 80, targetPort: 'web' }] };
  await create('Service', namespace, 'pods', { spec });
  const deploy = async (name, settings, service = {}) =>
    (await deployApp(namespace, settings, { ...GRACEFUL, name, service })).awake();
  const [rewired, ...others] = await Promise.all([
    deploy('shop', {}),
    deploy('taken', TAKEOVER),
    deploy('backed', { ...TAKEOVER, 'backend-service': 'pods' }, { selector: undefined }),
    deploy('measured', { 'traffic-autowire': false, 'traffic-source': 'traefik' }),
  ]);
  return Promise.all([expose('Ingress', rewired), ...others.map(async (app) => served(await app.direct()))]);
}

test(`helm upgrade from ${RELEASE} under load loses nothing in any mode, and what it put to sleep wakes as before`, {
  timeout: 420_000,
}, async ({ namespace, otherNamespace }) => {
  await helm('uninstall', 'wakegate', '--wait');
  expect(await list('Deployment', 'wakegate')).toEqual([]);
  await deployWakegate('install', { release: RELEASE, values: PROMETHEUS_VALUES });
  onTestFinished(await startPrometheus());
  const jobTemplate = { spec: { template: { spec: { restartPolicy: 'Never', containers: [nodeContainer('')] } } } };
  const container = { resources: { requests: { cpu: '50m' } } };
  const [callers, standby, web, db] = await Promise.all([
    deployModes(namespace),
    deployApp(namespace, SHRINK, { name: 'standby', replicas: 2, container }),
    deployWeb(otherNamespace, { replicas: 2 }),
    deployRedis(otherNamespace, 'db'),
    create('CronJob', otherNamespace, 'report', { spec: { schedule: '0 0 29 2 *', jobTemplate } }),
  ]);
  const toWeb = await expose('Ingress', web);
  await optIn(otherNamespace, { 'suspend-while-asleep': true });
  const taken = () => get('Service', namespace, 'taken');
  const isSuspended = async () => (await get('CronJob', otherNamespace, 'report')).spec.suspend;
  await Promise.all([
    eventually(callers[0].call, isProxied),
    eventually(taken, ({ spec }) => !spec.selector),
    eventually(isSuspended),
    inStandby(standby),
    web.asleep(),
    db.asleep(),
  ]);

  // The command that the upgrade page gives.
  const exports = [
    ['namespace', otherNamespace],
    ['-n', otherNamespace, 'services,deployments,statefulsets,ingresses'],
  ];
  const files = await Promise.all(exports.map(async (what) => tempFile(await kubectl('get', ...what, '-o', 'yaml'))));
  expect(await cli('check', ...files)).toMatchObject({ code: 0, stderr: expect.not.stringContaining('kept awake') });

  const calls = auditLog().length;
  const loads = callers.map((caller) => numberedLoad(caller, { callers: 1 }));
  await deployWakegate('upgrade', { flags: ['--reuse-values'] });
  const { metadata, spec } = await eventually(taken, (service) => service.spec.selector);
  await sleep(3000);
  for (const load of loads) expect(await load.verdict()).toMatchObject(FLAWLESS);
  expect(spec.selector).toEqual({ app: 'taken', 'wakegate.dev/intercepted': 'true' });
  expect(metadata.annotations).not.toHaveProperty(['wakegate.dev/selector']);
  const scaled = auditLog()
    .slice(calls)
    .filter((call) => isWrite(call) && call.objectRef.subresource === 'scale');
  expect([scaled, await cpuOf(standby), await isSuspended()]).toEqual([[], ['10m'], true]);

  expect([(await toWeb.call()).status, await web.replicas(), await db.greeting()]).toEqual([200, 2, 'hello']);
  await eventually(isSuspended, (is) => !is);
  await standby.annotate({ 'cooldown-period': '1h' });
  // Its own Service lists the shrunk pod beside the proxies, so a call there may pass unseen.
  expect((await (await standby.fronted()).call()).status).toBe(200);
  await eventually(
    () => cpuOf(standby),
    (all) => all.join() === '50m,50m',
  );
  await Promise.all([web.asleep(), db.asleep(), eventually(isSuspended)]);
  await deployWakegate('upgrade');
});
