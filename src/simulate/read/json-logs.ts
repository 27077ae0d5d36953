import { z } from 'zod';
import { parseJson } from '../../support/json.js';
import {
  type Format,
  gatewayBackend,
  hostName,
  isBlank,
  istioService,
  type Reading,
  splitRequest,
  traefikName,
} from './entry.js';
import { parseTime } from './timestamps.js';

export type Fields = Readonly<Record<string, unknown>>;

const OWN: Format = { name: "Wakegate's JSON log", backendIs: 'name', prefersBackend: true };
const TRAEFIK: Format = { name: "Traefik's JSON log", backendIs: 'service', prefersBackend: true };
const GOOGLE: Format = { name: "Google Cloud's request log", backendIs: 'service', prefersBackend: true };
const ENVOY: Format = { name: "Envoy's or Istio's JSON log", backendIs: 'Service', prefersBackend: true };
const CADDY: Format = { name: "Caddy's log" };
const AZURE: Format = { name: "an Azure gateway's log", backendIs: 'backend pool' };
const GENERAL: Format = { name: 'a JSON log', backendIs: 'service' };

/** Keys, with dots for those inside objects, in the order in which they are tried. */
function paths(names: string): (readonly string[])[] {
  return names.split(/\s+/).flatMap((name) => (name.includes('.') ? [name.split('.'), [name]] : [[name]]));
}

const TIME =
  paths(`StartUTC start_time msec time_iso8601 time_local @timestamp timestamp time ts timeStamp TimeGenerated
  EdgeStartTimestamp started_at requestTime datetime`);
const HOST = paths(`authority :authority host http_host vhost server_name RequestHost request.host request.headers.host
  req.headers.host properties.originalHost properties.hostName properties.host OriginalHost Host HostName ClientRequestHost
  properties.CsHost url.domain domainName x-host-header`);
const BACKEND = paths(`proxy_upstream_name service_name service.name service app backend_name backend
  properties.backendPoolName BackendPoolName`);
const METHOD = paths(`method request_method RequestMethod request.method req.method httpRequest.requestMethod httpMethod
  properties.httpMethod HttpMethod ClientRequestMethod http.request.method cs-method properties.CsMethod`);
const TARGET = paths(`path x-envoy-origin-path request_uri uri url request RequestPath request.uri req.url
  httpRequest.requestUrl properties.requestUri RequestUri ClientRequestURI url.original cs-uri-stem properties.CsUriStem`);
const AGENT = paths(`user_agent http_user_agent user-agent userAgent request_User-Agent request.headers.User-Agent.0
  request.headers.user-agent req.headers.user-agent httpRequest.userAgent properties.userAgent UserAgent
  ClientRequestUserAgent user_agent.original cs(User-Agent)`);
const STATUS = paths('status status_code statusCode response_code DownstreamStatus');
const GOOGLE_SERVICE = paths(
  'resource.labels.service_name resource.labels.backend_service_name resource.labels.module_id',
);
const CONTAINER = paths('resource.labels.container_name kubernetes.container_name CONTAINER_NAME container_name');
/** Docker, CloudWatch Logs, Google, Loki and journald wrap each line. */
const WRAPPED_LINE = paths('log message textPayload line MESSAGE');
const APP_LINE_KEYS = ['level', 'severity', 'msg', 'message', 'log', 'textPayload', 'MESSAGE'];

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null;
}

export function valueAt(fields: unknown, path: readonly string[]): unknown {
  let value = fields;
  for (const key of path) {
    if (!isFields(value)) return undefined;
    value = value[key];
  }
  return value;
}

function first(fields: Fields, wanted: readonly (readonly string[])[]): string | undefined {
  for (const path of wanted) {
    const value = valueAt(fields, path);
    if (typeof value === 'number' || (typeof value === 'string' && !isBlank(value))) return String(value).trim();
  }
  return undefined;
}

/** `timeBefore` is what stood before the object on its line, and `readLine` reads a line that the object wraps. */
export function readFields(
  fields: Fields,
  timeBefore: number | undefined,
  readLine: (line: string) => Reading,
): Reading {
  const line = first(fields, WRAPPED_LINE);
  const inner = line !== undefined && !fields.httpRequest ? readLine(line) : undefined;
  if (typeof inner === 'object' ? !inner.isBare : inner !== undefined && inner !== 'other')
    return unwrapped(inner, fields);
  if (isFields(fields.jsonPayload) && !fields.httpRequest)
    return unwrapped(readFields(fields.jsonPayload, parseTime(first(fields, TIME) ?? ''), readLine), fields);
  // App Service writes its fields as JSON inside a string.
  const properties =
    typeof fields.properties === 'string' ? parseJson(z.record(z.string(), z.unknown()), fields.properties) : undefined;
  if (properties) return readFields({ ...fields, properties }, timeBefore, readLine);
  const at = parseTime(first(fields, TIME) ?? '') ?? parseTime(`${fields.date} ${fields.time}`) ?? timeBefore;
  const isAppLine = APP_LINE_KEYS.some((key) => key in fields);
  if (at === undefined) return inner ?? (isAppLine ? 'other' : undefined);
  if (fields.type === 'access' && 'durationMs' in fields) return readOwn(fields, at);

  const asked = splitRequest(first(fields, TARGET));
  const method = first(fields, METHOD) ?? asked.method;
  const hasStatus = /^[1-5]\d\d$/.test(first(fields, STATUS) ?? '');
  const isRequest = /^[A-Z-]{3,}$/.test(method ?? '') || (hasStatus && (!isAppLine || asked.target?.[0] === '/'));
  // Caddy's error lines repeat the request.
  const isCaddy = typeof fields.logger === 'string' && fields.logger.startsWith('http.');
  if ((isAppLine && !isRequest) || (isCaddy && !String(fields.logger).startsWith('http.log.access')))
    return inner ?? 'other';
  const host = hostName(first(fields, HOST)) ?? asked.host;
  const request = { at, method, host, target: asked.target, agent: first(fields, AGENT), isBare: !isRequest };
  if ('RequestMethod' in fields && ('StartUTC' in fields || 'DownstreamStatus' in fields)) {
    const backend = traefikName(first(fields, [['ServiceName'], ['RouterName']]), 'ServiceName' in fields);
    return backend ? { ...request, format: TRAEFIK, backend } : 'unrouted';
  }
  if (fields.httpRequest) return { ...request, format: GOOGLE, backend: first(fields, GOOGLE_SERVICE) };
  if ('start_time' in fields || 'upstream_cluster' in fields) {
    const [cluster, serverName] = [fields.upstream_cluster, fields.requested_server_name].map(String);
    if (/\bNR\b/.test(String(fields.response_flags))) return 'unrouted';
    const direction = /^(?:in|out)bound(?=\|)/.exec(cluster ?? '')?.[0];
    return {
      ...request,
      format: ENVOY,
      backend: istioService(cluster) ?? istioService(serverName) ?? gatewayBackend(cluster),
      direction,
    };
  }
  const isAzure = 'properties' in fields || 'TimeGenerated' in fields;
  return { ...request, format: isCaddy ? CADDY : isAzure ? AZURE : GENERAL, backend: first(fields, BACKEND) };
}

/** A wrapper knows which container wrote the line. Cloud Run logs each request itself, so there the app's line is a second one. */
function unwrapped(reading: Reading, wrapper: Fields): Reading {
  if (typeof reading !== 'object') return reading;
  const source = first(wrapper, CONTAINER);
  const isSecond = first(wrapper, GOOGLE_SERVICE) !== undefined;
  return { ...reading, source: source ?? reading.source, isBare: reading.isBare || isSecond };
}

function readOwn(fields: Fields, endedAt: number): Reading {
  const { namespace, app, durationMs, healthCheck } = fields;
  if (healthCheck) return 'health check';
  if (typeof app !== 'string') return 'unrouted';
  return {
    format: OWN,
    at: endedAt - (Number(durationMs) || 0),
    backend: namespace === 'local' || !namespace ? app : `${namespace}/${app}`,
    host: first(fields, HOST),
    method: first(fields, METHOD),
    target: first(fields, TARGET),
  };
}
