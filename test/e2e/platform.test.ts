import { readFileSync } from 'node:fs';
import { beforeEach, expect } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { RELEASES } from '../releases/offers.js';
import { call, sleep } from '../support/client.js';
import { deployApp, numberedLoad } from './support/apps.js';
import {
  auditLog,
  create,
  eventually,
  get,
  healthy,
  isWrite,
  kubectl,
  list,
  newNamespace,
  podsOf,
  ROOT,
  restart,
  run,
  scale,
  wakegate,
  wakegatePods,
} from './support/cluster.js';
import { reinstall, rootOf } from './support/install.js';
import { test } from './support/test.js';

beforeEach(healthy);

const render = (...sets) =>
  run('helm', ['template', 'wakegate', 'manifests/chart', '-n', 'wakegate', ...sets.flatMap((set) => ['--set', set])]);

const POD_VALUES = [
  'podLabels.tier=edge',
  'podSecurityContext.runAsUser=2000',
  'securityContext.runAsGroup=2000',
  'serviceAccount.annotations.role=gate',
  'affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution[0].topologyKey=rack',
  'affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution[0].labelSelector.matchLabels.a=b',
  'topologySpreadConstraints[0].topologyKey=rack',
  'topologySpreadConstraints[0].maxSkew=1',
  'topologySpreadConstraints[0].whenUnsatisfiable=DoNotSchedule',
  'extraArgs[0]=--log-format=text',
  'env[0].name=A',
  'env[0].value=b',
  'extraVolumes[0].name=extra',
  'extraVolumes[0].emptyDir.medium=Memory',
  'extraVolumeMounts[0].name=extra',
  'extraVolumeMounts[0].mountPath=/extra',
];

test.for(RELEASES)('the values file of %s is still accepted, by the chart and by the API server', async (release) => {
  const values = ['-f', `${rootOf(release)}/manifests/chart/values.yaml`];
  const text = await run('helm', ['template', 'wakegate', 'manifests/chart', '-n', 'wakegate', ...values]);
  expect(await run('kubectl', ['apply', '--dry-run=server', '-f', '-'], text)).toContain('wakegate-proxy-guard');
});

test('install.yaml is current; `npm run manifests` rewrites it', async () => {
  expect(readFileSync(`${ROOT}/manifests/install.yaml`, 'utf8')).toBe(await run('scripts/render-manifests', []));
});

test("the pods leave a lost node at once, unless the user's tolerations say otherwise", async () => {
  const own = ['key=node.kubernetes.io/unreachable', 'operator=Exists'].map((one) => `proxy.tolerations[0].${one}`);
  const objects = parseAllDocuments(await render(...own)).flatMap((document) => document.toJS() ?? []);
  const tolerationsOf = (name) =>
    objects
      .find(({ kind, metadata }) => kind === 'Deployment' && metadata.name === name)
      .spec.template.spec.tolerations.map(({ key, tolerationSeconds }) => `${key.split('/')[1]} ${tolerationSeconds}`);
  expect(tolerationsOf('wakegate-controller')).toEqual(['not-ready 0', 'unreachable 0']);
  expect(tolerationsOf('wakegate-proxy')).toEqual(['unreachable undefined', 'not-ready 0']);
});

test("the API server accepts the chart's options", async () => {
  const text = await render(
    'proxy.autoscaling.enabled=true',
    'networkPolicy.enabled=true',
    'networkPolicy.adminFrom[0].namespaceSelector.matchLabels.a=b',
    'proxy.nodeSelector.a=b',
    'commonLabels.team=platform',
    `image.digest=sha256:${'0'.repeat(64)}`,
    'proxy.minReadySeconds=90',
    'proxy.readinessGates[0].conditionType=example.com/registered',
    ...['proxy', 'controller'].flatMap((component) => POD_VALUES.map((value) => `${component}.${value}`)),
  );
  const objects = parseAllDocuments(text).flatMap((document) => document.toJS() ?? []);
  expect(objects.filter(({ metadata }) => metadata.labels?.team !== 'platform')).toEqual([]);
  const named = (kind, name) => objects.find((one) => one.kind === kind && one.metadata.name === `wakegate-${name}`);
  for (const component of ['proxy', 'controller']) {
    const { metadata, spec } = named('Deployment', component).spec.template;
    expect(named('ServiceAccount', component).metadata.annotations).toEqual({ role: 'gate' });
    expect(metadata.labels).toMatchObject({ team: 'platform', tier: 'edge' });
    expect(spec).toMatchObject({
      securityContext: { runAsUser: 2000, runAsNonRoot: true },
      affinity: { podAntiAffinity: expect.anything() },
      topologySpreadConstraints: [{ topologyKey: 'rack', labelSelector: expect.anything() }],
      volumes: [{ name: 'extra' }],
      containers: [
        {
          image: expect.stringMatching(/^wakegate@sha256:0+$/),
          args: expect.arrayContaining(['--log-format=text']),
          env: expect.arrayContaining([{ name: 'A', value: 'b' }]),
          securityContext: { runAsGroup: 2000, readOnlyRootFilesystem: true },
          volumeMounts: [{ mountPath: '/extra' }],
        },
      ],
    });
  }
  expect(named('Deployment', 'proxy').spec).toMatchObject({
    minReadySeconds: 90,
    template: { spec: { readinessGates: [{ conditionType: 'example.com/registered' }] } },
  });
  const said = await run('kubectl', ['apply', '--dry-run=server', '--warnings-as-errors', '-f', '-'], text);
  for (const kind of ['horizontalpodautoscaler', 'networkpolicy', 'job']) expect(said).toContain(kind);
  const monitoring = parseAllDocuments(
    await render('serviceMonitor.enabled=true', 'prometheusRule.enabled=true', 'serviceMonitor.labels.a=b'),
  );
  const find = (kind) => monitoring.map((document) => document.toJS()).find((object) => object?.kind === kind);
  expect(find('ServiceMonitor')).toMatchObject({
    metadata: { labels: { a: 'b' } },
    spec: { endpoints: [{ port: 'admin' }] },
  });
  expect(find('PrometheusRule').spec.groups[0].rules.length).toBeGreaterThan(3);
  await expect(render('proxy.terminationGracePeriodSeconds=12')).rejects.toThrow(/must be more than/);
});

test('a proxy may write nothing but /scale and a database that it wakes, and nobody may read Secrets', async () => {
  const rules = async (account) =>
    (
      await kubectl('auth', 'can-i', '--list', '-n', 'wakegate', `--as=system:serviceaccount:wakegate:${account}`)
    ).split('\n');
  const writable = (await rules('wakegate-proxy')).filter(
    (line) => /create|update|patch|delete/.test(line) && !line.startsWith('selfsubject'),
  );
  expect(writable.map((line) => line.split(' ')[0]).sort()).toEqual([
    'clusters.postgresql.cnpg.io',
    'deployments.apps/scale',
    'rollouts.argoproj.io/scale',
    'statefulsets.apps/scale',
  ]);
  for (const account of ['wakegate-proxy', 'wakegate-controller'])
    expect((await rules(account)).join()).not.toContain('secrets');
});

test('the example is wired, sleeps and wakes', async ({ namespace }) => {
  await kubectl('-n', namespace, 'apply', '-f', 'examples/kubernetes.yaml');
  await eventually(
    () => get('Ingress', namespace, 'hello'),
    ({ spec }) => JSON.stringify(spec).includes('hello-wakegate'),
  );
  await eventually(
    () => get('Deployment', namespace, 'hello'),
    ({ spec }) => spec.replicas === 0,
  );
  const host = (await get('Service', namespace, 'hello-wakegate')).spec.clusterIP;
  expect((await call(80, '/', { host })).text).toMatch(/^Hello from/);
});

test('a rollout of the proxies loses no request, and new proxies wake a sleeper', async ({ namespace }) => {
  const sleeper = await deployApp(namespace, {}, { name: 'sleeper', replicas: 0 });
  const app = await (await deployApp(namespace)).fronted();
  const load = numberedLoad(app);
  const long = app.call('/?ms=25000');
  await restart('wakegate', 'wakegate-proxy');
  await healthy();
  expect(await load.verdict()).toMatchObject({ failed: [], repeatedPosts: 0, lostPosts: 0 });
  expect((await long).status).toBe(200);
  expect(await app.frontAddresses()).toEqual((await wakegatePods('proxy')).map(({ ip }) => ip).sort());
  expect((await (await sleeper.fronted()).call()).status).toBe(200);
});

test('an idle cluster sees no write but the Lease, also from a new leader', async ({ namespace }) => {
  await deployApp(namespace, {}, { name: 'sleeper', replicas: 0 });
  await (await (await deployApp(namespace)).fronted()).awake();
  await eventually(
    () => list('ConfigMap', 'wakegate', 'wakegate.dev/holds=app'),
    (records) => records.length === 2,
  );
  await sleep(2000);
  // The report's figures are saved up to 30 s after a change, or at once when it is asked for.
  await eventually(() => wakegate('report'));
  const since = auditLog().length;
  await restart('wakegate', 'wakegate-controller');
  await healthy();
  await sleep(3000);
  expect(
    new Set(
      auditLog()
        .slice(since)
        .filter(isWrite)
        .map(({ objectRef }) => objectRef.resource),
    ),
  ).toEqual(new Set(['leases']));
});

test('with watchNamespaces, Roles in those namespaces are enough', async ({ namespace, otherNamespace: home }) => {
  // The test's own install must not take the same app.
  await scale('wakegate', 'wakegate-controller', 0);
  try {
    const gone = await newNamespace();
    const sets = `watchNamespaces={${namespace},${gone}},proxy.replicas=2,controller.replicas=1,proxy.shutdownDelaySeconds=0`;
    await run('helm', ['install', 'second', 'manifests/chart', '-n', home, '--set', sets]);
    await eventually(
      () => wakegatePods('controller'),
      (pods) => pods.length === 0,
    );
    // The loss of one watched namespace must not keep new pods from starting.
    await kubectl('-n', gone, 'delete', 'rolebindings', '--all');
    await Promise.all([restart(home, 'wakegate-proxy'), restart(home, 'wakegate-controller')]);
    const unwatched = await deployApp(home, {}, { replicas: 0 });
    await kubectl('annotate', 'namespace', namespace, 'wakegate.dev/enabled=true', 'wakegate.dev/cooldown-period=2s');
    const app = await (await deployApp(namespace, { enabled: null })).fronted();
    await app.asleep();
    expect([(await app.call()).status, await unwatched.front()]).toEqual([200, undefined]);
    const scaleOf = `/apis/apps/v1/namespaces/${namespace}/deployments/shop/scale`;
    const toZero = { apiVersion: 'autoscaling/v1', kind: 'Scale', metadata: { namespace, name: 'shop' }, spec: {} };
    const asProxy = [`--as=system:serviceaccount:${home}:wakegate-proxy`, 'replace', '--raw', scaleOf, '-f', '-'];
    await expect(run('kubectl', asProxy, JSON.stringify(toZero))).rejects.toThrow('only raise a replica count from 0');
    for (const pod of await podsOf(home, 'app.kubernetes.io/name=wakegate'))
      expect(pod.log()).not.toMatch(new RegExp(`forbidden(?!.*${gone})`));
  } finally {
    await run('helm', ['uninstall', 'second', '-n', home, '--no-hooks']);
    await scale('wakegate', 'wakegate-controller', 2);
  }
});

test("with networkPolicy.enabled, an app's policy is copied for the proxies, and goes with the chart's", async ({
  namespace,
}) => {
  const from = [{ podSelector: { matchLabels: { app: 'api' } } }, { ipBlock: { cidr: '10.0.0.0/8' } }];
  await create('NetworkPolicy', namespace, 'shop', {
    spec: { podSelector: {}, ingress: [{ from, ports: [{ port: 3000 }] }] },
  });
  const app = await (await deployApp(namespace)).fronted();
  await app.told(/any pod can reach it through the proxies/);
  const own = (name) => get('NetworkPolicy', 'wakegate', `wakegate-proxy-apps${name}`);
  try {
    await reinstall('networkPolicy.enabled=true');
    const { targetPort } = (await app.front()).spec.ports[0];
    const namespaceSelector = { matchLabels: { 'kubernetes.io/metadata.name': namespace } };
    expect((await own(`.${namespace}`)).spec.ingress).toEqual([
      {
        from: [{ ...from[0], namespaceSelector }, from[1]],
        ports: expect.arrayContaining([{ port: targetPort, protocol: 'TCP' }]),
      },
    ]);
    const open = (await own('')).spec.ingress[0].ports;
    expect([targetPort, 32_767].map((one) => open.some(({ port, endPort }) => port <= one && one <= endPort))).toEqual([
      false,
      true,
    ]);
    expect([(await app.call()).status, (await app.status()).problem]).toEqual([200, undefined]);
  } finally {
    await run('kubectl', ['-n', 'wakegate', 'delete', 'networkpolicies', '-l', 'app.kubernetes.io/name=wakegate']);
    await eventually(async () => !(await own('')) && !(await own(`.${namespace}`)));
    await reinstall();
  }
});
