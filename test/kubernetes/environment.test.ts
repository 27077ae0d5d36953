import { expect, test } from 'vitest';
import { isKnownHttp, isRelayedInFront } from '../../src/kubernetes/integrations/protocols.js';
import { causeIn } from '../../src/kubernetes/integrations/unready-cause.js';
import { planEnvironment } from '../../src/kubernetes/interception/environment.js';
import { clusterSettings, metadataOf, serviceOf } from '../support/objects.js';

const service = (name, spec = {}, more = {}) => ({
  service: { ...serviceOf(spec), metadata: metadataOf(name) },
  settings: clusterSettings(),
  workloads: [name.replace(/-.*/, '')].map((one) => `deployment.${one}`),
  ...more,
});
const workload = (name, more = {}) => ({ name: `deployment.${name}`, replicas: 1, ...more });
const DB = { ports: [{ port: 5432 }] };

test('HTTP Services lead the whole namespace, and a database leads nothing', () => {
  const plan = planEnvironment(
    [service('web'), service('db', DB), service('db-headless', { ...DB, clusterIP: 'None' })],
    [workload('web'), workload('db', { isStatefulSet: true }), workload('worker'), workload('off', { replicas: 0 })],
  );
  expect(plan).toMatchObject({ primaries: new Set(['web']), group: ['db', 'deployment.worker', 'web'] });
  expect([...plan.excluded.keys()]).toEqual(['db-headless']);
});

test.each([
  ['it selects no pods', { selector: undefined }, {}],
  ['only TCP ports', { ports: [{ port: 80 }, { port: 53, protocol: 'UDP' }] }, {}],
  ['from outside', { type: 'LoadBalancer' }, {}],
  ['internalTrafficPolicy', { internalTrafficPolicy: 'Local' }, {}],
  ['a Cluster controls it', {}, { owner: 'Cluster' }],
  ['need each other', {}, { isStatefulSet: true, replicas: 3 }],
  ['at zero already', {}, { replicas: 0 }],
  ['enabled: "false"', {}, { isOptedOut: true }],
])('a Service is left where %s, unless it opts in itself', (reason, spec, more) => {
  const planWith = (choice) => planEnvironment([service('web', spec, { choice })], [workload('web', more)]);
  expect(planWith(undefined).excluded.get('web')).toContain(reason);
  expect([...planWith(true).taken]).toEqual(['web']);
});

test('pods that a Service which is left also leads to are not put to sleep', () => {
  const plan = planEnvironment([service('web'), service('web-admin', {}, { choice: false })], [workload('web')]);
  expect(plan.excluded.get('web')).toContain('also behind the Service web-admin');
});

test('a sleep of our own changes no plan', () => {
  const services = [service('web'), service('db', DB)];
  const planAt = (more) =>
    planEnvironment(
      services,
      ['web', 'db', 'worker'].map((name) => workload(name, more)),
    );
  expect(planAt({ replicas: 0, isKnown: true })).toEqual(planAt({}));
});

test('with wake-with written, only the workers that it names sleep, and a database needs them all to', () => {
  const settings = clusterSettings({ 'wake-with': 'deployment/one, db' });
  const services = [service('web', {}, { settings, hasWakeWith: true }), service('db', DB)];
  const leftOf = (...names) => [
    ...planEnvironment(
      services,
      ['web', 'db', ...names].map((name) => workload(name)),
    ).excluded.keys(),
  ];
  expect([leftOf('one'), leftOf('one', 'two')]).toEqual([[], ['deployment.two', 'db']]);
});

test.each([
  ['names others in wake-with', { hasWakeWith: true }, [], 'web may need it'],
  ['has a mistake', { isRefused: true }, [], 'deployment.web stays awake'],
  [
    'names a worker that has opted out',
    { hasWakeWith: true, settings: clusterSettings({ 'wake-with': 'db, deploy/one' }) },
    [workload('one', { isOptedOut: true })],
    'deployment.one stays awake',
  ],
])('a database is left beside an app that %s', (_, more, others, reason) => {
  const plan = planEnvironment(
    [service('web', {}, more), service('db', DB)],
    [workload('web'), workload('db'), ...others],
  );
  expect(plan.excluded.get('db')).toContain(reason);
});

test('a client that a blocker keeps running keeps the database and the other workers up, and is still taken', () => {
  const plan = planEnvironment(
    [service('web'), service('db', DB)],
    [workload('web'), workload('db'), workload('one', { isBlockedClient: true }), workload('two')],
  );
  expect([[...plan.excluded.keys()], plan.group]).toEqual([
    ['db', 'deployment.two'],
    ['deployment.one', 'web'],
  ]);
});

test('a Service with a port that may not be HTTP leads only if a route names it', () => {
  const ports = [{ name: 'http', port: 80 }, { port: 9000 }];
  const services = [service('git', { ports }, { isRouted: true }), service('store', { ports })];
  expect(planEnvironment(services, [workload('git'), workload('store')])).toMatchObject({
    primaries: new Set(['git']),
    group: ['git', 'store'],
  });
});

test('a large namespace is no group', () => {
  const names = Array.from({ length: 60 }, (_, index) => `app${index}`);
  const { primaries, taken } = planEnvironment(
    names.map((name) => service(name)),
    names.map((name) => workload(name)),
  );
  expect([primaries.size, taken.size]).toEqual([0, 60]);
});

test.each([
  [{ port: 5432 }, {}, {}, true],
  [{ port: 7000, name: 'tcp-feed' }, {}, {}, true],
  [{ port: 7000, appProtocol: 'mysql' }, {}, {}, true],
  [{ port: 7000 }, {}, {}, false],
  [{ port: 9092, name: 'metrics' }, {}, {}, false],
  [{ port: 5432 }, {}, { isRouted: true }, false],
  [{ port: 5432 }, { protocol: 'http1' }, {}, false],
  [{ port: 7000 }, { protocol: 'tcp' }, {}, true],
  [{ port: 80, name: 'http' }, { protocol: 'tcp' }, {}, false],
  [{ port: 80, name: 'http' }, { protocol: 'tcp' }, { isOnlyPort: true }, true],
])('the port %j with %j and %j is relayed: %s', (port, written, more, isRelayed) => {
  const facts = { settings: clusterSettings(written), isFronted: true, ...more };
  expect(isRelayedInFront(port, facts)).toBe(isRelayed);
  if (isRelayed) expect(isKnownHttp(port, facts)).toBe(false);
});

test('a container that its startup probe has killed is no crash, and an init container is looked at too', () => {
  const ended = (exitCode) => [{ name: 'one', lastState: { terminated: { exitCode } } }];
  const events = [{ reason: 'Unhealthy', message: 'Startup probe failed: refused' }];
  const kinds = [
    { containerStatuses: ended(137) },
    { containerStatuses: ended(1) },
    { initContainerStatuses: ended(2) },
  ].map((status) => causeIn({ status }, events).kind);
  expect(kinds).toEqual(['a probe fails', 'crash loop', 'crash loop']);
});

test('an unschedulable pod waits for a node once an autoscaler has said so', () => {
  const status = { conditions: [{ type: 'PodScheduled', status: 'False' }] };
  const kinds = [[], [{ reason: 'TriggeredScaleUp' }]].map((events) => causeIn({ status }, events).kind);
  expect(kinds).toEqual(['its pod is unschedulable', 'waiting for a new node']);
});

test('wake-with names a workload in every way that workload does', () => {
  for (const [written, name] of [
    ['deployments.apps/a', 'deployment.a'],
    ['StatefulSet/a.b', 'statefulset.a.b'],
    ['ro/a', 'rollout.a'],
    ['rollouts.argoproj.io/a', 'rollout.a'],
    [`sts/${'a'.repeat(100)}`, `statefulset.${'a'.repeat(100)}`],
  ]) {
    expect(clusterSettings({ 'wake-with': written, workload: written }).wakeWith).toEqual([name]);
    // A group is written into its leaders' records in this form.
    expect(clusterSettings({ 'wake-with': name }).wakeWith).toEqual([name]);
  }
});
