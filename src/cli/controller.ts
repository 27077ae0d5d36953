import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { openExternalMetrics } from '../admin/external-metrics.js';
import { openGrpcPort } from '../admin/grpc-port.js';
import { kedaScaler } from '../admin/keda-scaler.js';
import { addControllerMetrics, addScalingMetrics, addWakePhaseMetrics, createRegistry } from '../admin/metrics.js';
import { openAdminPort } from '../admin/server.js';
import { ApiClient } from '../kubernetes/api/client.js';
import { loadCredentials } from '../kubernetes/api/credentials.js';
import { watchAggregatorTrust } from '../kubernetes/controller/aggregator-trust.js';
import { Answers } from '../kubernetes/controller/answers.js';
import { Cluster } from '../kubernetes/controller/cluster/cluster.js';
import { Controller } from '../kubernetes/controller/controller.js';
import { Election } from '../kubernetes/controller/election.js';
import { ENVOY_PATH, Envoys, Prometheus } from '../kubernetes/controller/load/index.js';
import { StoredUsage } from '../kubernetes/controller/stored-usage.js';
import { Certificate } from '../proxy/index.js';
import { Journal } from '../status/index.js';
import { UserError } from '../support/errors.js';
import { createLog } from '../support/log.js';
import type { ControllerOptions } from './cluster-options.js';
import { outliveFaults, stopSignal } from './lifecycle.js';
import { collectAfterExodus, tuneRuntime } from './runtime.js';
import { scopeOf } from './scope.js';

export async function controller(options: ControllerOptions): Promise<void> {
  if (options.envoySinkToken && !options.scalerListen) throw new UserError('--envoy-sink-token needs --scaler-listen');
  tuneRuntime();
  const log = createLog(options);
  const stopped = stopSignal(log);
  const stopping = new AbortController();
  const scope = {
    ...scopeOf(options),
    routeNamespaces: options.routeNamespaces,
    namespaceDefaults: options.namespaceDefaults,
    workloadKinds: options.workloadKinds,
    argoCdNamespace: options.argoCdNamespace,
    yieldsReplicas: options.yieldReplicas,
    setsDeletionCost: options.podDeletionCost,
    promptsProbes: options.promptProbes,
    resizesPods: options.standby,
    suspends: options.suspend,
  };
  const credentials = await loadCredentials();
  // The Lease has connections of its own, so that no amount of other work can delay it.
  const election = new Election(new ApiClient(credentials), scope.namespace, `${hostname()}_${randomUUID()}`, log);
  const api = new ApiClient(credentials, () => election.isLeading);
  const journal = new Journal(log);
  const connection = { api, log, signal: stopping.signal };
  const cluster = new Cluster(connection, scope);
  const envoyOptions = {
    namespace: scope.namespace,
    scrapeTargets: options.envoyScrape,
    sinkToken: options.envoySinkToken,
    adminToken: options.adminToken?.[0],
  };
  const envoys = new Envoys(envoyOptions, cluster.slices, cluster.recordsWithEnvoyKey, log);
  const prometheusOptions = {
    url: options.prometheusUrl,
    token: options.prometheusToken,
    tenant: options.prometheusTenant,
    scrapeMs: options.prometheusScrapeInterval,
    match: options.prometheusMatch,
    sources: options.trafficSources,
  };
  const usage = new StoredUsage(connection, scope.namespace, () => election.isLeading);
  const control = new Controller({
    cluster,
    envoys,
    prometheus: new Prometheus(prometheusOptions, cluster, log),
    election,
    unguardedApi: new ApiClient(credentials),
    journal,
    ledger: usage.keeper.ledger,
    log,
    proxyService: `${scope.namespace}/${options.proxyService}`,
    adminToken: options.adminToken?.[0],
    bypassAfterMs: options.bypassAfter,
    settleMs: options.settle,
    proxyMinReadyMs: options.proxyMinReady,
    rebalances: options.rebalance,
    checksPortRange: options.checkPortRange,
  });

  const registry = createRegistry();
  const statuses = control.scaling.statuses.bind(control.scaling);
  const statusOf = control.scaling.statusOf.bind(control.scaling);
  addScalingMetrics(registry, statuses);
  addWakePhaseMetrics(registry, journal);
  addControllerMetrics(registry, control);
  await openAdminPort(options.admin, {
    registry,
    access: () => ({ tokens: options.adminToken ?? [], hosts: options.adminHosts }),
    statuses,
    statusOf,
    recentStatuses: () => control.scaling.recentStatuses(),
    exclusions: () => cluster.environments.exclusions(),
    withClients: (apps) => control.scaling.withClients(apps),
    report: (query) => usage.keeper.report(query),
    isReady: () => control.isReady,
    isStarting: () => !control.isReady,
    events: () => journal.events,
    routes: new Map([[ENVOY_PATH, () => envoys.sink?.snapshots() ?? []]]),
  });
  new Answers(cluster, control, usage);
  const scaler = kedaScaler(
    (app) => (control.isReady ? control.scaling.demandOf(app) : Promise.reject(new Error('starting'))),
    journal,
  );
  const grpcPort =
    options.scalerListen && (await openGrpcPort(options.scalerListen, envoys.sink ? [scaler, envoys.sink] : [scaler]));
  if (options.externalMetricsListen) {
    const { pem } = new Certificate({ cert: options.externalMetricsCert ?? '', key: options.externalMetricsKey ?? '' });
    const port = await openExternalMetrics(
      options.externalMetricsListen,
      pem,
      statusOf,
      async (app) => !control.isReady || ((await control.scaling.demandOf(app))?.isActive ?? true),
    );
    watchAggregatorTrust(connection, port.trust);
  }
  outliveFaults(log);
  collectAfterExodus(() => cluster.services.size);

  const running = usage.start().then(() => control.run(stopping.signal));
  await Promise.race([running, stopped]);
  if (usage.keeper.ledger.hasNews) await usage.save();
  stopping.abort();
  if (control.isReady) await running;
  await grpcPort?.close();
  log.info('stopped');
}
