import { Cluster } from '../../../src/kubernetes/controller/cluster/cluster.js';
import { Controller } from '../../../src/kubernetes/controller/controller.js';
import { Election } from '../../../src/kubernetes/controller/election.js';
import { Envoys, Prometheus } from '../../../src/kubernetes/controller/load/index.js';
import { Slices } from '../../../src/kubernetes/pods.js';
import { recordInformer } from '../../../src/kubernetes/record.js';
import { Certificates } from '../../../src/kubernetes/serving/certificates.js';
import { ProxyView } from '../../../src/kubernetes/serving/proxy-view.js';
import { Exchange } from '../../../src/proxy/exchange.js';
import { SessionTable } from '../../../src/proxy/route/session-table.js';
import { trafficSources } from '../../../src/settings/traffic-sources.js';
import { Journal } from '../../../src/status/index.js';
import { Ledger } from '../../../src/status/usage/ledger.js';
import { SimulatedClient } from './api-client.js';
import { Process } from './clock.js';

// The real controller and the real proxy's cluster logic, wired as in src/cli.

export const SETTLE_MS = 5000;
const PROXY_SERVICE = 'wakegate/proxy';
const PROMETHEUS = { url: 'http://prometheus', scrapeMs: 2000, match: {}, sources: trafficSources.parse('{}') };
const HEAD = { method: 'POST', target: '/', path: '/', host: '', headers: [], body: 'none' };
const ignore = () => {};

function connectionOf(world, process, mayWrite = undefined) {
  const error = ({ err }) => world.invariants.fail(`${process.name} logged an error: ${err?.stack}`);
  const log = { debug: ignore, info: ignore, warn: ignore, error };
  return { api: new SimulatedClient(world, process, mayWrite), log, signal: new AbortController().signal };
}

export class ControllerProcess extends Process {
  readonly role = 'controller';

  start(world) {
    const connection = connectionOf(world, this, () => this.election.isLeading);
    const { log, signal } = connection;
    this.ledger = new Ledger(Date.now());
    this.election = new Election(new SimulatedClient(world, this), 'wakegate', this.name, log);
    const cluster = new Cluster(connection, {
      namespace: 'wakegate',
      routeNamespaces: ['istio-system'],
      argoCdNamespace: 'argocd',
      namespaceDefaults: world.namespaceDefaults,
      promptsProbes: true,
      resizesPods: true,
      suspends: true,
      workloadKinds: world.workloadKinds,
    });
    this.controller = new Controller({
      cluster,
      election: this.election,
      unguardedApi: new SimulatedClient(world, this),
      checksPortRange: world.checksPortRange,
      envoys: new Envoys(
        { namespace: 'wakegate', scrapeTargets: [] },
        cluster.slices,
        cluster.recordsWithEnvoyKey,
        log,
      ),
      prometheus: new Prometheus(PROMETHEUS, cluster, log),
      journal: new Journal(log),
      ledger: this.ledger,
      log,
      proxyService: PROXY_SERVICE,
      bypassAfterMs: 5000,
      settleMs: SETTLE_MS,
      proxyMinReadyMs: 3000,
    });
    void this.controller.run(signal);
  }
}

export class ProxyProcess extends Process {
  readonly role = 'proxy';
  isCutOff = false;
  private readonly ports = new Map();
  private readonly sessions = new SessionTable();

  start(world) {
    const connection = connectionOf(world, this);
    const openOwnPort = async ({ port }, destination) => {
      this.ports.set(port, destination);
      return { close: () => this.ports.delete(port), destroy: ignore };
    };
    const context = {
      api: connection.api,
      journal: new Journal(connection.log),
      metrics: { onWake: ignore, onAwake: ignore, forget: ignore },
      proxy: { openOwnPort, sessions: this.sessions, setSharedRoutes: ignore, spreadConnections: ignore },
      certificates: new Certificates(connection, []),
      slices: new Slices(connection, undefined, 'wakegate'),
      ownAddresses: [this.ip],
    };
    this.view = new ProxyView(context, recordInformer(connection, 'wakegate'), PROXY_SERVICE, connection.log);
    void this.view.start();
  }

  /** Takes a request through the real exchange, gate and meter. Calls `onEnd` with its status and how long it was held. */
  receive(port, { takesMs, patienceMs }, onEnd) {
    const destination = this.ports.get(port);
    if (!destination) return onEnd('refused', 0);
    const { app } = destination;
    const close = () => {
      clearTimeout(patience);
      queueMicrotask(() => exchange.close());
    };
    const client = {
      peer: { address: '192.0.2.7', trusted: { has: () => true } },
      status: 0,
      takesMs,
      sendHead: ({ status }) => Object.assign(client, { status }),
      sendOwn: ({ status }) => close(Object.assign(client, { status })),
      end: close,
    };
    const patience = patienceMs && setTimeout(close, patienceMs);
    const route = { app, port: destination.port, gate: app.gate(destination.port), rule: app.meter.rule('', '') };
    const exchange = new Exchange(HEAD, route, client, this.sessions, ({ status, heldMs }) => onEnd(status, heldMs));
    exchange.start();
  }
}
