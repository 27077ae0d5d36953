import { describe, expect } from 'vitest';
import { POLICY_KINDS } from '../../src/kubernetes/integrations/policies.js';
import { matchesSelector } from '../../src/settings/label-selector.js';
import { scenario } from './scenario.js';
import { NAMESPACE } from './world/world.js';

const QUICK = { 'cooldown-period': '5s' };
const WRONG = [{ toString: 1 }, [{ toString: 1 }], 7, 'text', null, [null]];
const selector = { matchLabels: { app: 'NAME' } };
const backend = { name: 'NAME', port: 80, kind: 'Service', weight: 1 };
const probe = { httpGet: { path: '/', port: 'web', httpHeaders: [{ name: 'a', value: 'b' }] } };
const container = {
  name: 'app',
  image: 'app',
  ports: [{ name: 'web', containerPort: 80 }],
  readinessProbe: probe,
  resources: { requests: { cpu: '1' } },
  volumeMounts: [{ name: 'data', mountPath: '/data' }],
};
const template = {
  metadata: { labels: { app: 'NAME' } },
  spec: { containers: [container], volumes: [{ name: 'data' }], terminationGracePeriodSeconds: 1 },
};
const conditions = [{ type: 'ReplicaFailure', status: 'True', message: 'no' }];
const target = { targetRef: backend, targetRefs: [backend], host: 'NAME', selector, upstreams: [{ service: 'NAME' }] };

/** The API server checks the types of its own kinds. A custom resource's definition may allow anything. */
const CUSTOM = [
  [
    'argoproj.io',
    'rollouts',
    {
      spec: {
        replicas: 1,
        selector,
        template,
        progressDeadlineSeconds: 1,
        strategy: { canary: { stableService: 'NAME' } },
      },
      status: { observedGeneration: '1', replicas: 1, readyReplicas: 1, conditions },
    },
  ],
  ['argoproj.io', 'rollouts', { spec: { workloadRef: { kind: 'Deployment', name: 'NAME' } } }],
  [
    'postgresql.cnpg.io',
    'clusters',
    { spec: { instances: 1, resources: container.resources }, status: { phase: 'x', readyInstances: 1 } },
  ],
  [
    'keda.sh',
    'scaledobjects',
    {
      spec: {
        scaleTargetRef: { kind: 'Deployment', name: 'NAME' },
        minReplicaCount: 0,
        triggers: [{ type: 'cpu', metadata: { a: 'b' } }],
      },
    },
  ],
  ['gateway.networking.k8s.io', 'httproutes', { spec: { hostnames: ['a'], rules: [{ backendRefs: [backend] }] } }],
  [
    'gateway.networking.k8s.io',
    'referencegrants',
    { spec: { from: [{ kind: 'HTTPRoute', namespace: 'a' }], to: [backend] } },
  ],
  [
    'networking.istio.io',
    'virtualservices',
    { spec: { hosts: ['a'], http: [{ route: [{ destination: { host: 'NAME' } }] }] } },
  ],
  ['traefik.io', 'ingressroutes', { spec: { routes: [{ services: [{ ...backend, sticky: { cookie: {} } }] }] } }],
  ...POLICY_KINDS.map(({ apiVersion, plural }) => [apiVersion.split('/')[0], plural, { spec: target }]),
];

/** The object, with each of its values in turn replaced by a wrong one. */
function* mutationsOf(object, wrongValue) {
  for (const [key, inner] of typeof object === 'object' ? Object.entries(object) : []) {
    const withValue = (value) => (Array.isArray(object) ? object.with(key, value) : { ...object, [key]: value });
    for (const value of [wrongValue(), ...mutationsOf(inner, wrongValue)]) yield withValue(value);
  }
}

// An error in a controller's log fails a scenario too.
scenario('custom resources with values of the wrong type cost no other app anything', async (world) => {
  const { server, clock } = world;
  // The invariants' own readers take the types for granted.
  world.invariants.onChange = () => {};
  let serial = 0;
  for (const [group, plural, sample] of CUSTOM) {
    if (!server.groups.includes(group)) server.groups.push(group);
    const wrongValues = [() => WRONG[0], () => clock.pick(WRONG)];
    for (const mutation of wrongValues.flatMap((wrong) => [...mutationsOf(sample, wrong)])) {
      if (sample.spec === target && clock.random() < 0.9) continue;
      const name = `odd-${++serial}`;
      const metadata = { namespace: name, name };
      const annotations = { 'wakegate.dev/enabled': 'true' };
      server.put(plural, { ...JSON.parse(JSON.stringify(mutation).replaceAll('NAME', name)), metadata }, 'owner');
      server.put('namespaces', { metadata: { name, annotations } });
      server.put(
        'services',
        { metadata, spec: { selector: { app: name }, ports: [{ name: 'http', port: 80 }] } },
        'owner',
      );
    }
  }
  world.addApp('shop', 1, QUICK);
  world.kill(world.controllers[1]);
  world.startController(0);
  await world.asleep('shop');
  expect([serial > 200, (await world.call('shop')).status]).toEqual([true, 200]);
});

scenario('a Service with every proxy port for a targetPort keeps no app from getting one', async (world) => {
  const ports = Array.from({ length: 12_768 }, (_, index) => ({
    name: `p${index}`,
    port: index + 1,
    targetPort: 20_000 + index,
  }));
  world.server.put('services', { metadata: { namespace: 'other', name: 'greedy' }, spec: { ports } }, 'owner');
  world.addApp('shop', 1);
  await world.run(5);
  expect((await world.call('shop')).status).toBe(200);
});

describe("an app's NetworkPolicy", () => {
  const inNamespace = (name) => ({ matchLabels: { 'kubernetes.io/metadata.name': name } });
  const from = [{ podSelector: { matchLabels: { app: 'api' } } }, { namespaceSelector: inNamespace('wakegate') }];
  const limit = (world, ingress = [{ from, ports: [{ port: 80 }] }]) =>
    world.add('networkpolicies', 'shop', {
      spec: { podSelector: { matchLabels: { app: 'shop' } }, policyTypes: ['Ingress'], ingress },
    });
  const enable = (world) =>
    world.add('networkpolicies', 'wakegate-proxy-guarded', {
      namespace: 'wakegate',
      spec: { podSelector: { matchLabels: { guarded: 'true' } } },
    });

  /** As a network plugin judges a connection to a proxy. */
  function admits(world, port, namespace, labels) {
    const isPeer = ({ namespaceSelector, podSelector = {} }) =>
      (namespaceSelector
        ? matchesSelector(namespaceSelector, inNamespace(namespace).matchLabels)
        : namespace === 'wakegate') && matchesSelector(podSelector, labels);
    const opens = (one) => one.port <= port && port <= (one.endPort ?? one.port);
    const rules = world.server.list('networkpolicies', 'wakegate').flatMap(({ spec }) => spec.ingress ?? []);
    return rules.some(
      ({ from = [], ports = [] }) => (!ports.length || ports.some(opens)) && (!from.length || from.some(isPeer)),
    );
  }
  const portsIn = (text) => [...text.matchAll(/"proxyPort":(\d+)/g)].map(([, port]) => Number(port));
  const portsOf = (world, name) => portsIn(world.server.get('configmaps', 'wakegate', `app.n.${name}`).data.app);
  const clientsOf = (world, name) =>
    portsOf(world, name).map((port) =>
      [
        [NAMESPACE, 'api'],
        [NAMESPACE, 'blog'],
        ['other', 'api'],
      ]
        .map(([namespace, app]) => Number(admits(world, port, namespace, { app })))
        .join(''),
    );

  scenario('holds at the proxies from before its ports open, and follows changes', async (world) => {
    await enable(world);
    await limit(world);
    world.server.admit = ({ plural, object }) => {
      if (
        plural === 'configmaps' &&
        object.metadata.name === 'app.n.shop' &&
        world.server.get('networkpolicies', NAMESPACE, 'shop')
      )
        if (portsIn(object.data.app).some((port) => admits(world, port, 'other', {})))
          world.invariants.fail('a port was open to all');
    };
    for (const name of ['shop', 'blog']) world.addApp(name, 1);
    await world.run(5);
    expect([clientsOf(world, 'shop'), clientsOf(world, 'blog')]).toEqual([
      ['100', '100'],
      ['111', '111'],
    ]);
    expect(world.events().join()).not.toContain('any pod can reach it');

    await limit(world, [{ from, ports: [{ port: 81 }] }]);
    await world.run(1);
    expect(clientsOf(world, 'shop')).toEqual(['000', '000']);
    world.server.remove('networkpolicies', NAMESPACE, 'shop', 'owner');
    await world.run(1);
    expect(clientsOf(world, 'shop')).toEqual(['111', '111']);
    expect(world.server.get('networkpolicies', 'wakegate', 'wakegate-proxy-apps.n')).toBeUndefined();
  });

  scenario(
    'gets a warning while the chart does not enforce it, and is restored if somebody deletes ours',
    async (world) => {
      await limit(world);
      world.addApp('shop', 1);
      await world.emitted(/Warning Problem: .*any pod can reach it through the proxies.*networkPolicy.enabled/);
      await enable(world);
      await world.run(2);
      expect(world.status('shop').problem).toBeUndefined();
      for (const name of ['', '.n'])
        world.server.remove('networkpolicies', 'wakegate', `wakegate-proxy-apps${name}`, 'owner');
      await world.run(1);
      expect([clientsOf(world, 'shop'), admits(world, 32_767, 'other', {})]).toEqual([['100', '100'], true]);
    },
  );
});
