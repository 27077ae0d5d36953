import { hasLabels } from '../../../src/kubernetes/api/objects.js';
import { amountOf } from '../../../src/settings/resources.js';
import { isSameJson } from '../../../src/support/json.js';

// The Deployment and EndpointSlice controllers, some operators, and the kubelet. A template's annotations say how its pods behave.

const HASH_DIGITS = '456789bcdf';
export const APP_NODE = 'apps';
export const isReady = (pod) => pod.status.isReady && !pod.metadata.deletionTimestamp;

export const isSuspended = ({ metadata, spec }) =>
  spec?.suspend === true ||
  spec?.operatingMode === 'Suspended' ||
  spec?.numberOfInstances === 0 ||
  metadata.annotations?.['cnpg.io/hibernation'] === 'on';

/** The proxies are in one zone, and all other pods in another. */
function placeOf({ metadata, spec: { nodeName } }, { trafficDistribution }) {
  const zone = metadata.namespace === 'wakegate' ? 'east' : 'west';
  return { nodeName, zone, ...(trafficDistribution && { hints: { forZones: [{ name: zone }] } }) };
}

export class Kubernetes {
  /** The uids of pods whose node has no room for higher requests. */
  readonly crowded = new Set();
  /** Whether a node's kubelet is out of reach. */
  isUnreachable = (_node) => false;
  private readonly hashes = new Map();
  private serial = 0;

  constructor(
    private readonly server,
    private readonly clock,
    lags,
  ) {
    const follow = (plurals, lagMs, reconcile) => {
      const due = new Set();
      server.listeners.add(({ plural, object: { metadata } }) => {
        if (!plurals.includes(plural) || due.has(metadata.namespace)) return;
        due.add(metadata.namespace);
        const run = () => due.delete(metadata.namespace) && reconcile(metadata.namespace);
        clock.after(clock.between(5, 60) + lagMs(), run, null);
      });
    };
    follow(
      ['deployments', 'pods', 'clusters', 'sandboxes', 'modelservers', 'postgresqls'],
      () => lags.workloadsMs(),
      this.reconcileWorkloads,
    );
    follow(['pods', 'services'], () => 0, this.reconcileSlices);
  }

  podsOf(namespace, name) {
    return this.server.list('pods', namespace).filter(({ metadata }) => metadata.labels.deployment === name);
  }

  addPod(namespace, name, { labels, annotations = {}, owner, spec = {} }) {
    const { bootMs = 2000, isBroken = false, prefers = APP_NODE } = annotations;
    const node = this.server.get('nodes', undefined, prefers);
    const nodeName = node?.status.conditions[0].status === 'True' && !node.spec?.unschedulable ? prefers : APP_NODE;
    const serial = ++this.serial;
    const apiVersion = { Cluster: 'postgresql.cnpg.io/v1', Sandbox: 'agents.x-k8s.io/v1beta1' }[owner] ?? 'apps/v1';
    const ownerReferences = owner && [{ apiVersion, kind: owner, name, controller: true }];
    const status = {
      phase: this.isUnreachable(nodeName) ? 'Pending' : 'Running',
      isReady: false,
      podIP: `10.0.${serial >> 8}.${serial & 255}`,
    };
    const metadata = { namespace, name, labels, annotations, ownerReferences };
    const pod = this.server.put('pods', { metadata, spec: { restartPolicy: 'Always', nodeName, ...spec }, status });
    if (!isBroken)
      this.later(pod, bootMs, () => this.server.patch('pods', namespace, name, { status: { isReady: true } }));
    return pod;
  }

  stopPod(pod) {
    const { namespace, name, annotations: { stopMs = 500 } = {} } = pod.metadata;
    this.server.patch('pods', namespace, name, { metadata: { deletionTimestamp: String(this.clock.now) } });
    this.later(pod, stopMs, () => this.server.remove('pods', namespace, name));
  }

  /** What the pod's kubelet does. */
  private later(pod, ms, action) {
    const { metadata, spec } = pod;
    const act = () => (this.isUnreachable(spec.nodeName) ? this.later(pod, 2000, action) : action());
    this.clock.after(ms, () => this.server.get('pods', metadata.namespace, metadata.name) && act(), null);
  }

  reconcile(namespace) {
    this.reconcileWorkloads(namespace);
    this.reconcileSlices(namespace);
  }

  private readonly reconcileWorkloads = (namespace) => {
    const { server } = this;
    for (const sandbox of server.list('sandboxes', namespace)) this.reconcileSandbox(sandbox);
    for (const { metadata, spec } of server.list('modelservers', namespace))
      this.makeDeployment(metadata, spec.replicas, {}, [
        { kind: 'ModelServer', name: metadata.name, controller: true },
      ]);
    // Zalando's operator sets no owner.
    for (const { metadata, spec } of server.list('postgresqls', namespace))
      this.makeDeployment(
        metadata,
        spec.numberOfInstances,
        { application: 'spilo', 'cluster-name': metadata.name },
        undefined,
        spec.pod,
      );
    for (const deployment of server.list('deployments', namespace)) this.reconcileDeployment(deployment);
    for (const cluster of server.list('clusters', namespace)) this.reconcileCluster(cluster);
    for (const pod of server.list('pods', namespace)) this.reconcileStatus(pod);
  };

  private readonly reconcileSlices = (namespace) => {
    const { server } = this;
    for (const service of server.list('services', namespace)) if (service.spec.selector) this.reconcileSlice(service);
    for (const { metadata } of server.list('endpointslices', namespace)) {
      if (!server.get('services', namespace, metadata.labels['kubernetes.io/service-name']))
        server.remove('endpointslices', namespace, metadata.name);
    }
  };

  /** A node that had no room has some again. */
  makeRoom(namespace) {
    this.crowded.clear();
    this.reconcile(namespace);
  }

  private reconcileStatus({ metadata: { namespace, name, uid }, spec, status }) {
    const [{ name: container = undefined, resources: { requests } = { requests: undefined } } = {}] =
      spec.containers ?? [];
    if (!requests || !status) return;
    const granted = status.containerStatuses?.[0].allocatedResources ?? requests;
    const isDeferred = this.crowded.has(uid) && amountOf(requests.cpu) > amountOf(granted.cpu);
    const conditions = [
      { type: 'Ready', status: status.isReady ? 'True' : 'False' },
      ...(isDeferred ? [{ type: 'PodResizePending', status: 'True', reason: 'Deferred', message: 'no cpu' }] : []),
    ];
    const containerStatuses = [{ name: container, allocatedResources: isDeferred ? granted : requests }];
    this.server.patch('pods', namespace, name, { status: { conditions, containerStatuses } });
  }

  private reconcileDeployment({ metadata: { namespace, name, generation }, spec: { replicas, template, strategy } }) {
    const hash = this.hashOf(template);
    const isNew = ({ metadata }) => metadata.labels['pod-template-hash'] === hash;
    const live = () => this.podsOf(namespace, name).filter(({ metadata }) => !metadata.deletionTimestamp);
    const costOf = ({ metadata }) => Number(metadata.annotations?.['controller.kubernetes.io/pod-deletion-cost'] ?? 0);
    // Those at the end are stopped first.
    const fresh = live()
      .filter(isNew)
      .sort((a, b) => isReady(b) - isReady(a) || costOf(b) - costOf(a));
    const isRecreate = strategy?.type === 'Recreate';
    const keptOld = isRecreate ? 0 : Math.max(0, replicas - fresh.filter(isReady).length);
    const old = live().filter((pod) => !isNew(pod));
    for (const pod of [...fresh.slice(replicas), ...old.slice(keptOld)]) this.stopPod(pod);
    // Recreate waits for the pods of an older template, but not for those of a scale-down.
    const mayStart = !isRecreate || this.podsOf(namespace, name).every(isNew);
    for (let count = fresh.length; mayStart && count < replicas; count++) {
      this.addPod(namespace, `${name}-${hash}-${String(this.serial).padStart(5, '0')}`, {
        labels: { ...template.metadata.labels, deployment: name, 'pod-template-hash': hash },
        annotations: template.metadata.annotations,
        spec: template.spec,
        owner: 'ReplicaSet',
      });
    }
    const pods = live();
    const status = {
      observedGeneration: generation,
      replicas: pods.length,
      updatedReplicas: pods.filter(isNew).length,
      readyReplicas: pods.filter(isReady).length,
    };
    this.server.patch('deployments', namespace, name, { status });
  }

  private makeDeployment({ namespace, name }, replicas, more, ownerReferences, pod = {}) {
    const labels = { app: name, ...more };
    const spec = { replicas, selector: { matchLabels: labels }, template: { metadata: { labels }, spec: pod } };
    if (this.server.get('deployments', namespace, name)) this.server.patch('deployments', namespace, name, { spec });
    else this.server.put('deployments', { metadata: { namespace, name, ownerReferences }, spec });
  }

  private reconcileSandbox(sandbox) {
    const { namespace, name } = sandbox.metadata;
    const { metadata, spec } = sandbox.spec.podTemplate;
    const [pod] = this.podsOf(namespace, name);
    if (!pod && !isSuspended(sandbox))
      this.addPod(namespace, name, { labels: { ...metadata.labels, deployment: name }, spec, owner: 'Sandbox' });
    if (pod && isSuspended(sandbox) && !pod.metadata.deletionTimestamp) this.stopPod(pod);
    const conditions = [{ type: 'Ready', status: pod && isReady(pod) ? 'True' : 'False' }];
    this.server.patch('sandboxes', namespace, name, { status: { selector: `deployment=${name}`, conditions } });
  }

  /** As CloudNativePG's operator does. */
  private reconcileCluster(cluster) {
    const { namespace, name } = cluster.metadata;
    const [pod] = this.podsOf(namespace, name);
    const labels = { app: name, deployment: name, 'cnpg.io/cluster': name, 'cnpg.io/podRole': 'instance' };
    if (!pod && !isSuspended(cluster))
      this.addPod(namespace, `${name}-1`, { labels, annotations: { bootMs: 6000 }, owner: 'Cluster' });
    if (pod && isSuspended(cluster) && !pod.metadata.deletionTimestamp) this.stopPod(pod);
    const status = {
      phase: cluster.status?.phase ?? 'Cluster in healthy state',
      readyInstances: pod && isReady(pod) ? 1 : null,
    };
    this.server.patch('clusters', namespace, name, { status });
  }

  private reconcileSlice({ metadata: { namespace, name, labels }, spec }) {
    const pods = this.server.list('pods', namespace).filter((pod) => hasLabels(pod.metadata.labels, spec.selector));
    const endpoints = pods.map((pod) => ({
      ...placeOf(pod, spec),
      addresses: [pod.status.podIP],
      targetRef: { kind: 'Pod', name: pod.metadata.name, uid: pod.metadata.uid },
      conditions: {
        ready: isReady(pod),
        serving: pod.status.isReady,
        terminating: Boolean(pod.metadata.deletionTimestamp),
      },
    }));
    const ports = spec.ports.map((port) => ({ name: port.name, port: port.targetPort ?? port.port, protocol: 'TCP' }));
    const slice = { addressType: 'IPv4', ports: pods.length > 0 ? ports : [], endpoints };
    const { metadata: _, ...current } = this.server.get('endpointslices', namespace, `${name}-k8s`) ?? {};
    const own = {
      'kubernetes.io/service-name': name,
      'endpointslice.kubernetes.io/managed-by': 'endpointslice-controller.k8s.io',
    };
    const metadata = { namespace, name: `${name}-k8s`, labels: { ...labels, ...own } };
    if (!isSameJson(current, slice)) this.server.put('endpointslices', { metadata, ...slice });
  }

  private hashOf(template) {
    const text = JSON.stringify(template);
    if (!this.hashes.has(text))
      this.hashes.set(text, [...String(1e7 + this.hashes.size)].map((digit) => HASH_DIGITS[digit]).join(''));
    return this.hashes.get(text);
  }
}
