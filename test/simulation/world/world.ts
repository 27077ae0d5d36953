import { noFaults } from './api-client.js';
import { ApiServer, mergePatch } from './api-server.js';
import { Clock } from './clock.js';
import { Reader } from './data-plane.js';
import { Application, KEY, RULES } from './gitops.js';
import { Invariants } from './invariants.js';
import { isSuspended, Kubernetes } from './kubernetes.js';
import { installNetwork } from './network.js';
import { Nodes } from './nodes.js';
import { ControllerProcess, ProxyProcess } from './processes.js';

export const NAMESPACE = 'n';
const SHOWN_LINES = 60;
const FIRST_PROXY_PORT = 20_000;

export const RESIZABLE = { containers: [{ name: 'app', resources: { requests: { cpu: '500m', memory: '1Gi' } } }] };

export const annotationsOf = (settings) =>
  Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [`wakegate.dev/${key}`, value === null ? null : String(value)]),
  );

/** Runs a scenario in a new world. A failure names the seed, and shows what led up to it. */
export async function simulate(seed, scenario, options = {}) {
  const world = Object.assign(new World(seed), options);
  world.clock.install();
  try {
    installNetwork(world);
    await world.start();
    await scenario(world);
    return world;
  } catch (error) {
    const history = world.history.slice(-Number(process.env.WAKEGATE_TEST_HISTORY ?? SHOWN_LINES));
    error.message = `seed ${seed}, at ${world.time}: ${error.message}\n${history.join('\n')}`;
    throw error;
  } finally {
    world.clock.uninstall();
  }
}

/** A cluster with two controllers and two proxies, and the people who use it. */
export class World {
  readonly server = new ApiServer();
  /** The objects as their owners have written them. It is Git to an Application, and a cluster without Wakegate to `Outages`. */
  readonly plain = new ApiServer();
  readonly applications = [];
  /** By `plural/name`: when its owner last changed an object. */
  readonly editedAt = new Map();
  readonly faults = noFaults();
  /** How long other systems take to follow a change. */
  readonly lags = { workloadsMs: () => 0, kubeProxyMs: () => 0, ingressMs: () => 0, peerMs: () => 1 };
  readonly history = [];
  /** Wakegate's own, other than to the Lease. */
  readonly writes = [];
  /** What Prometheus has. */
  readonly series = [];
  readonly controllers = [];
  readonly proxies = [];
  /** By a pod's uid. */
  readonly readyAt = new Map();
  /** Whether a firewall drops this process's connections to this port. */
  isFiltered = (_process, _port) => false;
  private readonly pods = new Map();
  private serial = 0;

  constructor(seed) {
    this.clock = new Clock(seed);
    this.server.listeners.add((change) => this.record(change));
    this.kubernetes = new Kubernetes(this.server, this.clock, this.lags);
    this.nodes = new Nodes(this);
    this.kubeProxy = new Reader(this.server, this.clock, NAMESPACE, () => this.lags.kubeProxyMs());
    this.ingress = new Reader(this.server, this.clock, NAMESPACE, () => this.lags.ingressMs());
    this.invariants = new Invariants(this);
    this.clock.afterEvent = () => {
      if (this.invariants.violation) throw new Error(this.invariants.violation);
    };
  }

  get time() {
    return `${(this.clock.now / 1000).toFixed(3)} s`;
  }

  get leader() {
    const holder = this.server.get('leases', 'wakegate', 'wakegate-controller')?.spec.holderIdentity;
    return this.controllers.find(({ name }) => name === holder);
  }

  note(text) {
    this.history.push(`${this.time.padStart(12)}  ${text}`);
  }

  async start() {
    this.server.put('namespaces', { metadata: { name: NAMESPACE } });
    const spec = { selector: { app: 'proxy' }, ports: [{ name: 'admin', port: 9090 }] };
    this.server.put('services', { metadata: { namespace: 'wakegate', name: 'proxy' }, spec });
    this.nodes.start();
    await this.run(3);
  }

  /** In place of the one that ran before, if any. */
  startController(index) {
    this.launch(this.controllers, index, new ControllerProcess(`controller-${index}.${++this.serial}`));
  }

  startProxy(index) {
    const { podIP: ip } = this.nodes.proxyPodOf(index).status;
    this.launch(this.proxies, index, Object.assign(new ProxyProcess(`proxy-${index}.${++this.serial}`), { ip }));
  }

  kill(process) {
    if (!process.isDead) this.note(`${process.name} dies`);
    process.isDead = true;
  }

  run(seconds) {
    return this.clock.run(seconds * 1000);
  }

  /** Resolves with the seconds that it took. */
  async until(isDone, limitSeconds = 300) {
    const startedAt = this.clock.now;
    if (!(await this.clock.run(limitSeconds * 1000, isDone)))
      throw new Error(`not within ${limitSeconds} s: ${isDone}`);
    return (this.clock.now - startedAt) / 1000;
  }

  /** `behaviour` has `bootMs`, `stopMs`, `isBroken`, and the node that it `prefers`. */
  addDeployment(name, replicas, { behaviour = {}, pod = {}, ...more } = {}) {
    const labels = { app: name };
    const template = { metadata: { labels, annotations: behaviour }, spec: pod };
    const spec = { replicas, progressDeadlineSeconds: 120, selector: { matchLabels: labels }, template, ...more };
    this.write('deployments', { metadata: { namespace: NAMESPACE, name }, spec });
  }

  addService(name, settings = {}, { app = name, port = { name: 'http', port: 80 }, ports = [port], ...more } = {}) {
    const annotations = mergePatch({}, annotationsOf({ enabled: true, 'cooldown-period': '30s', ...settings }));
    const filled = ports.map((one) => ({ protocol: 'TCP', targetPort: one.port, ...one }));
    const spec = { type: 'ClusterIP', selector: { app }, ports: filled, ...more };
    this.write('services', { metadata: { namespace: NAMESPACE, name, annotations }, spec });
  }

  addApp(name, replicas = 1, settings = {}, options = {}) {
    this.addDeployment(name, replicas, options);
    this.addService(name, settings);
  }

  /** Any other object. A custom resource has its `group` installed first. */
  async add(plural, name, { group = undefined, namespace = NAMESPACE, metadata = {}, ...body }) {
    if (group && !this.server.groups.includes(group)) {
      this.server.groups.push(group);
      await this.run(8);
    }
    this.write(plural, { metadata: { namespace, name, ...metadata }, ...body });
  }

  /** An owner makes or replaces an object. */
  write(plural, object) {
    for (const server of [this.plain, this.server]) server.put(plural, object, 'owner');
  }

  /** An owner changes an object, by a push if an Application has it. */
  edit(plural, name, patch) {
    const whole = { ...patch, metadata: { namespace: NAMESPACE, name, ...patch.metadata } };
    const application = this.applications.find((one) => one.has(plural, name));
    this.editedAt.set(`${plural}/${name}`, this.clock.now);
    this.plain.patch(plural, NAMESPACE, name, whole, 'owner');
    if (application) application.sync();
    else this.server.patch(plural, NAMESPACE, name, whole, 'owner');
  }

  /** Has a tool deploy the Services, Deployments and Ingresses with these names from now on. */
  manage(names, options = {}) {
    const objects = ['services', 'deployments', 'ingresses'].flatMap((plural) =>
      names.filter((name) => this.plain.get(plural, NAMESPACE, name)).map((name) => [plural, name]),
    );
    const application = new Application(this, NAMESPACE, objects, options);
    this.applications.push(application);
    application.sync();
    return application;
  }

  configureArgoCd(data = RULES) {
    this.server.put('configmaps', { metadata: { namespace: 'argocd', name: 'argocd-cm' }, data }, 'owner');
  }

  /** A Job that connects to a Service a second after its start, and stays connected for this long. */
  runJob(service, takesMs) {
    const name = `job-${++this.serial}`;
    this.kubernetes.addPod(NAMESPACE, name, {
      labels: { 'job-name': name },
      owner: 'Job',
      spec: { restartPolicy: 'Never' },
    });
    const connect = () => {
      const { proxy, ip } = this.send(service, { takesMs });
      if (!proxy && this.podAt(ip)) this.invariants.onDirectConnection(this.podAt(ip), takesMs);
      this.clock.after(takesMs, () => this.server.remove('pods', NAMESPACE, name), null);
    };
    this.clock.after(1000, connect, null);
  }

  addCronJob(name, settings = {}, spec = {}) {
    const metadata = { annotations: annotationsOf(settings) };
    return this.add('cronjobs', name, { metadata, spec: { schedule: '0 * * * *', suspend: false, ...spec } });
  }

  addPostgres(name, settings = {}) {
    const spec = { instances: 2, resources: { requests: { cpu: '1', memory: '2Gi' } } };
    return this.add('clusters', name, {
      group: 'postgresql.cnpg.io',
      metadata: { annotations: annotationsOf(settings) },
      spec,
    });
  }

  isSuspended = (plural, name) => isSuspended(this.server.get(plural, NAMESPACE, name));

  /** Makes the Ingress `web`, or points it at this Service again. */
  routeTo(service, { metadata = {}, ...spec } = {}) {
    const route = { spec: { ...spec, defaultBackend: { service: { name: service, port: { name: 'http' } } } } };
    this.edit('ingresses', 'web', { ...route, metadata });
  }

  annotate(name, settings) {
    this.edit('services', name, { metadata: { annotations: annotationsOf(settings) } });
  }

  scale(name, replicas) {
    this.edit('deployments', name, { spec: { replicas } });
  }

  deploy(name, behaviour = {}) {
    const annotations = { version: ++this.serial, isBroken: false, ...behaviour };
    this.note(`owner deploys ${name} with ${JSON.stringify(annotations)}`);
    this.edit('deployments', name, { spec: { template: { metadata: { annotations } } } });
  }

  replicas = (name) => this.server.get('deployments', NAMESPACE, name).spec.replicas;
  podsOf = (name) => this.kubernetes.podsOf(NAMESPACE, name);
  cpuOf = (name) => this.podsOf(name).map(({ spec }) => spec.containers[0].resources.requests.cpu);
  inStandby = (name) => this.until(() => this.status(name)?.state === 'standby' && this.cpuOf(name).join() === '10m');
  isTakenOver = (name) => this.server.get('services', NAMESPACE, name).spec.selector?.[KEY] === 'true';
  podAt = (ip) => this.pods.get(ip);
  proxyAt = (ip) => [...this.proxies, ...this.nodes.formerProxies].find((one) => one.ip === ip);
  asleep = (name) => this.until(() => this.replicas(name) + this.podsOf(name).length === 0);
  status = (name, { controller } = this.leader) => controller.scaling.statusOf({ namespace: NAMESPACE, name });
  routedTo = () => this.server.get('ingresses', NAMESPACE, 'web').spec.defaultBackend.service.name;
  emitted = (pattern) => this.until(() => this.events().some((event) => pattern.test(event)), 60);
  events = () => this.server.list('events').map(({ type, reason, message }) => `${type} ${reason}: ${message}`);

  /** Those that select the Deployment's pods, as their owners have written them. */
  servicesOf(namespace, deployment) {
    const selects = ({ metadata, spec }) => {
      const { selector } = (this.plain.get('services', namespace, metadata.name) ?? { spec }).spec;
      return (
        selector?.app === deployment &&
        !Object.keys(metadata.labels ?? {})
          .join()
          .includes('wakegate.dev')
      );
    };
    return this.server.list('services', namespace).filter(selects);
  }

  slicesOf(namespace, service) {
    return this.server
      .list('endpointslices', namespace)
      .filter(({ metadata }) => metadata.labels['kubernetes.io/service-name'] === service);
  }

  /** Sends a request to one of a Service's ready endpoints. The result gets its `status` and `heldMs` when it ends. */
  send(service, { takesMs = 10, patienceMs = undefined, by = this.kubeProxy } = {}) {
    const [ip, port] = this.clock.pick(by.endpointsOf(service)) ?? [];
    const proxy = this.proxyAt(ip);
    const result = { service, proxy, ip, at: this.clock.now };
    const end = (status, heldMs = 0) => Object.assign(result, { status, heldMs });
    if (this.nodes.isLost(this.podAt(ip)?.spec.nodeName)) end('timeout');
    else if (!proxy)
      end(!ip ? 'no endpoint' : this.podAt(ip)?.status.isReady && port < FIRST_PROXY_PORT ? 200 : 'refused');
    else this.clock.after(0, () => proxy.receive(port, { takesMs, patienceMs }, end), proxy);
    return result;
  }

  /** Sends a request by an Ingress. Some ingress controllers call the endpoints, and others the cluster IP. */
  sendByRoute(ingress, options = {}) {
    const by = this.clock.pick([this.ingress, this.kubeProxy]);
    return this.send(this.ingress.backendOf(ingress), { ...options, by });
  }

  /** Calls an app by its front Service, and waits for the result. */
  async call(name, options = {}) {
    const result = this.send(`${name}-wakegate`, options);
    await this.until(() => result.status !== undefined);
    return result;
  }

  private launch(processes, index, process) {
    if (processes[index]) this.kill(processes[index]);
    processes[index] = Object.assign(process, { node: this.nodes.names[index] });
    this.note(`${process.name} starts`);
    this.clock.within(process, () => process.start(this));
  }

  private record({ plural, type, before, object, by }) {
    const { name } = object.metadata;
    if (plural === 'pods') this.pods.set(object.status?.podIP, type === 'DELETED' ? undefined : object);
    if (plural === 'pods' && object.status?.isReady && !this.readyAt.has(object.metadata.uid))
      this.readyAt.set(object.metadata.uid, this.clock.now);
    const isRenewal = plural === 'leases' && before?.spec.holderIdentity === object.spec.holderIdentity;
    if (isRenewal || (by === 'kubernetes' && plural !== 'pods')) return;
    if (by.role && plural !== 'leases') this.writes.push({ at: this.clock.now, plural, before, object, by });
    const detail = {
      deployments: () => `replicas ${object.spec.replicas}, generation ${object.metadata.generation}`,
      configmaps: () => (before?.data.sleep === object.data.sleep ? '' : object.data.sleep),
      cronjobs: () => `suspended: ${isSuspended(object)}`,
      clusters: () => `suspended: ${isSuspended(object)}`,
      services: () =>
        JSON.stringify([object.spec.selector, object.spec.ports[0], by === 'owner' && object.metadata.annotations]),
      ingresses: () => object.spec.defaultBackend?.service.name,
      events: () => object.message,
      endpointslices: () => `to ${object.endpoints.length} ${object.metadata.labels['wakegate.dev/leads-to']}`,
      pods: () =>
        `${object.metadata.uid} ${object.metadata.deletionTimestamp ? 'terminating' : object.status?.isReady ? 'ready' : ''} ${object.spec.containers?.[0]?.resources?.requests.cpu ?? ''}`,
    }[plural];
    // An Event's name is random.
    const what = plural === 'events' ? object.involvedObject.name : name;
    this.note(`${by.name ?? by}: ${type} ${plural}/${what} ${detail?.() ?? ''}`.replace(/"id":"[^"]*",/, ''));
  }
}
