import { describe, expect, test } from 'vitest';
import { forbids, specBlockers } from '../../src/kubernetes/workloads/blockers.js';
import { liveBlockers, needsAllPods } from '../../src/kubernetes/workloads/live-blockers.js';
import { profileOf } from '../../src/kubernetes/workloads/profile.js';
import { readTemplate } from '../../src/kubernetes/workloads/template.js';
import { discardChoiceIn, withoutReplicaCounts } from '../../src/settings/cluster-settings.js';
import { clusterSettings, metadataOf, serviceOf } from '../support/objects.js';

const WEB = [{ name: 'http', port: 80 }];
const REDIS = { image: 'redis:7', ports: [{ port: 6379 }] };
const WORKER = { ports: null };
const [EMPTY, CLAIM] = [{ emptyDir: {} }, { persistentVolumeClaim: { claimName: 'a' } }];

/** Each of `mounts` is a volume's name, its path, its source, and more of the mount. */
function profile({ image = 'shop:1', ports = WEB, mounts = [], pod = {}, annotations, spec = {}, ...more } = {}) {
  const { container = {}, service = {}, otherServices = [], ...facts } = more;
  const volumeMounts = mounts.map(([name, mountPath, , rest]) => ({ name, mountPath, ...rest }));
  const volumes = mounts.flatMap(([name, , source]) => (source ? [{ name, ...source }] : []));
  const containers = [{ name: 'main', image, volumeMounts, ...container }];
  const template = { metadata: { annotations }, spec: { containers, volumes, ...pod } };
  const serviceWith = (list) => ({ service: serviceOf({ ports: list }), settings: clusterSettings(), ...service });
  return profileOf({
    template: readTemplate({ spec: { template, ...spec } }),
    services: ports ? [ports, ...otherServices].map(serviceWith) : [],
    isNamed: false,
    ownDiscards: [],
    ...facts,
  });
}
const reasons = (options) => specBlockers(profile(options)).map(({ reason }) => reason);
const retaining = (whenScaled) => ({
  mounts: [['data', '/data']],
  spec: {
    volumeClaimTemplates: [{ metadata: { name: 'data' } }],
    persistentVolumeClaimRetentionPolicy: { whenScaled },
  },
});
const HOST_PATH = { ...REDIS, mounts: [['data', '/data', { hostPath: { path: '/mnt' } }]] };
const onNodes = (...values) => ({
  nodeAffinity: {
    requiredDuringSchedulingIgnoredDuringExecution: {
      nodeSelectorTerms: [{ matchExpressions: [{ key: 'kubernetes.io/hostname', operator: 'In', values }] }],
    },
  },
});
const initMounting = (name) => ({ initContainers: [{ volumeMounts: [{ name, mountPath: '/x' }] }] });

describe('data', () => {
  test.each([
    ['ClaimsDeletedOnScaleDown', 'a web StatefulSet', retaining('Delete')],
    ['EphemeralData', 'Redis on an emptyDir', { ...REDIS, mounts: [['data', '/data', EMPTY]] }],
    ['EphemeralData', 'Redis, whose volume is named cache', { ...REDIS, mounts: [['cache', '/data', EMPTY]] }],
    ['EphemeralData', 'Redis in memory', { ...REDIS, mounts: [['d', '/data', { emptyDir: { medium: 'Memory' } }]] }],
    ['EphemeralData', 'a volume with no source', { ...REDIS, mounts: [['data', '/data', {}]] }],
    [
      'EphemeralData',
      'Redis with a claim for other things',
      {
        ...REDIS,
        mounts: [
          ['a', '/data', EMPTY],
          ['b', '/mnt', CLAIM],
        ],
      },
    ],
    [
      'EphemeralData',
      'a database whose init container sets the owner',
      { ...REDIS, mounts: [['a', '/data', EMPTY]], pod: initMounting('a') },
    ],
    ['EphemeralData', 'a web app with SQLite', { mounts: [['storage', '/var/lib/grafana', EMPTY]] }],
    ['EphemeralData', 'uploads', { mounts: [['files', '/app/uploads/', EMPTY]] }],
    ['EphemeralData', 'a generic ephemeral volume', { ...WORKER, mounts: [['work', '/work', { ephemeral: {} }]] }],
    ['EphemeralData', 'an inline CSI volume', { mounts: [['data', '/srv', { csi: { driver: 'lvm' } }]] }],
    ['NodeLocalData', 'a hostPath', HOST_PATH],
    ['NodeLocalData', 'a hostPath on one of two nodes', { ...HOST_PATH, pod: { affinity: onNodes('a', 'b') } }],
    ['NoPersistentVolume', 'Redis with no volume', REDIS],
    ['NoPersistentVolume', "a company's own build of PostgreSQL", { ports: [{ port: 5432 }] }],
    [
      'NoPersistentVolume',
      'a database on another port',
      { ports: [{ port: 1 }], container: { ports: [{ containerPort: 3306 }] } },
    ],
    [
      'NoPersistentVolume',
      'a database that speaks HTTP',
      { image: 'example.test:5000/elastic/elasticsearch:9@sha256:0' },
    ],
    ['NoPersistentVolume', 'a claim for backups alone', { ...REDIS, mounts: [['b', '/backups', CLAIM]] }],
    [
      'NoPersistentVolume',
      'a claim that is only read',
      { ...REDIS, mounts: [['b', '/seed', CLAIM, { readOnly: true }]] },
    ],
  ])('%s: %s, however it was opted in, until it has discard-data', (reason, _, options) => {
    expect(specBlockers(profile(options))).toMatchObject([{ reason, effect: 'no-scale-down' }]);
    expect(reasons({ ...options, service: { choice: true }, isNamed: true })).toEqual([reason]);
    expect(reasons({ ...options, ownDiscards: [true] })).toEqual([]);
  });

  test.each([
    ['a web app with no volume', {}],
    ['a web app on a port that says nothing', { ports: [{ port: 3000 }], mounts: [['work', '/work', EMPTY]] }],
    [
      'a cache',
      {
        mounts: [
          ['cache', '/data', EMPTY],
          ['a', '/app/.next/cache', EMPTY],
          ['tmp', '/tmp', EMPTY],
        ],
      },
    ],
    [
      "nginx's folders",
      {
        mounts: [
          ['a', '/var/lib/nginx', EMPTY],
          ['b', '/var/run', EMPTY],
        ],
      },
    ],
    [
      'files that an init container copies',
      { mounts: [['shared-data', '/srv', EMPTY]], pod: initMounting('shared-data') },
    ],
    ['an ephemeral volume for scratch', { mounts: [['scratch', '/work', { ephemeral: {} }]] }],
    [
      'configuration',
      {
        mounts: [
          ['data', '/data', { configMap: {} }],
          ['db', '/db', { csi: { readOnly: true } }],
        ],
      },
    ],
    [
      'a web app with a Redis sidecar',
      { pod: { containers: [{ image: 'shop' }, { image: 'redis', ports: [{ containerPort: 6379 }] }] } },
    ],
    ['an exporter', { image: 'oliver006/redis_exporter:1', ports: [{ name: 'metrics', port: 9092 }] }],
    ['a connection pooler', { image: 'bitnami/pgbouncer:1', ports: [{ port: 5432 }] }],
    ["a worker that uses a database's image for its client", { ...WORKER, image: 'postgres:17' }],
    ['claims that are kept', { ...REDIS, ...retaining('Retain') }],
    ['whenScaled: Delete with no claims', { spec: { persistentVolumeClaimRetentionPolicy: { whenScaled: 'Delete' } } }],
    ['a database on NFS', { ...REDIS, mounts: [['data', '/data', { nfs: {} }]] }],
    ['a hostPath on a named node', { ...HOST_PATH, pod: { nodeSelector: { 'kubernetes.io/hostname': 'a' } } }],
    ['a hostPath on one node, by affinity', { ...HOST_PATH, pod: { affinity: onNodes('a') } }],
    [
      'a claim inside an emptyDir',
      {
        ...REDIS,
        mounts: [
          ['a', '/var/lib/postgresql', EMPTY],
          ['b', '/var/lib/postgresql/data', CLAIM],
        ],
      },
    ],
    [
      'a database with a claim, and emptyDirs for a read-only disk',
      {
        ...REDIS,
        mounts: [
          ['data', '/bitnami/postgresql', CLAIM],
          ['empty-dir', '/opt/bitnami/postgresql/conf', EMPTY],
          ['dshm', '/dev/shm', EMPTY],
        ],
      },
    ],
  ])('no blocker: %s', (_, options) => {
    expect(reasons(options)).toEqual([]);
  });

  test("discard-data is the Namespace's unless the workload or a Service says, and any doubt keeps the data", () => {
    const discards = (ownDiscards, namespaceDiscards) => profile({ ownDiscards, namespaceDiscards }).discardsData;
    expect([discards([undefined], true), discards([true, undefined], false)]).toEqual([true, true]);
    expect([discards([false], true), discards([true, false], true), discards([])]).toEqual([false, false, false]);
    expect(discardChoiceIn(new Map([['discard-data', 'ture']]))).toBe(false);
  });

  test('a blocker of data forbids every scale-down, another only the last, and none a scale-up', () => {
    const forbidden = (effect) =>
      [
        [3, 2],
        [1, 0],
        [0, 1],
        [0, 0],
      ].map((counts) => forbids({ effect }, ...counts));
    expect(forbidden('no-scale-down')).toEqual([true, true, false, false]);
    expect(forbidden('no-sleep')).toEqual([false, true, false, false]);
  });
});

describe('clients', () => {
  const KARPENTER = { annotations: { 'karpenter.sh/do-not-disrupt': 'true' } };
  test.each([
    ['HostPort', { pod: { hostNetwork: true } }],
    ['HostPort', { container: { ports: [{ containerPort: 80, hostPort: 80 }] } }],
    ['DoNotDisrupt', { ...WORKER, ...KARPENTER }],
    ['DoNotDisrupt', { ...WORKER, annotations: { 'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false' } }],
  ])('%s holds until it is opted in itself', (reason, options) => {
    expect([reasons(options), reasons({ ...options, isNamed: true })]).toEqual([[reason], []]);
  });

  test('a web app that asks not to be evicted still sleeps', () => {
    expect(reasons(KARPENTER)).toEqual([]);
  });

  const pod = (kind, spec = {}, more = {}) => ({
    metadata: metadataOf('p', {
      ownerReferences: kind && [{ kind, name: 'o', controller: true }],
      labels: more.labels,
    }),
    spec,
    status: more.status,
  });
  const job = (container = {}) => pod('Job', { restartPolicy: 'Never', containers: [container] });
  const debugged = (state) => pod('StatefulSet', {}, { status: { ephemeralContainerStatuses: [{ state }] } });
  const live = (options, inspection) =>
    liveBlockers(profile(options), { ownPods: [], namespacePods: [], claims: [], clients: [], ...inspection }).map(
      ({ reason }) => reason,
    );
  const ITSELF = { service: { choice: true } };
  const takenOver = (seenSince) => ({
    service: { settings: clusterSettings({ 'traffic-autowire': 'service' }), seenSince },
  });
  const jobFrom = (ms) => ({
    ...job(),
    metadata: { ...job().metadata, creationTimestamp: new Date(ms).toISOString() },
  });

  test.each([
    [['JobRunning'], 'a database', REDIS, job()],
    [['JobRunning'], 'a database that opted in itself', { ...REDIS, ...ITSELF }, job()],
    [['JobRunning'], 'a worker', WORKER, pod('Workflow', { restartPolicy: 'OnFailure' })],
    [[], 'a database whose every connection is seen', { ...REDIS, ...takenOver(1000) }, jobFrom(2000)],
    [
      ['JobRunning'],
      'a database that was taken over after the Job began',
      { ...REDIS, ...takenOver(3000) },
      jobFrom(2000),
    ],
    [['JobRunning'], 'a database whose takeover was undone', { ...REDIS, ...takenOver(undefined) }, jobFrom(2000)],
    [[], 'a web app', {}, job({ env: [{ value: 'shop' }, {}], args: ['http://shop-admin/', '--image=a/shop:1'] })],
    [['JobRunning'], 'a web app that it calls', {}, job({ command: ['curl', 'http://shop.a.svc/export'] })],
    [['JobRunning'], 'a web app in its variables', {}, job({ env: [{ value: 'shop:80' }] })],
    [['UnmanagedPod'], 'a database, and a bare pod', REDIS, pod()],
    [['UnmanagedPod'], "a database, and a DaemonSet's pod", REDIS, pod('DaemonSet')],
    [['UnmanagedPod'], 'a database, and a bare ReplicaSet', REDIS, pod('ReplicaSet')],
    [[], "a database, and a Deployment's pod", REDIS, pod('ReplicaSet', {}, { labels: { 'pod-template-hash': 'a' } })],
    [[], 'a database that opted in itself, and a bare pod', { ...REDIS, ...ITSELF }, pod()],
    [[], 'a web app, and a bare pod', {}, pod()],
    [['DebugSession'], 'a database, and a debug container beside it', REDIS, debugged({ running: {} })],
  ])('%j for %s', (wanted, _, options, other) => {
    expect(live(options, { namespacePods: [other] })).toEqual(wanted);
  });

  test('a debug container in its own pod blocks until it ends', () => {
    const withState = (state) => live(ITSELF, { ownPods: [debugged(state)] });
    expect([withState({ running: {} }), withState({ terminated: {} })]).toEqual([['DebugSession'], []]);
  });

  test.each([
    [{ deletionTimestamp: '2026' }, ['ClaimTerminating']],
    [{ ownerReferences: [{ kind: 'Pod' }] }, ['ClaimTerminating']],
    [{ ownerReferences: [{ kind: 'StatefulSet' }] }, []],
    [{}, []],
  ])('a claim with %j gives %j', (metadata, wanted) => {
    const claims = [{ metadata: metadataOf('data', metadata) }];
    expect([live({}, { claims }), live({ ownDiscards: [true] }, { claims })]).toEqual([wanted, []]);
  });

  test("a web app's sleep does not list every pod of its namespace", () => {
    expect([{}, REDIS].map((options) => needsAllPods(profile(options)))).toEqual([false, true]);
  });
});

describe("a Namespace's replica counts", () => {
  const METRICS = [{ name: 'http-metrics', port: 9121 }];
  test.each([
    ['web', {}],
    ['web', { ports: [{ port: 3000 }], service: { isRouted: true } }],
    ['web', { ports: [{ port: 3000 }], service: { choice: true } }],
    ['backend', { ports: [{ port: 3000 }] }],
    ['backend', { ports: [{ port: 22 }], service: { choice: true } }],
    ['backend', { ports: METRICS }],
    ['data-store', { ports: [{ port: 5432 }], otherServices: [METRICS, WEB] }],
    ['data-store', { ports: [{ name: 'tcp-redis', port: 1 }] }],
    ['data-store', { image: 'minio/minio', service: { isRouted: true } }],
  ])('the role is %s with %j', (role, options) => {
    expect(profile(options).role).toBe(role);
  });

  test('they are withheld from what is not web, but still cap a Service that scales itself', () => {
    const defaults = new Map(
      ['min-replicas', 'schedule', 'target-value', 'scaling-metric', 'max-replicas', 'cooldown-period'].map((key) => [
        key,
        '1',
      ]),
    );
    const kept = (...own) => [...withoutReplicaCounts(defaults, new Map(own)).keys()];
    expect(kept()).toEqual(['cooldown-period']);
    expect(kept(['target-value', '5'])).toEqual(['target-value', 'scaling-metric', 'max-replicas', 'cooldown-period']);
  });
});
