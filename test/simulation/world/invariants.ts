import { isReady, isSuspended } from './kubernetes.js';
import { SETTLE_MS } from './processes.js';

/** For this long, a controller whose watch and call are late may still act on a pod that has gone. */
const LONGEST_LAG_MS = 10_000;

const isMarked = ({ metadata }) => metadata.labels?.['wakegate.dev/standby'] === 'true';

/** What must hold after every event. Each is judged from the API server's objects, and not from what Wakegate believes. */
export class Invariants {
  violation = undefined;
  /** By `namespace/name` of a Deployment: the count that its owner last gave it. */
  readonly ownerCounts = new Map();
  /** By a pod's uid. */
  private readonly forwardedAt = new Map();
  private readonly zeroWrittenAt = new Map();
  /** When a Deployment's pod was last seen with the standby label. */
  private readonly markedAt = new Map();
  private readonly stopped = new Set();
  private readonly netSince = new Map();
  private readonly startingSince = new Map();

  constructor(private readonly world) {
    world.server.listeners.add((change) => this.onChange(change));
  }

  fail(message) {
    this.violation ??= message;
  }

  onForward(uid) {
    this.forwardedAt.set(uid, this.world.clock.now);
    if (this.stopped.has(uid))
      this.fail(`(1) ${this.world.clock.process.name} forwarded to ${uid} after it was stopped`);
  }

  private onChange(change) {
    const { plural, by, before, object } = change;
    const { namespace, name } = object.metadata;
    const isScale = ['deployments', 'rollouts'].includes(plural) && before?.spec.replicas !== object.spec.replicas;
    const holder = this.world.server.get('leases', 'wakegate', 'wakegate-controller')?.spec.holderIdentity;
    const isSwitch = ['cronjobs', 'clusters'].includes(plural) && before && isSuspended(before) !== isSuspended(object);
    if (isSwitch && by.role) this.onSwitch(change);
    if (by.role === 'proxy' && !(isScale && before.spec.replicas === 0) && !(isSwitch && isSuspended(before)))
      this.fail(`(5) ${by.name} wrote to ${name}`);
    if (by.role === 'controller' && by.name !== holder) this.fail(`(5) ${by.name} wrote to ${name} without the Lease`);
    if (isScale) this.onScale(change);
    if (plural === 'deployments') this.followStart(object);
    if (plural === 'pods') this.onPod(change);
    if (plural === 'pods') this.checkSize(object);
    if (plural === 'endpointslices') this.followNet(namespace, object.metadata.labels['kubernetes.io/service-name']);
    if (plural === 'services' || plural === 'ingresses') this.checkRouting(namespace);
  }

  private onSwitch({ before, object }) {
    const hasMark = ({ metadata }) => metadata.annotations?.['wakegate.dev/suspended'] !== undefined;
    if (isSuspended(before) && !hasMark(before))
      this.fail(`(13) ${object.metadata.name} was resumed, though its owner had suspended it`);
    if (isSuspended(object) !== hasMark(object))
      this.fail(`(13) ${object.metadata.name} does not say who has suspended it`);
  }

  private onScale({ by, before, object }) {
    const { namespace, name } = object.metadata;
    const { replicas } = object.spec;
    const key = `${namespace}/${name}`;
    const services = this.world.servicesOf(namespace, name);
    if (!by.role) {
      // At zero a Service's workload is only asleep, since a request must be able to wake it.
      if (replicas > 0 || (before && services.length === 0)) this.ownerCounts.set(key, replicas);
      return;
    }
    if (replicas === 0) return this.onSleep(object, services);
    const setsCount = ({ metadata }) =>
      Object.keys(metadata.annotations ?? {}).some((one) => /schedule|replicas|target/.test(one));
    const owners = this.ownerCounts.get(key) ?? 1;
    // A standby has one pod, and one that cannot grow back gets another beside it.
    const pods = this.world.kubernetes.podsOf(namespace, name);
    const hasStandby = services.some(({ metadata }) => metadata.annotations?.['wakegate.dev/sleep-by'] === 'shrink');
    const mayBeReplacing = pods.some(isMarked) || this.world.clock.now - this.markedAt.get(key) < LONGEST_LAG_MS;
    const isForStandby = (hasStandby && replicas === 1) || (replicas === owners + 1 && mayBeReplacing);
    if (isForStandby && replicas === 1 && before.spec.replicas > 1 && owners > 1)
      this.checkAgreement(namespace, name, services);
    if (replicas !== owners && !isForStandby && !services.some(setsCount))
      this.fail(`(4) ${by.name} scaled ${name} to ${replicas}, and its owner chose ${owners}`);
  }

  private onSleep({ metadata: { namespace, name }, spec, status }, services) {
    const { clock, kubernetes } = this.world;
    for (const { metadata } of services) {
      if (!(clock.now - this.netSince.get(`${namespace}/${metadata.name}`) >= SETTLE_MS))
        this.fail(`(2) ${name} was stopped with no settled safety net`);
    }
    this.checkAgreement(namespace, name, services);
    if (status.updatedReplicas < status.replicas) this.fail(`(2) ${name} was stopped in the middle of a rollout`);
    if (clock.now - this.startingSince.get(`${namespace}/${name}`) < spec.progressDeadlineSeconds * 1000)
      this.fail(`(3) ${name} was stopped while a pod was starting`);
    for (const { metadata } of kubernetes.podsOf(namespace, name))
      if (!metadata.deletionTimestamp) this.zeroWrittenAt.set(metadata.uid, clock.now);
  }

  private checkAgreement(namespace, name, services) {
    for (const { metadata } of services) {
      const key = `${namespace}/${metadata.name}`;
      for (const proxy of this.world.proxies.filter(({ isDead, view }) => !isDead && view.isReady)) {
        const load = proxy.view.report(new URLSearchParams({ app: key })).apps[key];
        if (load && (!load.drained || load.inFlight > load.held))
          this.fail(`(2) ${name} was stopped before ${proxy.name} agreed`);
      }
    }
  }

  /** A pod outlives the write of 0 if a wake comes before the Deployment controller has acted. */
  private onPod({ before, object: { metadata } }) {
    const { uid, namespace, labels, deletionTimestamp } = metadata;
    const writtenAt = this.zeroWrittenAt.get(uid);
    if (!deletionTimestamp || before?.metadata.deletionTimestamp || !(this.world.clock.now - writtenAt < 100)) return;
    if (this.world.server.get('deployments', namespace, labels.deployment).spec.replicas > 0) return;
    this.stopped.add(uid);
    if (this.forwardedAt.get(uid) > writtenAt) this.fail(`(1) ${uid} got a request after the write that stopped it`);
  }

  /** A pod that is shrunk can be found, and says what it was. */
  private checkSize(pod) {
    if (isMarked(pod))
      this.markedAt.set(`${pod.metadata.namespace}/${pod.metadata.labels.deployment}`, this.world.clock.now);
    const isShrunk = pod.metadata.ownerReferences && pod.spec.containers?.[0]?.resources?.requests.cpu === '10m';
    if (isShrunk && !(isMarked(pod) && pod.metadata.annotations['wakegate.dev/original-requests'].includes('500m')))
      this.fail(`(12) ${pod.metadata.name} is shrunk, and has no record of its requests`);
  }

  private followStart({ metadata: { namespace, name } }) {
    const key = `${namespace}/${name}`;
    const pods = this.world.kubernetes.podsOf(namespace, name).filter(({ metadata }) => !metadata.deletionTimestamp);
    if (pods.every(isReady)) this.startingSince.delete(key);
    else if (!this.startingSince.has(key)) this.startingSince.set(key, this.world.clock.now);
  }

  private followNet(namespace, service) {
    const key = `${namespace}/${service}`;
    const isUp = this.world
      .slicesOf(namespace, service)
      .some(
        ({ metadata, endpoints }) => metadata.labels['wakegate.dev/leads-to'] === 'proxies' && endpoints.length > 0,
      );
    if (!isUp) this.netSince.delete(key);
    else if (!this.netSince.has(key)) this.netSince.set(key, this.world.clock.now);
  }

  private checkRouting(namespace) {
    const { server } = this.world;
    for (const { metadata, spec } of server.list('services', namespace)) {
      const hasSelector = spec.selector || metadata.annotations?.['wakegate.dev/selector'];
      if (!hasSelector && !metadata.labels?.['wakegate.dev/front-of'])
        this.fail(`(6) ${metadata.name} has lost its selector`);
    }
    for (const { spec } of server.list('ingresses', namespace)) {
      const { name } = spec.defaultBackend.service;
      if (!server.get('services', namespace, name)) this.fail(`(6) a route names the missing Service ${name}`);
    }
  }
}
