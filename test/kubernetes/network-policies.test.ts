import { expect, test } from 'vitest';
import { Cluster } from '../../src/kubernetes/controller/cluster/cluster.js';
import { metadataOf } from '../support/objects.js';

const labels = { app: 'shop' };
const containers = [{ name: 'app', ports: [{ name: 'web', containerPort: 3000 }] }];
const SHOP = { metadata: metadataOf('shop'), spec: { template: { metadata: { labels }, spec: { containers } } } };
const named = (name) => ({ matchLabels: { 'kubernetes.io/metadata.name': name } });
const egress = (rules, { namespace = 'a', podSelector = {} } = {}) => ({
  namespace,
  spec: { podSelector, policyTypes: ['Egress'], egress: rules },
});
const onProxies = (ingress) => ({ namespace: 'wakegate', spec: { podSelector: {}, ingress } });
const TO_APP = { to: [{ podSelector: { matchLabels: labels } }] };
const TO_PROXIES = { to: [{ namespaceSelector: named('wakegate') }] };
const PROXY_PORTS = [{ port: 20_000, endPort: 32_767 }];
const WORKERS = { podSelector: { matchLabels: { app: 'worker' } } };

async function isShutOut(policies) {
  const objects = {
    Deployment: [SHOP],
    NetworkPolicy: policies.map(({ namespace, spec }, index) => ({
      metadata: metadataOf(`p${index}`, { namespace }),
      spec,
    })),
  };
  const cluster = await Cluster.of({ all: async ({ kind }) => objects[kind] ?? [] }, { namespace: 'wakegate' });
  const workload = cluster.workload('a', { kind: 'Deployment', name: 'shop' });
  return cluster.networkPolicies.againstClients(workload, [{ port: 80, targetPort: 'web' }]).length > 0;
}

test.each([
  ['may call only the app', [egress([TO_APP])]],
  ['may call its own namespace', [egress([{ to: [{ podSelector: {} }] }])]],
  ["may call the app's port, by its number", [egress([{ ports: [{ port: 3000 }] }])]],
  ['may call the proxies only on port 80', [egress([TO_APP, { ...TO_PROXIES, ports: [{ port: 80 }] }])]],
  ['is in another namespace', [egress([{ to: [{ namespaceSelector: named('a') }] }], { namespace: 'b' })]],
  ['is not among the pods that may call the proxies', [egress([TO_APP]), egress([TO_PROXIES], WORKERS)]],
  ['is not admitted by the proxies', [onProxies([{ from: [{ namespaceSelector: named('ingress') }] }])]],
])('a client that %s is shut out by a takeover', async (_, policies) => {
  expect(await isShutOut(policies)).toBe(true);
});

test.each([
  ['has no policy', []],
  ['may call nothing', [egress([])]],
  ['may call only DNS and the web', [egress([{ ports: [{ port: 53, protocol: 'UDP' }, { port: 443 }] }])]],
  ['may call everything', [egress([{}])]],
  ['may call the proxies by the same policy', [egress([TO_APP, { ...TO_PROXIES, ports: PROXY_PORTS }])]],
  ['may call the proxies by a wider policy', [egress([TO_APP], WORKERS), egress([TO_PROXIES])]],
  ["may call another namespace's pods of the same name", [egress([TO_APP], { namespace: 'b' })]],
  ["meets the chart's own policy", [onProxies([{ ports: [{ port: 9090 }], from: [WORKERS] }, { ports: PROXY_PORTS }])]],
])('a client that %s is no worse off', async (_, policies) => {
  expect(await isShutOut(policies)).toBe(false);
});
