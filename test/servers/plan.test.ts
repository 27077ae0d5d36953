import { execFile } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { sizingOf } from '../../src/kubernetes/plan/right-sizing.js';
import { readSimulated } from '../../src/settings/simulated-settings.js';
import { estimate } from '../../src/simulate/estimate.js';
import { RULES } from '../simulation/world/gitops.js';
import { serveApi } from '../support/api-over-http.js';
import { MAIN, tempFile } from '../support/wakegate.js';

const RESOURCES = { requests: { cpu: '500m', memory: '1Gi' } };
const ARGO = { annotations: { 'argocd.argoproj.io/tracking-id': 'x' } };

async function clusterWith(forbids = undefined) {
  const { api, calls, kubeconfig, close } = await serveApi(forbids);
  onTestFinished(close);
  const put = (plural, name, spec, metadata = {}) =>
    api.put(plural, { metadata: { namespace: 'shop', name, ...metadata }, spec });
  const addApp = (
    name,
    {
      replicas = 1,
      image = 'app',
      port = { name: 'http', port: 80, targetPort: 'http' },
      type = 'ClusterIP',
      namespace = 'shop',
    } = {},
  ) => {
    const labels = { app: name };
    const template = { metadata: { labels }, spec: { containers: [{ name: 'main', image, resources: RESOURCES }] } };
    put('deployments', name, { replicas, selector: { matchLabels: labels }, template }, { namespace });
    if (port) put('services', name, { type, selector: labels, ports: [port] }, { namespace });
  };
  for (const name of ['shop', 'operators']) api.put('namespaces', { metadata: { name } });
  put('ingressclasses', 'nginx', { controller: 'k8s.io/ingress-nginx' }, { namespace: undefined });
  addApp('web', { replicas: 2 });
  addApp('worker', { port: null });
  addApp('webhook', { namespace: 'operators' });
  const route = (metadata = {}) =>
    put(
      'ingresses',
      'web',
      { ingressClassName: 'nginx', defaultBackend: { service: { name: 'web', port: { number: 80 } } } },
      metadata,
    );
  route();
  const env = { ...process.env, KUBECONFIG: tempFile(kubeconfig) };
  const plan = (...args) =>
    new Promise((done) =>
      execFile(process.execPath, [MAIN, 'plan', ...args], { env }, (error, stdout, stderr) =>
        done(error ? stderr : stdout),
      ),
    );
  const report = async (...args) => JSON.parse(await plan('--json', ...args));
  return { api, put, addApp, route, calls, plan, report };
}

const outcomesOf = ({ apps }) => Object.fromEntries(apps.map(({ name, outcome }) => [name, outcome]));

test('a plan for a cluster names what sleeps, its ceiling, the changes and the command, and only reads', async () => {
  const { plan, calls, put, addApp } = await clusterWith();
  addApp('cache', { image: 'redis:7', port: { port: 6379 } });
  put('cronjobs', 'report', {});
  const text = await plan('--cpu-price', '0.04', '--memory-price', '0.01');
  for (const line of [
    /^shop +web +sleeps +1 +2 +at most 24h +43.80$/m,
    /^shop +deployment.worker +sleeps +0.5 +1 /m,
    /At zero replicas that frees 1.5 cores and 3 GiB of requests, and in standby at most 1.48 cores and 1 GiB/,
    /That is the ceiling/,
    /shop\/cache: \(NoPersistentVolume\) .* Mount a PersistentVolumeClaim/,
    /shop\/cronjob.report: .*suspend-while-asleep/,
    /shop\/web: Ingress web: the ingress gives up after 1m/,
    /change +Ingress +shop\/web +names web-wakegate instead of web/,
    /operators: no route names a Service in it/,
    /^ {2}kubectl annotate --overwrite namespace shop wakegate.dev\/enabled=true$/m,
  ])
    expect(text).toMatch(line);
  expect(new Set(calls)).toEqual(new Set(['GET']));
});

test('the settings that it is given change the plan, and stay text in the command', async () => {
  const { report, put } = await clusterWith();
  put('cronjobs', 'report', {});
  const [suspending, standby, kept, scheduled, single] = await Promise.all([
    report('shop', '--set', 'suspend-while-asleep=true', '--set', "ignore-user-agents=it's $(x)"),
    report('-n', 'shop', '--set', 'sleep-by=shrink'),
    report('shop', '--set', 'min-replicas=1'),
    report('shop', '--set', 'schedule=0 0 * * * for 6h min 1'),
    report('shop', '--service', 'web', '--set', 'traffic-autowire=service'),
  ]);
  expect(outcomesOf(suspending)).toEqual({ web: 'sleep', 'deployment.worker': 'sleep', 'cronjob.report': 'sleep' });
  expect(suspending.commands[0]).toContain(`'wakegate.dev/ignore-user-agents=it'\\''s $(x)'`);
  expect(standby.apps.at(-1)).toMatchObject({
    outcome: 'standby',
    savings: { coreHoursPerDay: 23.76, gibHoursPerDay: 24 },
  });
  expect(kept.apps.slice(1).map(({ reason }) => reason)).toEqual(['awake with shop/web', 'min-replicas is 1']);
  expect(scheduled.apps.slice(1).map(({ savings }) => Math.round(savings.hoursAsleepPerDay))).toEqual([18, 18]);
  expect(
    single.changes.filter(({ kind }) => /Service|Ingress/.test(kind)).map(({ action, name }) => `${action} ${name}`),
  ).toEqual(['create web-wakegate', 'create web-wakegate-pods', 'change web']);
});

test('a NetworkPolicy that shuts the proxies out is named, and so is a Job that is waited for', async () => {
  const { plan, put } = await clusterWith();
  put('networkpolicies', 'closed', { podSelector: {} });
  put('pods', 'migrate', { restartPolicy: 'Never' });
  const text = await plan('shop');
  expect(text).toMatch(/NetworkPolicy closed: it shuts the proxies out/);
  expect(text).toMatch(/only after a wait:\n {2}shop\/deployment.worker: \(JobRunning\)/);
});

test('under Argo CD it plans a takeover, and counts an app as sleeping only if no sleep would be undone', async () => {
  const { api, report, put, route } = await clusterWith();
  route(ARGO);
  api.groups.push('argoproj.io');
  const manage = (spec) => {
    const annotations = {
      ...ARGO.annotations,
      'kubectl.kubernetes.io/last-applied-configuration': JSON.stringify({ spec }),
    };
    api.patch('deployments', 'shop', 'web', { metadata: { annotations } });
  };
  const application = (selfHeal, ignoreDifferences = []) =>
    put('applications', 'x', { syncPolicy: { automated: { selfHeal } }, ignoreDifferences }, { namespace: 'argocd' });
  const web = async () => (await report('shop')).apps.at(-1);
  manage({ replicas: 2 });
  application(true);
  const { apps, changes } = await report('shop');
  expect(apps.map(({ outcome, reason }) => `${outcome}: ${reason}`)).toEqual([
    'awake: awake with shop/web',
    expect.stringMatching(
      /^awake: Deployment web: Argo CD would undo each sleep.*ignoreDifferences.Service.*apps_Deployment/,
    ),
  ]);
  expect(changes.filter(({ action }) => action === 'change').map(({ kind }) => kind)).toEqual(['Service']);

  application(false);
  expect(await web()).toMatchObject({
    outcome: 'sleep',
    warnings: expect.arrayContaining([expect.stringContaining('OutOfSync')]),
  });
  application(true, [{ group: 'apps', kind: 'Deployment', jsonPointers: ['/spec/replicas'] }]);
  expect((await web()).outcome).toBe('sleep');
  application(true);
  manage({});
  expect((await web()).outcome).toBe('sleep');
  manage({ replicas: 2 });
  api.put('configmaps', { metadata: { namespace: 'argocd', name: 'argocd-cm' }, data: RULES });
  expect((await web()).outcome).toBe('sleep');
});

test('under Flux it says to commit the annotation, and reads the interval and what is ignored', async () => {
  const { api, report, put, route } = await clusterWith();
  const labels = { 'kustomize.toolkit.fluxcd.io/name': 'apps', 'kustomize.toolkit.fluxcd.io/namespace': 'shop' };
  api.groups.push('kustomize.toolkit.fluxcd.io');
  route({ labels });
  for (const plural of ['services', 'deployments']) api.patch(plural, 'shop', 'web', { metadata: { labels } });
  api.patch('namespaces', undefined, 'shop', { metadata: { labels } });
  const webUnder = async (spec) => {
    put('kustomizations', 'apps', spec);
    return (await report('shop')).apps.at(-1);
  };
  const ignore = [{ paths: ['/spec/replicas'], target: { kind: 'Deployment' } }];
  expect(await webUnder({ interval: '10m' })).toMatchObject({
    outcome: 'awake',
    reason: expect.stringContaining('spec.ignore'),
  });
  expect(await webUnder({ interval: '1m0s', ignore })).toMatchObject({
    outcome: 'awake',
    reason: expect.stringContaining('interval'),
  });
  expect((await webUnder({ interval: '10m0s', ignore })).outcome).toBe('sleep');
  expect((await report('shop')).commands).toEqual([
    expect.stringMatching(/^# .*commit these annotations to the Namespace shop/),
  ]);
});

test('under a Role it says what is unknown, and that it cannot read the whole cluster', async () => {
  const { report, plan } = await clusterWith(({ namespace, plural }) => namespace !== 'shop' || plural === 'pods');
  const { unknown, ...planned } = await report('shop');
  expect(outcomesOf(planned)).toEqual({ web: 'sleep', 'deployment.worker': 'sleep' });
  expect(unknown).toEqual([
    expect.stringMatching(/not read namespaces, so settings/),
    expect.stringMatching(/not read pods in shop, so the Jobs/),
    expect.stringMatching(/not read the nodes/),
  ]);
  expect(await plan()).toMatch(
    /cannot read the cluster: \w+ is forbidden. To plan only some namespaces, name them with -n/,
  );
});

test('bad input is named', async () => {
  const { plan } = await clusterWith();
  const inputs = [
    ['nowhere'],
    ['shop', '--service', 'wbe'],
    ['--set', 'cooldown=1m'],
    ['--prometheus-url', 'http://127.0.0.1:1'],
  ];
  expect(await Promise.all(inputs.map((args) => plan(...args)))).toEqual(
    ['no namespace nowhere', 'no Service wbe', 'cooldown-period', 'cannot read the history from Prometheus'].map(
      (words) => expect.stringContaining(words),
    ),
  );
});

test('an hour of requests a day gives the hours asleep, one cold start, and the times awake', () => {
  const [minute, day] = [60_000, 86_400_000];
  const counts = new Map(
    Array.from({ length: 7 * 60 }, (_, at) => [Math.floor(at / 60) * day + (600 + (at % 60)) * minute, 1e6]),
  );
  const found = estimate({ from: 0, to: 7 * day, stepMs: minute, counts }, readSimulated(new Map()).settings, 5000);
  expect([24 * found.zeroShare, found.coldStartsPerDay]).toEqual([expect.closeTo(22.92, 1), 1]);
  expect([630, 664, 700].map((at) => found.isAwakeAt(at * minute))).toEqual([true, true, false]);
  expect(found.recommended).toEqual({ 'wakegate.dev/cooldown-period': '1m' });
});

test('advice is the 95th percentile of CPU and the peak of memory plus 15%, and needs 100 samples', () => {
  const advise = (length) =>
    sizingOf(
      { resources: RESOURCES },
      Array.from({ length }, (_, at) => (at + 1) / 100),
      Array.from({ length }, (_, at) => (at === 7 ? 200 : 50) * 2 ** 20),
    );
  expect(advise(100)).toMatchObject({
    cores: { requested: 0.5, advised: 0.95 },
    mib: { requested: 1024, used: 200, advised: 230 },
  });
  expect([advise(99).cores, advise(99).mib]).toEqual([{ requested: 0.5 }, { requested: 1024 }]);
});

test('a plan says how many nodes could go, and promises nothing for a shrunk pod under Karpenter', async () => {
  const { api, plan, report } = await clusterWith();
  const addNode = (name, labels = {}) =>
    api.put('nodes', {
      metadata: { name, labels },
      status: {
        allocatable: { cpu: '600m', memory: '8Gi', pods: '9' },
        conditions: [{ type: 'Ready', status: 'True' }],
      },
    });
  for (const [nodeName, app] of Object.entries({ a: 'web', b: 'web', c: 'worker' })) {
    addNode(nodeName);
    const ownerReferences = [{ kind: 'ReplicaSet', controller: true }];
    api.put('pods', {
      metadata: { namespace: 'shop', name: `${app}-${nodeName}`, labels: { app }, ownerReferences },
      spec: { nodeName, restartPolicy: 'Always', containers: [{ name: 'main', resources: RESOURCES }] },
    });
  }
  const SHRINK = ['shop', '--service', 'web', '--set', 'sleep-by=shrink'];
  expect(await plan()).toMatch(/at most 2 of the cluster's 3 nodes could go/);
  const before = await report(...SHRINK);
  expect([before.nodes, before.apps[0].savings.frees.standby.cores]).toEqual([{ total: 3, spare: 0, freed: 1 }, 0.99]);
  addNode('a', { 'karpenter.sh/nodepool': 'default' });
  expect((await report(...SHRINK)).apps[0].savings.frees.standby.cores).toBe(0.5);
  expect(await plan(...SHRINK)).toMatch(/Karpenter moves a shrunk pod .* counted at its full size/);
});

test("a plan warns that the proxies would get clients past an app's NetworkPolicy, unless the chart prevents that", async () => {
  const { put, plan } = await clusterWith();
  const from = [{ namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'wakegate' } } }];
  put('networkpolicies', 'web', { podSelector: {}, policyTypes: ['Ingress'], ingress: [{ from }] });
  expect(await plan('shop')).toMatch(/shop\/web: a NetworkPolicy .* networkPolicy.enabled/);
  put('networkpolicies', 'wakegate-proxy-guarded', { podSelector: {} }, { namespace: 'wakegate' });
  expect(await plan('shop')).not.toContain('networkPolicy.enabled');
});
