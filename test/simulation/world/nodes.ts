import { APP_NODE } from './kubernetes.js';

// Nodes, and what Kubernetes does when one is lost or drained. Each proxy shares a node with one controller, and with no app
// unless that app prefers it. Their replacements get a new node.

/** Kubernetes' own defaults. Wakegate's pods tolerate a lost node for no time at all. */
export const NOT_READY_MS = 50_000;
const EVICTION_MS = 300_000;
const SHUTDOWN_DELAY_MS = 10_000;
const DRAIN_TIMEOUT_MS = 135_000;

export class Nodes {
  /** By the index of the proxy and the controller that it has. */
  readonly names = [];
  /** By name: `lost`, or `no-api` for one that only cannot reach the API server. */
  readonly faults = new Map();
  /** The proxies that have been replaced, and may still run. */
  readonly formerProxies = [];
  private readonly proxyPods = [];
  private serial = 0;

  constructor(private readonly world) {
    world.kubernetes.isUnreachable = (name) => this.faults.has(name);
  }

  start() {
    this.setReady(APP_NODE, true);
    for (const index of [0, 1]) this.add(index);
  }

  proxyPodOf = (index) => this.world.server.get('pods', 'wakegate', this.proxyPods[index]);
  isLost = (name) => this.faults.get(name) === 'lost';

  /** Until `mend`. A node that is powered off is lost, and its processes are killed. */
  break(name, fault) {
    const { clock } = this.world;
    this.world.note(`${name}: ${fault}`);
    this.faults.set(name, fault);
    const whileBroken = (ms, action) => clock.after(ms, () => this.faults.has(name) && action(), null);
    whileBroken(NOT_READY_MS, () => this.markNotReady(name));
    whileBroken(NOT_READY_MS + EVICTION_MS, () => this.evict(name));
  }

  mend(name) {
    const { world } = this;
    const index = this.names.indexOf(name);
    world.note(`${name} is back`);
    this.faults.delete(name);
    this.setReady(name, true);
    for (const proxy of this.formerProxies.filter(({ node }) => node === name)) world.kill(proxy);
    if (world.proxies[index]?.isDead) world.startProxy(index);
    if (world.controllers[index]?.isDead) world.startController(index);
  }

  drain(name) {
    const { clock, server } = this.world;
    const index = this.names.indexOf(name);
    const [proxy, { metadata }] = [this.world.proxies[index], this.proxyPodOf(index)];
    this.world.note(`${name} is drained`);
    server.patch('nodes', undefined, name, { spec: { unschedulable: true } });
    this.evict(name);
    this.replace(index);
    // As src/cli/proxy.ts does.
    proxy.view.isReady = false;
    const [leftAt, own] = [clock.now, (slice) => slice.endpoints.some(({ addresses }) => addresses[0] === proxy.ip)];
    let namedAt = leftAt;
    const look = () => {
      if (server.list('endpointslices').some((slice) => slice.metadata.namespace !== 'wakegate' && own(slice)))
        namedAt = clock.now;
      const isBusy =
        clock.now - namedAt < SHUTDOWN_DELAY_MS || proxy.view.apps().some(({ meter }) => meter.inFlight > 0);
      if (isBusy && clock.now - leftAt < DRAIN_TIMEOUT_MS) return clock.after(1000, look, null);
      this.world.kill(proxy);
      server.remove('pods', 'wakegate', metadata.name);
    };
    look();
  }

  private add(index) {
    const name = `node-${this.serial}`;
    this.names[index] = name;
    this.proxyPods[index] = `proxy-${this.serial++}`;
    this.setReady(name, true);
    const annotations = { bootMs: 100, stopMs: DRAIN_TIMEOUT_MS + 2000, prefers: name };
    this.world.kubernetes.addPod('wakegate', this.proxyPods[index], { labels: { app: 'proxy' }, annotations });
    this.world.startProxy(index);
    this.world.startController(index);
  }

  private replace(index) {
    const { proxies, kubernetes } = this.world;
    kubernetes.stopPod(this.proxyPodOf(index));
    this.formerProxies.push(proxies[index]);
    delete proxies[index];
    this.add(index);
  }

  private markNotReady(name) {
    this.setReady(name, false);
    for (const { metadata } of this.podsOn(name))
      this.world.server.patch('pods', metadata.namespace, metadata.name, { status: { isReady: false } });
    if (this.names.includes(name)) this.replace(this.names.indexOf(name));
  }

  private evict(name) {
    for (const pod of this.podsOn(name))
      if (pod.metadata.namespace !== 'wakegate' && !pod.metadata.deletionTimestamp) this.world.kubernetes.stopPod(pod);
  }

  private podsOn = (name) => this.world.server.list('pods').filter(({ spec }) => spec.nodeName === name);

  private setReady(name, isReady) {
    const conditions = [{ type: 'Ready', status: isReady ? 'True' : 'Unknown' }];
    this.world.server.patch('nodes', undefined, name, { metadata: { name }, status: { conditions } });
  }
}
