import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { pauseOf } from '../../src/kubernetes/integrations/other-scalers.js';
import { POLICY_KINDS, readPolicy } from '../../src/kubernetes/integrations/policies.js';
import { isKnownHttp } from '../../src/kubernetes/integrations/protocols.js';
import { stickinessOf } from '../../src/kubernetes/integrations/stickiness.js';
import { chooseInterception } from '../../src/kubernetes/interception/mode.js';
import { asWritten } from '../../src/kubernetes/interception/selector.js';
import { readRoute } from '../../src/kubernetes/routes/route.js';
import { clusterSettings, editedBy, metadataOf, serviceOf } from '../support/objects.js';
import { ROOT } from '../support/wakegate.js';

const TAKEOVER = { 'traffic-autowire': 'service' };
function wayOf(written = {}, neighbours = {}, service = serviceOf()) {
  const others = { routes: [], policies: [], rollouts: [], ...neighbours };
  const chosen = chooseInterception(service, clusterSettings(written), others);
  return { ...chosen, blockers: chosen.blockers.map(({ message }) => message) };
}
const policy = (kind, spec, name = 'policy') => readPolicy(kind, { metadata: metadataOf(name), spec });

describe('the way into the path', () => {
  test('is the routes with a net, unless the user chooses', () => {
    expect(wayOf()).toEqual({ mode: 'rewire', own: 'safety-net', takesSelector: false, isPinned: false, blockers: [] });
    expect(wayOf({ 'safety-net': 'false' }).own).toBe('nothing');
    expect(wayOf(TAKEOVER)).toMatchObject({ own: 'always', takesSelector: true });
    expect(wayOf({ ...TAKEOVER, 'backend-service': 'pods' })).toMatchObject({ own: 'always', takesSelector: false });
  });

  test.each([
    policy('BackendTLSPolicy', { targetRefs: [{ kind: 'Service', name: 'shop' }] }),
    policy('GCPBackendPolicy', { targetRef: { kind: 'Service', name: 'shop' } }),
    policy('TargetGroupConfiguration', { targetReference: { name: 'shop' } }),
    policy('DestinationRule', { host: 'shop' }),
    policy('DestinationRule', { host: 'shop.a.svc.cluster.local' }),
    policy('ServiceProfile', {}, 'shop.a.svc.cluster.local'),
  ])('a $kind that names the Service pins its routes, but does not hinder a takeover', (one) => {
    const blockers = [expect.stringMatching(new RegExp(`^${one.kind} .*traffic-autowire: service`))];
    expect(wayOf({}, { policies: [one] })).toMatchObject({ isPinned: true, blockers });
    expect(wayOf(TAKEOVER, { policies: [one] }).blockers).toEqual([]);
  });

  test('a policy for something else, or for the front Service too, pins nothing', () => {
    const policies = [
      policy('GCPBackendPolicy', { targetRef: { kind: 'ServiceImport', name: 'shop' } }),
      policy('ServiceProfile', 'nonsense', 'shop.b.svc.cluster.local'),
      policy('DestinationRule', { host: 'shop' }),
      policy('DestinationRule', { host: 'shop-wakegate' }),
    ];
    expect(wayOf({}, { policies }).isPinned).toBe(false);
    expect(wayOf({}, { policies: [...policies, policy('DestinationRule', { host: 'shop' })] }).isPinned).toBe(true);
  });

  test('a Rollout keeps the selector, and the routes if it steers them', () => {
    const rollouts = (routesTraffic) => ({ rollouts: [{ name: 'shop', routesTraffic }] });
    expect([true, false].map((managedServices) => wayOf({}, rollouts(managedServices)).isPinned)).toEqual([
      true,
      false,
    ]);
    expect(wayOf(TAKEOVER, rollouts(false))).toMatchObject({ own: 'always', takesSelector: false, blockers: [] });
    expect(wayOf({ ...TAKEOVER, 'safety-net': 'false' }, rollouts(false)).blockers).toHaveLength(1);
  });

  test('a Service whose endpoints cannot be the proxies gets none, and stays awake', () => {
    const destination = { host: 'shop', subset: 'v1' };
    const subset = readRoute('VirtualService', {
      metadata: metadataOf('web'),
      spec: { http: [{ route: [{ destination }] }] },
    });
    const ways = [
      ...[{ clusterIP: 'None' }, { internalTrafficPolicy: 'Local' }].flatMap((spec) =>
        [{}, TAKEOVER].map((written) => wayOf(written, {}, serviceOf(spec))),
      ),
      wayOf(TAKEOVER, { routes: [subset] }),
    ];
    for (const way of ways)
      expect(way).toMatchObject({ own: 'nothing', takesSelector: false, blockers: [expect.any(String)] });
  });
});

test('a port reaches the HTTP parser only when something says that it is HTTP', () => {
  const isHttp = (port, facts = {}) =>
    isKnownHttp(port, { settings: {}, isFronted: true, isOnlyPort: false, isRouted: false, ...facts });
  const http = [
    { port: 80 },
    { name: 'http-alt', port: 1 },
    { name: 'metrics', port: 1 },
    { appProtocol: 'grpc', port: 1 },
  ];
  const doubtful = [
    { port: 3000 },
    { port: 443 },
    { name: 'postgres', port: 5432 },
    { name: 'tcp-stream', port: 80 },
    { name: 'webrtc', port: 1 },
    { name: 'http', appProtocol: 'redis', port: 80 },
  ];
  expect([http.filter((port) => !isHttp(port)), doubtful.filter((port) => isHttp(port))]).toEqual([[], []]);
  expect(isHttp({ port: 3000 }, { isRouted: true })).toBe(true);
  const spoken = { settings: { protocol: 'http1' } };
  expect([isHttp({ port: 3000 }, { ...spoken, isOnlyPort: true }), isHttp({ port: 5432 }, spoken)]).toEqual([
    true,
    false,
  ]);
});

test('a Service is seen with the selector that its owner gave it', () => {
  const mark = { 'wakegate.dev/selector': '{"version":1,"selector":{"app":"shop"}}' };
  const seen = (selector, annotations = mark) => asWritten(serviceOf({ selector }, annotations)).spec.selector;
  expect(seen(undefined)).toEqual({ app: 'shop' });
  const blue = { 'wakegate.dev/selector': '{"version":1,"selector":{"app":"shop","colour":"blue"}}' };
  const greenBy = (manager) =>
    asWritten({ metadata: { annotations: blue, ...editedBy(manager) }, spec: { selector: { colour: 'green' } } });
  expect(greenBy('kubectl-patch').spec.selector).toEqual({ app: 'shop', colour: 'green' });
  expect(greenBy('helm').spec.selector).toEqual({ colour: 'green' });
  expect(seen({ app: 'next' })).toEqual({ app: 'next' });
  expect(seen({ 'rollouts-pod-template-hash': 'a' })).toEqual({ app: 'shop', 'rollouts-pod-template-hash': 'a' });
  expect(seen(undefined, { ...mark, 'wakegate.dev/backend-service': 'pods' })).toEqual({ app: 'shop' });
  expect(seen({ app: 'shop', 'wakegate.dev/intercepted': 'true' }, {})).toEqual({ app: 'shop' });
  expect(seen({ 'wakegate.dev/intercepted': 'true' }, {})).toBeUndefined();
});

test("KEDA's pauses are told apart", () => {
  const pauses = [
    ['paused', 'true'],
    ['paused', 'False'],
    ['paused-replicas', '0'],
    ['paused-scale-in', 'true'],
    ['paused-scale-out', '1'],
  ];
  expect(pauses.map(([key, value]) => pauseOf({ [`autoscaling.keda.sh/${key}`]: value }))).toEqual([
    'both',
    undefined,
    'both',
    'in',
    'out',
  ]);
});

test.each([
  [{ spec: { sessionAffinity: 'ClientIP' } }, 'client-address'],
  [{ annotations: { 'traefik.ingress.kubernetes.io/service.sticky.cookie': 'true' } }, 'cookie'],
  [{ annotations: { 'traefik.ingress.kubernetes.io/service.sticky.cookie': 'false' } }, undefined],
  [{ annotations: { 'nginx.ingress.kubernetes.io/affinity': 'cookie' } }, 'cookie'],
  [{ annotations: { 'nginx.ingress.kubernetes.io/upstream-hash-by': '$http_x_user' } }, 'header:x-user'],
  [{ annotations: { 'alb.ingress.kubernetes.io/target-group-attributes': 'a=b,stickiness.enabled=true' } }, 'cookie'],
  [{ spec: { rules: [{ sessionPersistence: { type: 'Cookie' } }] } }, 'cookie'],
  [{ spec: { trafficPolicy: { loadBalancer: { consistentHash: { httpHeaderName: 'X-User' } } } } }, 'header:x-user'],
])('%j asks for the affinity %s', ({ annotations, spec }, affinity) => {
  expect(stickinessOf({ metadata: { annotations }, spec })).toBe(affinity);
});

test('the install may read every kind of policy', () => {
  const rules = readFileSync(`${ROOT}/manifests/install.yaml`, 'utf8').split('\n');
  const isGranted = ({ apiVersion, plural }) =>
    rules.some((rule) => rule.includes(`[${apiVersion.split('/')[0]}]`) && rule.includes(plural));
  expect(POLICY_KINDS.filter((kind) => !isGranted(kind))).toEqual([]);
});
