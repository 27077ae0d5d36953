import { createRegistry, TrafficMetrics } from '../admin/metrics.js';
import { openAdminPort } from '../admin/server.js';
import { ApiClient } from '../kubernetes/api/client.js';
import { loadCredentials } from '../kubernetes/api/credentials.js';
import { LOAD_PATH } from '../kubernetes/load-report.js';
import { Slices } from '../kubernetes/pods.js';
import { recordInformer } from '../kubernetes/record.js';
import { awaitPolicy } from '../kubernetes/serving/await-policy.js';
import { Certificates } from '../kubernetes/serving/certificates.js';
import { CREDITS_PATH } from '../kubernetes/serving/credit-peers.js';
import { awaitDeparture, ownAddresses } from '../kubernetes/serving/departure.js';
import { ProxyView } from '../kubernetes/serving/proxy-view.js';
import { SESSIONS_PATH } from '../kubernetes/serving/session-sharing.js';
import { ProxyServer } from '../proxy/index.js';
import { Journal } from '../status/index.js';
import { createLog } from '../support/log.js';
import { formatDuration, plural } from '../support/text.js';
import type { ProxyOptions } from './cluster-options.js';
import { outliveFaults, stopSignal } from './lifecycle.js';
import { collectAfterExodus, tuneRuntime } from './runtime.js';
import { scopeOf } from './scope.js';
import { tracingIfAsked } from './tracing.js';

/** Of the time for draining, how much may go to waiting for the slices. Requests drain meanwhile too. */
const LINGERING_SHARE = 0.9;

export async function proxy(options: ProxyOptions): Promise<void> {
  tuneRuntime();
  const log = createLog(options);
  const stopped = stopSignal(log);
  const { namespace, watchNamespaces } = scopeOf(options);
  const api = new ApiClient(await loadCredentials());
  // The watches run to the very end: held requests still need to hear of their pods.
  const connection = { api, log, signal: new AbortController().signal };
  const registry = createRegistry();
  const journal = new Journal(log);
  const metrics = new TrafficMetrics(registry, () => view.apps());
  const server = new ProxyServer({ log, onRequestEnded: metrics.onRequestEnded });
  const tracing = await tracingIfAsked(log, journal);
  server.tracer = tracing?.tracer;
  server.hasAccessLog = options.accessLog;
  server.trusted.set(options.trustedProxies);
  server.setMemoryBudget(options.memoryBudget);
  const context = {
    api,
    journal,
    metrics,
    adminToken: options.adminToken?.[0],
    withholdsClientAddresses: !options.showClientAddresses,
    ownAddresses: ownAddresses(),
    proxy: server,
    certificates: new Certificates(connection, options.secretNamespaces),
    slices: new Slices(connection, watchNamespaces, namespace),
  };
  const view: ProxyView = new ProxyView(
    context,
    recordInformer(connection, namespace),
    `${namespace}/${options.proxyService}`,
    log,
  );

  await server.openSharedPort(options.listen);
  await server.openSharedPort(options.tlsListen);
  await openAdminPort(options.admin, {
    registry,
    access: () => ({ tokens: options.adminToken ?? [], hosts: options.adminHosts, proxyService: options.proxyService }),
    isReady: () => view.isReady,
    statuses: () => view.statuses(),
    events: () => journal.events,
    routes: new Map<string, (query: URLSearchParams) => unknown>([
      [LOAD_PATH, (query) => view.report(query)],
      [CREDITS_PATH, (query) => view.credits(query)],
      [SESSIONS_PATH, (query) => view.sharing.newsFor(query)],
    ]),
  });
  outliveFaults(log);
  collectAfterExodus(() => view.size);
  if (options.awaitNetworkPolicy && (await Promise.race([awaitPolicy(api, namespace, log), stopped]))) return;
  if (await Promise.race([view.start(), stopped])) return;
  log.info(`serving ${plural(view.apps().length, 'app')}`);

  const signal = await stopped;
  view.isReady = false;
  server.isLeaving = true;
  log.info(`${signal}: accepting for another ${formatDuration(options.shutdownDelay)}, until traffic has moved away`);
  const { shutdownDelay, drainTimeout } = options;
  const endAt = performance.now() + shutdownDelay + drainTimeout;
  await awaitDeparture(context.slices, shutdownDelay, shutdownDelay + drainTimeout * LINGERING_SHARE);
  await server.stopAccepting();
  const isDrained = await server.whenIdle(endAt - performance.now());
  if (!isDrained) log.warn(`cutting ${plural(server.openRequests, 'request')} still open at drain-timeout`);
  server.destroy();
  await tracing?.close();
  log.info('stopped');
}
