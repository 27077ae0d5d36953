import { expect, test } from 'vitest';
import { podBlockers } from '../../src/kubernetes/standby/blockers.js';
import { readStandbyPod, shrinkingOf } from '../../src/kubernetes/standby/standby-pod.js';
import { podRequests } from '../../src/kubernetes/workloads/requests.js';
import { readAnnotations } from '../../src/settings/cluster-settings.js';
import { amountOf } from '../../src/settings/resources.js';

const container = (name, cpu, more = {}) => ({ name, resources: { requests: { cpu, memory: '1Gi' } }, ...more });
// As it is stored on users' pods.
const MARK = '{"version":1,"workload":{"kind":"Deployment","name":"shop"},"since":1,"requests":{"app":{"cpu":"2"}}}';

function podOf(cpu, granted, { mark = MARK, initContainers = [] } = {}) {
  return readStandbyPod({
    metadata: { annotations: { 'wakegate.dev/original-requests': mark } },
    spec: { containers: [container('app', cpu)], initContainers },
    status: { containerStatuses: [{ name: 'app', resources: { requests: { cpu: granted } } }] },
  });
}

test("Kubernetes' quantities are read", () => {
  const quantities = ['100m', '1.5', '2k', '1e3', '64Mi', '1G', '1E', '500u', 'lots', undefined];
  expect(quantities.map(amountOf)).toEqual([0.1, 1.5, 2000, 1000, 64 * 2 ** 20, 1e9, 1e18, 0.0005, 0, 0]);
});

test.each([
  [{ 'standby-requests': 'memory=64Mi' }, { cpu: '10m', memory: '64Mi' }],
  [{ 'standby-requests': 'CPU: 50m' }, { cpu: '50m' }],
  [{ 'standby-requests': 'memory=64m' }, 'expected a request such as'],
  [{ 'standby-requests': 'cpu=0' }, 'expected a request such as'],
  [{ 'standby-requests': 'cpu=1m,cpu=2m' }, 'named twice'],
  [{ 'stop-after': '1h', 'sleep-by': undefined }, 'it needs sleep-by'],
  [{ 'sleep-by': 'freeze' }, 'expected stop or shrink'],
])('the annotations %j', (written, expected) => {
  const entries = Object.entries({ 'sleep-by': 'shrink', ...written }).filter(([, value]) => value);
  const { settings, validationErrors } = readAnnotations(new Map(entries));
  if (typeof expected === 'string') expect(validationErrors[0].cause).toContain(expected);
  else expect(settings.standbyRequests).toEqual(expected);
});

test('only what the kubelet has taken back counts as saved, and nothing that an init container still holds', () => {
  const pods = [
    podOf('500m', '2'),
    podOf('500m', '500m'),
    podOf('500m', '500m', { initContainers: [container('migrate', '1750m')] }),
  ];
  expect(pods.map(({ givenBack }) => givenBack)).toEqual([0, 1.5, 0.25].map((cores) => ({ cores, gib: 0 })));
});

test('a pod is full-size only once the kubelet says so, and a higher request of another is kept', () => {
  expect([podOf('10m', '10m'), podOf('2', '10m'), podOf('2', '2'), podOf('3', '3')].map(({ size }) => size)).toEqual([
    'shrunk',
    'growing',
    'full',
    'full',
  ]);
  expect(podOf('10m', '10m').growth).toEqual([{ path: '/spec/containers/0/resources/requests/cpu', to: '2' }]);
});

test('a mark of a later version is left alone', () => {
  expect(podOf('10m', '10m', { mark: MARK.replace('"version":1', '"version":2') })).toMatchObject({
    mark: undefined,
    growth: [],
  });
});

test('sidecars shrink too, no request is raised or added, and a Guaranteed pod is refused', () => {
  const spec = {
    containers: [container('app', '1'), container('tiny', '5m'), { name: 'none' }],
    initContainers: [container('migrate', '1'), container('proxy', '1', { restartPolicy: 'Always' })],
  };
  expect(shrinkingOf({ spec }, { cpu: '10m' }).map((change) => change.container.name)).toEqual(['app', 'proxy']);
  expect(podBlockers({ spec, status: { qosClass: 'Guaranteed' } }, { cpu: '10m' })).toMatchObject([
    { reason: 'ResizeChangesQoS' },
  ]);
});

test("a pod's own resources override its containers', so shrinking those would free nothing", () => {
  const spec = (resources) => ({ resources, containers: [container('app', '500m')] });
  expect(podRequests(spec({ requests: { cpu: '2' } }))).toEqual({ cores: 2, gib: 1 });
  expect(podRequests(spec({ limits: { cpu: '2' } }))).toEqual({ cores: 0.5, gib: 1 });
  expect(podRequests({ resources: { limits: { memory: '2Gi' } }, containers: [{}] })).toEqual({ cores: 0, gib: 2 });
  expect(podBlockers({ spec: spec({ requests: { cpu: '2' } }) }, { cpu: '10m' })).toMatchObject([
    { reason: 'NothingToShrink' },
  ]);
});
