import { beforeAll, describe } from 'vitest';
import { call, sleep } from '../support/client.js';
import { deployApp, ingressTo } from './support/apps.js';
import { create, eventually, get, healthy, leader, list, patch, remove } from './support/cluster.js';
import { installCrd } from './support/crds.js';
import { test } from './support/test.js';
import { api } from './testbed/api.js';

// The controllers have been running without these.
beforeAll(async () => {
  await healthy();
  await Promise.all(['HTTPRoute', 'GRPCRoute', 'ReferenceGrant', 'VirtualService'].map(installCrd));
});

const QUICK = { 'cooldown-period': '2s' };
const ACTION = 'alb.ingress.kubernetes.io/actions.split';
const path = (at, name, port) => ({ path: at, pathType: 'Prefix', backend: { service: { name, port } } });
const filters = [{ type: 'RequestHeaderModifier', requestHeaderModifier: { add: [{ name: 'x-a', value: 'b' }] } }];
const backendRefs = [
  { name: 'shop', port: 80, weight: 90, filters },
  { name: 'other', port: 80, weight: 10 },
];
const destinations = (...list) => ({
  spec: { hosts: ['shop.test'], http: list.map((destination) => ({ route: [{ destination }] })) },
});

/** Each with the number of its backends that name the app. */
const routesIn = (namespace) => [
  [
    'Ingress',
    5,
    {
      metadata: {
        annotations: {
          [ACTION]: `{"type": "forward", "forwardConfig": {"targetGroups": [\n {"serviceName": "shop", "servicePort": "80", "weight": 20},\n {"serviceName": "shopping", "servicePort": 80},\n {"servicePort": "http",  "serviceName":"shop"}]}}`,
        },
      },
      spec: {
        ...ingressTo('shop').spec,
        rules: [
          {
            http: {
              paths: [
                path('/a', 'shop', { number: 80 }),
                path('/b', 'other', { number: 80 }),
                path('/c', 'shop', { name: 'http' }),
                path('/d', 'split', { name: 'use-annotation' }),
              ],
            },
          },
        ],
      },
    },
  ],
  ['HTTPRoute', 1, { spec: { rules: [{ backendRefs, filters }] } }],
  ['GRPCRoute', 1, { spec: { rules: [{ backendRefs }] } }],
  [
    'VirtualService',
    2,
    destinations(
      { host: 'shop' },
      { host: `shop.${namespace}.svc.cluster.local`, port: { number: 80 } },
      { host: 'shop.example.com' },
    ),
  ],
];

const essence = ({ metadata: { annotations = {} }, spec }) => ({ annotations, spec });
const wiredCount = (route) =>
  JSON.stringify([route.spec, route.metadata.annotations?.[ACTION]]).split('shop-wakegate').length - 1;
const backendOf = async (namespace) => (await get('Ingress', namespace, 'web')).spec.defaultBackend.service.name;
const wired = (namespace) =>
  eventually(
    () => backendOf(namespace),
    (name) => name === 'shop-wakegate',
  );
const _pointBack = (namespace) => patch('Ingress', namespace, 'web', ingressTo('shop'));

test('each kind of route is wired, and restored exactly, across changes of leader', async ({ namespace, expect }) => {
  const routes = routesIn(namespace);
  const originals = await Promise.all(routes.map(([kind, , body]) => create(kind, namespace, 'web', body)));
  const read = () => Promise.all(routes.map(([kind]) => get(kind, namespace, 'web')));
  const app = await deployApp(namespace, QUICK, { replicas: 2 });
  await eventually(app.front);
  (await leader()).signal('SIGKILL');
  const changed = await eventually(read, (now) => now.every((route, index) => wiredCount(route) === routes[index][1]));
  for (const [index, route] of changed.entries()) {
    const { 'wakegate.dev/wired': mark, ...annotations } = route.metadata.annotations;
    expect(JSON.parse(mark).version).toBe(1);
    expect(JSON.parse(JSON.stringify({ annotations, spec: route.spec }).replaceAll('shop-wakegate', 'shop'))).toEqual(
      essence(originals[index]),
    );
  }
  await app.asleep();

  await app.annotate({ enabled: null });
  await eventually(app.replicas, (count) => count === 2);
  (await leader()).signal('SIGKILL');
  await eventually(read, (now) => now.some((route) => wiredCount(route) === 0));
  expect((await app.pods()).some(({ isReady }) => isReady)).toBe(true);
  await eventually(
    () => get('ConfigMap', 'wakegate', `app.${namespace}.shop`),
    (record) => !record,
  );
  expect((await read()).map(essence)).toEqual(originals.map(essence));
  expect([await app.front(), await app.slices('shop-wakegate')]).toEqual([undefined, []]);
  await healthy();
});

describe.concurrent('wiring', () => {
  test("someone's edit of a wired route is kept, and a backend that they add is wired", async ({
    namespace,
    expect,
  }) => {
    const rules = (...paths) => ({ spec: { rules: [{ http: { paths } }] } });
    const port = { number: 80 };
    await create('Ingress', namespace, 'web', rules(path('/a', 'shop', port)));
    const app = await deployApp(namespace);
    const read = () => get('Ingress', namespace, 'web');
    await eventually(read, (route) => wiredCount(route) === 1);
    const add = (value) => ({ op: 'add', path: '/spec/rules/0/http/paths/0', value });
    await patch('Ingress', namespace, 'web', [add(path('/b', 'other', port)), add(path('/c', 'shop', port))]);
    await eventually(read, (route) => wiredCount(route) === 2);
    await app.annotate({ enabled: false });
    const restored = await eventually(read, (route) => wiredCount(route) === 0);
    expect(essence(restored)).toEqual({
      annotations: {},
      ...rules(path('/c', 'shop', port), path('/b', 'other', port), path('/a', 'shop', port)),
    });
  });

  test('a route that a policy will not let us change keeps the app awake', async ({ namespace, expect }) => {
    const root = '/apis/admissionregistration.k8s.io/v1/validatingadmissionpolic';
    const resourceRules = [
      { apiGroups: ['networking.k8s.io'], apiVersions: ['v1'], operations: ['UPDATE'], resources: ['ingresses'] },
    ];
    const validations = [{ expression: `request.namespace != '${namespace}'`, message: 'routes are frozen' }];
    await api('POST', `${root}ies`, {
      metadata: { name: namespace },
      spec: { matchConstraints: { resourceRules }, validations },
    });
    await api('POST', `${root}ybindings`, {
      metadata: { name: namespace },
      spec: { policyName: namespace, validationActions: ['Deny'] },
    });
    await create('Ingress', namespace, 'web', ingressTo('shop'));
    await eventually(() =>
      patch('Ingress', namespace, 'web', { metadata: { labels: { at: String(Date.now()) } } }).then(
        () => false,
        () => true,
      ),
    );
    const app = await deployApp(namespace, QUICK);
    await app.told(/kept awake: Ingress \S+ is not rewired: .*routes are frozen/);
    expect([await app.replicas(), (await app.events()).join()]).toEqual([1, expect.not.stringContaining('Sleeping')]);
  });

  test('in service mode callers of the Service itself wake the app, and still reach it after opting out', async ({
    namespace,
    expect,
  }) => {
    await create('Service', namespace, 'pods', {
      spec: { selector: { app: 'shop' }, ports: [{ port: 8000, targetPort: 'web' }] },
    });
    const settings = { ...QUICK, 'traffic-autowire': 'service', 'backend-service': 'pods' };
    const app = await (await deployApp(namespace, settings, { service: { selector: undefined } })).fronted();
    const host = (await get('Service', namespace, 'shop')).spec.clusterIP;
    await app.asleep();
    expect(JSON.parse((await call(80, '/', { host })).text).via).toBe('wakegate');
    await app.asleep();
    await app.annotate({ enabled: null });
    await eventually(
      () => get('ConfigMap', 'wakegate', `app.${namespace}.shop`),
      (record) => !record,
    );
    await sleep(1500);
    expect(JSON.parse((await call(80, '/', { host })).text)).not.toHaveProperty('via');
    expect(await list('EndpointSlice', namespace, 'wakegate.dev/leads-to')).toEqual([]);
  });

  test('a front Service that a route names by hand outlives opting out, and can be taken up again', async ({
    namespace,
    expect,
  }) => {
    await create('Ingress', namespace, 'web', ingressTo('shop-wakegate'));
    const app = await (await deployApp(namespace, QUICK)).fronted();
    await app.asleep();
    await app.annotate({ enabled: null });
    await eventually(
      () => get('ConfigMap', 'wakegate', `app.${namespace}.shop`),
      (record) => !record,
    );
    await sleep(1500);
    expect([await backendOf(namespace), JSON.parse((await app.call()).text).via]).toEqual(['shop-wakegate', undefined]);
    await app.annotate({ enabled: true });
    await app.asleep();
    expect([(await app.frontAddresses()).length, (await app.call()).status]).toEqual([2, 200]);
  });

  test('a Service that names itself as its backend makes no loop', async ({ namespace, expect }) => {
    const settings = { 'traffic-autowire': 'service', 'backend-service': 'shop', 'hold-timeout': '1s' };
    const app = await (await deployApp(namespace, settings, { service: { selector: undefined } })).fronted();
    await app.told(/there is no Service shop with a selector/);
    expect((await app.call()).status).toBe(504);
  });

  test('deleting the Service restores its routes and its replicas', async ({ namespace, expect }) => {
    await create('Ingress', namespace, 'web', ingressTo('shop'));
    const app = await deployApp(namespace, QUICK);
    await wired(namespace);
    await app.asleep();
    await remove('Service', namespace, 'shop');
    await eventually(
      () => backendOf(namespace),
      (name) => name === 'shop',
    );
    // The workload may be the next to be deleted, so it is woken only after a while.
    expect(await eventually(app.replicas)).toBe(1);
  });
});
