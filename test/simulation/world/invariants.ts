import { z } from 'zod';
import { isSameJson, parseJson } from '../../../src/support/json.js';
import { isReady, isSuspended } from './kubernetes.js';
import { SETTLE_MS } from './processes.js';

/** For this long, a controller whose watch and call are late may still act on a pod that has gone. */
const LONGEST_LAG_MS = 10_000;

const isMarked = ({ metadata }) => metadata.labels?.['wakegate.dev/standby'] === 'true';

/** Whether a write only removes some of the proxies from a slice, and not all. */
function isPruning({ plural, before, object }) {
  if (plural !== 'endpointslices' || before?.metadata.labels['wakegate.dev/leads-to'] !== 'proxies') return false;
  const kept = before.endpoints.filter((one) => object.endpoints.some((other) => isSameJson(one, other)));
  const rest = (slice) => ({ ...slice, endpoints: kept, metadata: { ...slice.metadata, resourceVersion: '' } });
  return kept.length > 0 && kept.length === object.endpoints.length && isSameJson(rest(before), rest(object));
}

/** What must hold after every event, numbered as on the architecture page. Each is judged from the API server's objects, and not from what Wakegate believes. */
export class Invariants {
  violation = undefined;
  /** By `namespace/name` of a Deployment: the count that its owner last gave it. */
  readonly ownerCounts = new Map();
  /** The Deployments that their owners have scaled to 0, and that no request has woken since. */
  readonly stoppedByOwner = new Set();
  /** The requests that are on a pod now. */
  readonly attempts = new Set();
  /** By a Deployment's name: the `max-concurrency` that must hold, and the size of the group that it is in. */
  readonly caps = new Map();
  readonly groups = new Map();
  /** By a pod's uid. */
  private readonly forwardedAt = new Map();
  private readonly zeroWrittenAt = new Map();
  /** When a Deployment's pod was last seen with the standby label. */
  private readonly markedAt = new Map();
  private readonly stopped = new Set();
  /** By a worker's key: who has last stored a drain mark and not cancelled it, and its owner's last write of 0. */
  private readonly announced = new Map();
  private readonly ownerZeros = new Map();
  /** By a pod's uid: until when a Job is connected straight to it. */
  private readonly connectedUntil = new Map();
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

  onAttempt(attempt) {
    this.attempts.add(attempt);
    const [name, cap] =
      [...this.caps].find(([one]) => this.world.podsOf(one).some(({ metadata }) => metadata.uid === attempt.pod)) ?? [];
    if (name && [...this.attempts].filter(({ pod, proxy }) => pod === attempt.pod && !proxy.isDead).length > cap)
      this.fail(`(13) a pod of ${name} has more than ${cap} requests`);
  }

  onDirectConnection({ metadata }, ms) {
    this.connectedUntil.set(metadata.uid, this.world.clock.now + ms);
  }

  private onChange(change) {
    const { plural, by, before, object } = change;
    const { namespace, name } = object.metadata;
    const isScale =
      ['deployments', 'rollouts', 'modelservers'].includes(plural) && before?.spec.replicas !== object.spec.replicas;
    const holder = this.world.server.get('leases', 'wakegate', 'wakegate-controller')?.spec.holderIdentity;
    const isSwitch =
      ['cronjobs', 'clusters', 'sandboxes', 'postgresqls'].includes(plural) &&
      before &&
      isSuspended(before) !== isSuspended(object);
    if (isSwitch && by.role) this.onSwitch(change);
    if (by.role === 'proxy' && !(isScale && before.spec.replicas === 0) && !(isSwitch && isSuspended(before)))
      this.fail(`(5) ${by.name} wrote to ${name}`);
    if (by.role === 'controller' && by.name !== holder && !isPruning(change))
      this.fail(`(5) ${by.name} wrote to ${name} without the Lease`);
    if (plural === 'configmaps' && by.role && change.type !== 'DELETED') this.followDrain(change);
    // The Deployment that an operator has made only follows its resource, so its count is no choice of the owner's.
    const isMade = object.metadata.ownerReferences?.[0]?.kind === 'ModelServer' && !by.role;
    if (isScale && !isMade) this.onScale(change);
    else if (plural === 'deployments' && by === 'owner') this.noteOwnerCount(object);
    const manager = object.metadata.labels?.['endpointslice.kubernetes.io/managed-by'];
    if (
      by.role &&
      manager === 'staff' &&
      !isSameJson(before.endpoints, change.type === 'DELETED' ? [] : object.endpoints)
    )
      this.fail(`(6) ${by.name} has removed the endpoints of the hand-written slice ${name}`);
    if (plural === 'deployments') this.followStart(object);
    const { deployment } = object.metadata.labels ?? {};
    if (plural === 'pods' && deployment) this.followStart({ metadata: { namespace, name: deployment } });
    if (plural === 'pods') this.onPod(change);
    if (plural === 'pods') this.checkSize(object);
    if (plural === 'endpointslices') this.followNet(namespace, object.metadata.labels['kubernetes.io/service-name']);
    if (plural === 'services' || plural === 'ingresses') this.checkRouting(namespace);
  }

  private onSwitch({ before, object }) {
    const hasMark = ({ metadata }) => metadata.annotations?.['wakegate.dev/suspended'] !== undefined;
    if (isSuspended(before) && !hasMark(before))
      this.fail(`(8) ${object.metadata.name} was resumed, though its owner had suspended it`);
    if (isSuspended(object) !== hasMark(object))
      this.fail(`(8) ${object.metadata.name} does not say who has suspended it`);
    const { namespace, name } = object.metadata;
    if (isSuspended(object)) this.onSleep(object, this.world.servicesOf(namespace, name));
    else
      for (const { metadata } of this.world.kubernetes.podsOf(namespace, name)) this.zeroWrittenAt.delete(metadata.uid);
  }

  private followDrain({ by, object }) {
    const [, namespace, worker] = /^app\.([^.]+)\.deployment\.(.+)$/.exec(object.metadata.name) ?? [];
    const { drain } = (worker && parseJson(z.any(), object.data?.sleep)) || {};
    const key = `${namespace}/${worker}`;
    if (drain?.isCancelled) this.announced.delete(key);
    else if (drain) this.announced.set(key, { by: by.name, generation: drain.generation });
  }

  /** A leader was lost between announcing a worker's sleep and writing it, and the owner's 0 looks just as its own would. */
  private isZeroAmbiguous(key, replicas) {
    const [announced, zero] = [this.announced.get(key), this.ownerZeros.get(key)];
    const holder = this.world.server.get('leases', 'wakegate', 'wakegate-controller')?.spec.holderIdentity;
    return zero?.replicas === replicas && announced?.generation === zero.generation && announced.by !== holder;
  }

  private onScale({ by, before, object }) {
    const { namespace, name } = object.metadata;
    const { replicas } = object.spec;
    const key = `${namespace}/${name}`;
    const services = this.world.servicesOf(namespace, name);
    if (replicas > 0)
      for (const { metadata } of this.world.kubernetes.podsOf(namespace, name)) this.zeroWrittenAt.delete(metadata.uid);
    const wasStopped = this.stoppedByOwner.delete(key);
    if (!by.role) {
      if (replicas === 0 && before) this.stoppedByOwner.add(key);
      this.ownerZeros.set(
        key,
        replicas === 0 ? { replicas: before?.spec.replicas, generation: before?.metadata.generation } : undefined,
      );
      // At zero a Service's workload is only asleep, since a request must be able to wake it.
      if (replicas > 0 || (before && services.length === 0)) this.ownerCounts.set(key, replicas);
      return;
    }
    if (replicas === 0) return this.onSleep(object, services);
    if (before.spec.replicas === 0) this.onWake(object, by);
    const occupants = [...this.groups.keys()].filter(
      (one) => this.world.replicas(one) + this.world.podsOf(one).length > 0,
    );
    if (before.spec.replicas === 0 && occupants.length > this.groups.get(name))
      this.fail(`(14) ${by.name} has woken ${name}, so that ${occupants} run at once`);
    // With late watches, a controller cannot know yet that the selector has changed.
    const isUnused = services.length === 0 && !this.world.hasApiFaults && /^(blue|green)$/.test(name);
    if (wasStopped && by.role === 'controller' && isUnused)
      this.fail(`(4) ${by.name} has scaled ${name} up, which its owner had stopped and no Service selects`);
    const setsCount = ({ metadata }) =>
      Object.keys(metadata.annotations ?? {}).some((one) => /schedule|replicas|target/.test(one));
    if (this.isZeroAmbiguous(key, replicas)) this.ownerCounts.set(key, replicas);
    const owners = this.ownerCounts.get(key) ?? 1;
    // A standby has one pod, and one that cannot grow back gets another beside it.
    const pods = this.world.kubernetes.podsOf(namespace, name);
    const hasStandby = services.some(({ metadata }) => metadata.annotations?.['wakegate.dev/sleep-by'] === 'shrink');
    const mayBeReplacing = pods.some(isMarked) || this.world.clock.now - this.markedAt.get(key) < LONGEST_LAG_MS;
    const isForStandby = (hasStandby && replicas === 1) || (replicas === owners + 1 && mayBeReplacing);
    if (isForStandby && replicas === 1 && before.spec.replicas > 1 && owners > 1)
      this.checkAgreement(namespace, name, services);
    const stranded = pods.filter(({ spec }) => this.world.nodes.faults.has(spec.nodeName)).length;
    const isForStranded = stranded > 0 && replicas === stranded + 1;
    if (replicas !== owners && !isForStandby && !(isForStranded && replicas > owners) && !services.some(setsCount))
      this.fail(`(4) ${by.name} scaled ${name} to ${replicas}, and its owner chose ${owners}`);
  }

  /** A sync that leaves the count as it is also says whose it is. */
  private noteOwnerCount({ metadata: { namespace, name } }) {
    const { replicas } = this.world.plain.get('deployments', namespace, name)?.spec ?? {};
    const isApplied = this.world.applications.some((one) => one.has('deployments', name));
    if (isApplied && replicas > 0) this.ownerCounts.set(`${namespace}/${name}`, replicas);
  }

  private onWake({ metadata: { namespace, name, deletionTimestamp }, spec }, by) {
    if (deletionTimestamp && by.role === 'controller') this.fail(`(10) ${name} was woken while it was being deleted`);
    const hasClaim = spec.template?.spec?.volumes?.some((volume) => volume.persistentVolumeClaim);
    const old = this.world.kubernetes.podsOf(namespace, name).find(({ metadata }) => metadata.deletionTimestamp);
    if (hasClaim && old) this.fail(`(9) ${by.name} has woken ${name} while ${old.metadata.name} still has its volume`);
  }

  private onSleep({ metadata: { namespace, name } }, selecting) {
    // An operator's resource may have made a Deployment of its name.
    const { spec = {}, status = {} } = this.world.server.get('deployments', namespace, name) ?? {};
    const { clock, kubernetes } = this.world;
    const services = selecting.filter(({ metadata }) => this.isPublished(metadata, name));
    if (kubernetes.podsOf(namespace, name).some(({ metadata }) => this.connectedUntil.get(metadata.uid) > clock.now))
      this.fail(`(9) ${name} was stopped while a Job was connected to it`);
    for (const { metadata } of services) {
      if (!(clock.now - this.netSince.get(`${namespace}/${metadata.name}`) >= SETTLE_MS))
        this.fail(`(2) ${name} was stopped with no settled safety net`);
    }
    this.checkAgreement(namespace, name, services);
    if (status.updatedReplicas < status.replicas) this.fail(`(2) ${name} was stopped in the middle of a rollout`);
    // In a group, a start that fails or that nobody waits for gives way.
    if (
      !this.groups.has(name) &&
      clock.now - this.startingSince.get(`${namespace}/${name}`) < spec.progressDeadlineSeconds * 1000
    )
      this.fail(`(3) ${name} was stopped while a pod was starting`);
    for (const { metadata } of kubernetes.podsOf(namespace, name))
      if (!metadata.deletionTimestamp) this.zeroWrittenAt.set(metadata.uid, clock.now);
  }

  /** A controller learns of an owner's change a moment after it is made. */
  private isPublished({ namespace, name }, workload) {
    const isNews = this.world.clock.now - this.world.editedAt.get(`services/${name}`) < LONGEST_LAG_MS;
    const { app } = this.world.server.get('configmaps', 'wakegate', `app.${namespace}.${name}`)?.data ?? {};
    return app ? JSON.parse(app).workload?.name === workload || !isNews : false;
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
    const { uid, deletionTimestamp } = metadata;
    const writtenAt = this.zeroWrittenAt.get(uid);
    if (!deletionTimestamp || before?.metadata.deletionTimestamp || writtenAt === undefined) return;
    this.stopped.add(uid);
    if (this.forwardedAt.get(uid) > writtenAt) this.fail(`(1) ${uid} got a request after the write that stopped it`);
  }

  /** A pod that is shrunk can be found, and says what it was. */
  private checkSize(pod) {
    if (isMarked(pod))
      this.markedAt.set(`${pod.metadata.namespace}/${pod.metadata.labels.deployment}`, this.world.clock.now);
    const isShrunk = pod.metadata.ownerReferences && pod.spec.containers?.[0]?.resources?.requests.cpu === '10m';
    if (isShrunk && !(isMarked(pod) && pod.metadata.annotations['wakegate.dev/original-requests'].includes('500m')))
      this.fail(`(7) ${pod.metadata.name} is shrunk, and has no record of its requests`);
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
      const { selector } = this.world.plain.get('services', namespace, metadata.name)?.spec ?? {};
      // Earlier releases kept it in this annotation.
      const kept = spec.selector ?? JSON.parse(metadata.annotations?.['wakegate.dev/selector'] ?? '{}').selector;
      if (selector && !kept?.app) this.fail(`(6) ${metadata.name} has lost its selector`);
    }
    for (const { spec } of server.list('ingresses', namespace)) {
      const { name } = spec.defaultBackend.service;
      if (!server.get('services', namespace, name)) this.fail(`(6) a route names the missing Service ${name}`);
    }
  }
}
