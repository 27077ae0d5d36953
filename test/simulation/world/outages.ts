import { Reader } from './data-plane.js';
import { Kubernetes } from './kubernetes.js';

// When a request may fail: while a plain Service is down too, and in the windows that docs/concepts/failures.md states.

/** The longest that kube-proxy or the ingress lags. */
export const DATA_PLANE_MS = 1500;
const DEAD_PROXY_MS = 3000;
const LOST_NODE_MS = 5000;
const ALL_PROXIES_MS = 8000;
/** A bypass ends when a proxy has been healthy for twice `--bypass-after`, and a poll has shown that. */
const BYPASS_END_MS = 12_000;
const EDIT_MS = 1000;
/** Longer than any start in the simulation, by which the two clusters' rollouts can differ. */
const START_MS = 15_000;

const covers = ({ from, to }, at) => from <= at && at <= to;

export class Outages {
  /** Each stays open for longer while the controllers cannot work. */
  private readonly windows = [];
  private delayedUntil = 0;
  private readonly plainOutages = [];

  constructor(
    private readonly world,
    namespace,
  ) {
    const { plain, clock } = world;
    new Kubernetes(plain, clock, world.lags).reconcile(namespace);
    const reader = new Reader(plain, clock, namespace, () => 0);
    plain.listeners.add(({ plural }) => {
      if (plural !== 'services' && plural !== 'endpointslices') return;
      for (const { metadata } of plain.list('services', namespace)) {
        const open = this.plainOutages.find(({ app, to }) => app === metadata.name && to === Infinity);
        const isDown = reader.endpointsOf(metadata.name).length === 0;
        if (isDown && !open) this.plainOutages.push({ app: metadata.name, from: clock.now, to: Infinity });
        if (!isDown && open) open.to = clock.now + START_MS;
      }
    });
  }

  onProxyDeath(proxy) {
    this.open(DEAD_PROXY_MS, (result) => result.ip === proxy.ip);
  }

  /** The election that may follow does not lengthen this. */
  onNodeLoss(proxy, electionMs) {
    this.open(LOST_NODE_MS, (result) => result.ip === proxy.ip);
    const window = this.windows.pop();
    this.onControllerDelay(electionMs);
    this.windows.push(window);
  }

  /** No proxy is healthy from now on, for this long. */
  onProxyOutage(ms) {
    this.open(ALL_PROXIES_MS, () => true);
    this.open(ms + BYPASS_END_MS, (result) => !result.wasRunning);
  }

  /** The endpoints that Wakegate writes follow a change of ports only through a controller. */
  onPortChange(app) {
    this.open(EDIT_MS, (result) => result.app === app);
  }

  /** Without a controller, or with one whose calls are late, nobody updates the endpoints for this long. */
  onControllerDelay(ms) {
    const { now } = this.world.clock;
    this.delayedUntil = Math.max(this.delayedUntil, now + ms);
    for (const one of this.windows.filter(({ to }) => to > now))
      one.to = Math.max(one.to, this.delayedUntil + one.ms + DATA_PLANE_MS);
  }

  excuses(result) {
    const isLostInside = result.status === undefined && result.proxy?.isDead;
    return (
      isLostInside ||
      this.windows.some((one) => covers(one, result.at) && one.appliesTo(result)) ||
      this.plainOutages.some((one) => one.app === result.app && covers(one, result.at))
    );
  }

  private open(ms, appliesTo) {
    const { now } = this.world.clock;
    this.windows.push({ ms, appliesTo, from: now, to: Math.max(now, this.delayedUntil) + ms + DATA_PLANE_MS });
  }
}
