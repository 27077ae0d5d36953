import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { warningsAbout } from '../../src/kubernetes/check/files.js';
import { manifestsIn } from '../../src/kubernetes/check/manifest.js';
import { parseYaml } from '../../src/settings/yaml-source.js';
import { cli, ROOT, tempFile } from '../support/wakegate.js';

const object = (kind, spec, annotations = {}, name = 'other') => ({ kind, metadata: { name, annotations }, spec });
const labels = { app: 'shop' };
const service = (spec = {}, annotations = {}) =>
  object(
    'Service',
    { selector: labels, ports: [{ port: 80 }], ...spec },
    { 'wakegate.dev/enabled': 'true', ...annotations },
    'shop',
  );
const deployment = (spec = {}) => object('Deployment', { template: { metadata: { labels } }, ...spec }, {}, 'shop');
const ingress = (ingressClassName, annotations = {}) =>
  object(
    'Ingress',
    { ingressClassName, defaultBackend: { service: { name: 'shop', port: { number: 80 } } } },
    annotations,
  );
const admitting = (peer) =>
  object('NetworkPolicy', { podSelector: {}, ingress: [{ from: [peer] }] }, {}, Object.keys(peer)[0]);
const ingressRoute = object('IngressRoute', { routes: [{ services: [{ name: 'shop' }] }] });
const scaleTargetRef = { name: 'shop' };
const yamlOf = (objects) => objects.map((one) => stringify(one)).join('---\n');

async function warnings(...objects) {
  const lacks = (kind) => !objects.some((one) => one.kind === kind && one.metadata.name === 'shop');
  const all = [...[service(), deployment()].filter(({ kind }) => lacks(kind)), ...objects];
  return (await warningsAbout(manifestsIn('file', parseYaml(yamlOf(all)).documents))).map(
    ({ at, text }) => `${at.kind}: ${text}`,
  );
}

test.each([
  [/^Service: .*kept awake: DestinationRule default\/other names/, object('DestinationRule', { host: 'shop' })],
  [
    /kept awake: Rollout/,
    object('Rollout', { strategy: { canary: { stableService: 'shop', trafficRouting: { nginx: {} } } } }),
  ],
  [/kept awake: the NEG "a"/, service({}, { 'cloud.google.com/neg': '{"exposed_ports":{"80":{"name":"a"}}}' })],
  [/kept awake: .*headless/, service({ clusterIP: 'None' })],
  [/kept awake: .*from outside/, service({ type: 'LoadBalancer' })],
  [/kept awake: .*FastCGI/, ingress('other', { 'nginx.ingress.kubernetes.io/backend-protocol': 'FCGI' })],
  [/^Ingress: .*gives up after 1m.*hold-timeout is 2m/, ingress('nginx')],
  [
    /^HTTPRoute: .*after 15s/,
    object('HTTPRoute', { rules: [{ backendRefs: [{ name: 'shop', port: 80 }], timeouts: { request: '15s' } }] }),
  ],
  [/traffic-port/, ingress('alb', { 'alb.ingress.kubernetes.io/healthcheck-port': '8081' })],
  [/BackendConfig/, ingress('gce')],
  [/^IngressRoute: .*only the safety net/, ingressRoute],
  [/^NetworkPolicy: it shuts the proxies out/, admitting({ namespaceSelector: { matchLabels: { name: 'ingress' } } })],
  [/^NetworkPolicy: it shuts the proxies out/, admitting({ podSelector: {} })],
  [
    /may call the app but not the proxies/,
    object('NetworkPolicy', { policyTypes: ['Egress'], egress: [{ to: [{ podSelector: { matchLabels: labels } }] }] }),
  ],
  [/sessionAffinity/, service({ sessionAffinity: 'ClientIP' })],
  [/^PeerAuthentication: /, object('PeerAuthentication', { mtls: { mode: 'STRICT' } })],
  [
    /^HorizontalPodAutoscaler: it has minReplicas 0/,
    object('HorizontalPodAutoscaler', { scaleTargetRef, minReplicas: 0 }),
  ],
  [/^ScaledObject: it is paused/, object('ScaledObject', { scaleTargetRef }, { 'autoscaling.keda.sh/paused': 'true' })],
  [/^Deployment: each deploy sets `replicas`/, deployment({ replicas: 2 })],
  [/^Service: .*has no endpoints while they sleep/, object('Service', { selector: labels, ports: [{ port: 9000 }] })],
])('check warns: %s', async (pattern, one) => {
  expect(await warnings(one)).toEqual([expect.stringMatching(pattern)]);
});

test("check warns of a GitOps tool's route only where Wakegate is told to rewire it, or cannot take the Service over", async () => {
  const managed = (className) => ingress(className, { 'argocd.argoproj.io/tracking-id': 'a' });
  const rewiring = service({}, { 'wakegate.dev/traffic-autowire': 'ingress' });
  expect(await warnings(managed('traefik'))).toEqual([]);
  expect(await warnings(managed('traefik'), rewiring)).toEqual([expect.stringMatching(/^Ingress: Argo CD or Flux/)]);
  expect((await warnings(managed('nginx')))[0]).toMatch(/kept awake: .*In Git, name the Service shop-wakegate/);
});

test('check is silent where all is well, and on objects of any shape', async () => {
  expect(
    await warnings(
      service({ type: 'LoadBalancer' }, { 'wakegate.dev/traffic-autowire': 'service' }),
      ingressRoute,
      object('DestinationRule', { host: 'shop' }),
      ingress('nginx', { 'nginx.ingress.kubernetes.io/proxy-read-timeout': '120' }),
      admitting({ podSelector: {} }),
      admitting({ namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': 'wakegate' } } }),
      ...['Ingress', 'HTTPRoute', 'Rollout', 'Service', 'ScaledObject'].map((kind) =>
        object(kind, [['nonsense']], {}, 'odd'),
      ),
    ),
  ).toEqual([]);
});

test('warnings span files, name their line, and do not fail the check', async () => {
  const [app, route] = [
    tempFile(yamlOf([service()]), 'app.yaml'),
    tempFile(`# A route\n${yamlOf([ingressRoute])}`, 'route.yaml'),
  ];
  const { code, stderr } = await cli('check', app, route);
  expect([code, stderr]).toEqual([0, expect.stringContaining(`${route}:2: warning: IngressRoute other: `)]);
  expect((await cli('check', `${ROOT}/examples/kubernetes.yaml`)).stderr).toBe('');
});

const DISCARD = { 'wakegate.dev/discard-data': 'true' };
const preview = (annotations = {}) =>
  object('Namespace', undefined, { 'wakegate.dev/enabled': 'true', ...annotations }, 'preview');
const redis = ({ onService = {}, onWorkload = {}, spec = {} } = {}) => {
  const containers = [{ image: 'redis:7', volumeMounts: [{ name: 'data', mountPath: '/data' }] }];
  const template = {
    metadata: { labels: { app: 'redis' } },
    spec: { containers, volumes: [{ name: 'data', emptyDir: {} }] },
  };
  return [
    object('Service', { selector: { app: 'redis' }, ports: [{ port: 6379 }] }, onService, 'redis'),
    object('StatefulSet', { template, ...spec }, onWorkload, 'redis'),
  ];
};

test('a workload that would lose its data is named, whether its Namespace or its Service opts it in', async () => {
  const ephemeral = [expect.stringMatching(/^StatefulSet: it will be kept awake \(EphemeralData\): the volume "data"/)];
  expect(await warnings(preview(), ...redis())).toEqual(ephemeral);
  expect(await warnings(...redis({ onService: { 'wakegate.dev/enabled': 'true' } }))).toEqual(ephemeral);
  const spec = {
    volumeClaimTemplates: [{ metadata: { name: 'data' } }],
    persistentVolumeClaimRetentionPolicy: { whenScaled: 'Delete' },
  };
  expect((await warnings(preview(), ...redis({ spec }))).join()).toContain('(ClaimsDeletedOnScaleDown)');
});

test.each([
  ['it is not opted in', redis()],
  ['its Service opts out', [preview(), ...redis({ onService: { 'wakegate.dev/enabled': 'false' } })]],
  ['its Namespace has discard-data', [preview(DISCARD), ...redis()]],
  ['its Service has discard-data', [preview(), ...redis({ onService: DISCARD })]],
  ['it has discard-data', [preview(), ...redis({ onWorkload: DISCARD })]],
])('such a workload is not named if %s', async (_, objects) => {
  expect(await warnings(...objects)).toEqual([]);
});

test("a Job or a CronJob with the app's labels is named", async () => {
  const spec = { template: { metadata: { labels } } };
  expect(await warnings(object('Job', spec), object('CronJob', { jobTemplate: { spec } }))).toEqual(
    ['Job', 'CronJob'].map((kind) => expect.stringMatching(`^${kind}: the Service shop selects its pods`)),
  );
});

test('discard-data may stand on a workload, and must be a quoted boolean there', async () => {
  const checked = (value) =>
    cli('check', tempFile(yamlOf(redis({ onWorkload: { 'wakegate.dev/discard-data': value } }))));
  expect(await checked('true')).toMatchObject({ code: 0, stderr: '' });
  for (const value of [true, 'ture'])
    expect(await checked(value)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('discard-data: expected "true" or "false"'),
    });
});
