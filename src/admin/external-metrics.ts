import type { IncomingMessage } from 'node:http';
import { createServer } from 'node:https';
import { TLSSocket } from 'node:tls';
import type { Pem } from '../proxy/index.js';
import type { AppStatus } from '../status/index.js';
import { type Address, listen } from '../support/address.js';
import type { AggregatorTrust } from '../support/aggregator-trust.js';

type StatusOf = (id: Pick<AppStatus, 'namespace' | 'name'>) => AppStatus | undefined;

export interface ExternalMetricsPort {
  /** Until this is called, and with undefined, nobody is let in. */
  trust(trust: AggregatorTrust | undefined): void;
}

/** As KEDA is told. */
type IsActive = (app: AppStatus) => Promise<boolean>;

const API_VERSION = 'external.metrics.k8s.io/v1beta1';
const METRIC_PATH = /^\/apis\/external\.metrics\.k8s\.io\/v1beta1\/namespaces\/([^/]+)\/([^/]+)$/;
const SELECTOR = /^(?:app|service)(?:==?([\w.-]+)| in \(([\w.-]+)\))$/;
const METRICS = new Map<string, (app: AppStatus) => number>([
  ['wakegate_request_rate', (app) => app.requestRate],
  ['wakegate_concurrency', (app) => app.concurrency],
]);

/** Serves the HPA's external metrics. The API server has checked who asks by the time it passes a request on. */
export async function openExternalMetrics(
  address: Address,
  { cert, key }: Pem,
  statusOf: StatusOf,
  isActive: IsActive,
): Promise<ExternalMetricsPort> {
  let trusted: AggregatorTrust | undefined;
  const server = createServer(
    { cert, key, ca: [], requestCert: true, rejectUnauthorized: false },
    async (request, response) => {
      const [code, body] = isAggregator(request, trusted)
        ? await responseTo(request, statusOf, isActive)
        : failure(401, 'only the API server may ask');
      // A connection keeps the verdict of its handshake, so one that was refused must make a new one.
      response.writeHead(code, { 'Content-Type': 'application/json', ...(code === 401 && { Connection: 'close' }) });
      response.end(JSON.stringify(body));
    },
  );
  await listen(server, address);
  return {
    trust(trust): void {
      if (trust) server.setSecureContext({ cert, key, ca: trust.ca });
      trusted = trust;
      server.closeAllConnections();
    },
  };
}

function isAggregator({ socket }: IncomingMessage, trusted: AggregatorTrust | undefined): boolean {
  if (!trusted || !(socket instanceof TLSSocket) || !socket.authorized) return false;
  const name = socket.getPeerCertificate().subject?.CN;
  return typeof name === 'string' && (trusted.names.length === 0 || trusted.names.includes(name));
}

async function responseTo(
  { method, url = '' }: IncomingMessage,
  statusOf: StatusOf,
  isActive: IsActive,
): Promise<[number, object]> {
  const [path = '', query] = url.split('?', 2);
  if (method !== 'GET') return failure(405, 'metrics can only be read');
  if (path === `/apis/${API_VERSION}`) {
    const resources = [...METRICS.keys()].map((name) => ({
      name,
      singularName: '',
      namespaced: true,
      kind: 'ExternalMetricValueList',
      verbs: ['get'],
    }));
    return [200, { kind: 'APIResourceList', apiVersion: 'v1', groupVersion: API_VERSION, resources }];
  }
  const [, namespace, metricName = ''] = METRIC_PATH.exec(path) ?? [];
  const read = METRICS.get(metricName);
  if (!read) return failure(404, `the metrics are ${[...METRICS.keys()].join(' and ')}`);
  const [, equal, name = equal] = SELECTOR.exec(new URLSearchParams(query).get('labelSelector') ?? '') ?? [];
  if (name === undefined) return failure(400, "the metric's selector must name one app, as app=NAME");
  const app = statusOf({ namespace: namespace ?? '', name: name ?? '' });
  if (!app) return failure(404, `Wakegate has no app ${name} in this namespace`);
  const mayStop = !(await isActive(app).catch(() => true));
  const item = {
    metricName,
    metricLabels: { app: name },
    timestamp: new Date().toISOString(),
    // At 0, an HPA with `minReplicas: 0` stops the last pod without the handshake.
    value: `${mayStop ? 0 : Math.max(Math.sign(app.replicas.desired), Math.ceil(read(app) * 1000))}m`,
  };
  return [200, { kind: 'ExternalMetricValueList', apiVersion: API_VERSION, metadata: {}, items: [item] }];
}

function failure(code: number, message: string): [number, object] {
  const reason = { 400: 'BadRequest', 401: 'Unauthorized', 404: 'NotFound', 405: 'MethodNotAllowed' }[code];
  return [code, { kind: 'Status', apiVersion: 'v1', status: 'Failure', message, reason, code }];
}
