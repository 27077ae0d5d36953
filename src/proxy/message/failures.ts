import { STATUS_CODES } from 'node:http';
import { describeLimit, type Limit } from '../../support/limits.js';
import { formatDuration } from '../../support/text.js';
import { maintenancePage, REFRESH_SECONDS, RELOAD_SCRIPT, type WakeProgress, waitingPage } from './pages.js';

/** A response that Wakegate gives in place of an app's. */
export interface OwnResponse {
  readonly status: number;
  readonly headers: readonly string[];
  readonly body: string;
  /** For a failure: its type and its cause. */
  readonly error?: string;
  readonly cause?: string;
  /** The code with which an HTTP/2 app has reset the stream. */
  readonly resetCode?: number;
}

const TEXT = 'text/plain; charset=utf-8';
const HTML = 'text/html; charset=utf-8';

function ownResponse(status: number, type: string, body: string, ...headers: string[]): OwnResponse {
  const length = String(Buffer.byteLength(body));
  const common = ['Content-Type', type, 'Cache-Control', 'no-store', 'X-Content-Type-Options', 'nosniff'];
  return { status, body, headers: [...common, ...headers, 'Content-Length', length] };
}

/** `error` is a type from RFC 9209. `cause` is our own text: it never quotes a client, nor names a replica. */
function failure(
  status: number,
  error: string,
  cause: string,
  retry?: { seconds: number; page?: string },
): OwnResponse {
  const headers = ['Proxy-Status', `wakegate; error=${error}; details="${cause}"`];
  if (retry) headers.push('Retry-After', String(retry.seconds));
  return { ...ownResponse(status, retry?.page ? HTML : TEXT, retry?.page ?? `${cause}\n`, ...headers), error, cause };
}

export const HEALTHY = ownResponse(200, TEXT, 'ok\n');
/** A scraper would take any text for broken metrics. */
export const NO_METRICS = ownResponse(200, TEXT, '');
export const LAST_HOP = ownResponse(200, TEXT, '');

export function redirectTo(location: string): OwnResponse {
  return ownResponse(307, TEXT, '', 'Location', location);
}

export const FAILURES = {
  badRequest: (cause: string): OwnResponse => failure(400, 'http_request_error', cause),
  noRoute: failure(404, 'destination_not_found', 'no app serves this host and path'),
  needsTls: failure(403, 'http_request_denied', 'this app is served over TLS only'),
  misdirected: failure(421, 'http_request_denied', 'the certificate of this connection is not for this app'),
  untrusted: failure(502, 'tls_certificate_error', 'the app did not show a certificate that can be trusted'),
  slowHeaders: failure(408, 'http_request_error', 'the request headers took too long'),
  uploadTimeout: (ms: number): OwnResponse =>
    failure(408, 'http_request_error', `the request body was silent for ${formatDuration(ms)}`),
  unknownExpectation: failure(417, 'http_request_error', 'the only known expectation is 100-continue'),
  largeHeaders: failure(431, 'http_request_error', 'the request headers are larger than 64 KiB'),
  internal: failure(500, 'proxy_internal_error', 'the proxy failed on this request'),
  unsupported: (cause: string): OwnResponse => failure(501, 'http_request_denied', cause),
  badVersion: failure(505, 'http_request_error', 'this HTTP version is not supported'),
  noResponse: failure(502, 'connection_terminated', 'the app closed the connection before it answered'),
  grpcReset: (resetCode: number): OwnResponse => ({
    ...failure(502, 'connection_terminated', `the app reset the call with code ${resetCode}`),
    resetCode,
  }),
  badResponse: failure(502, 'http_protocol_error', 'the response of the app is not valid HTTP'),
  badHeader: (name: string): OwnResponse =>
    failure(502, 'http_protocol_error', `the header ${name} in the response of the app is not valid HTTP`),
  overShare: (limit: Limit): OwnResponse =>
    failure(503, 'connection_limit_reached', describeLimit(limit), { seconds: 5 }),
  tooManyHeld: failure(503, 'connection_limit_reached', 'too many requests are waiting for the app', { seconds: 5 }),
  tooManyClients: failure(503, 'connection_limit_reached', 'too many connections are open', { seconds: 5 }),
  asleep: failure(503, 'destination_unavailable', 'the app is asleep, and this path does not wake it'),
  streamClosed: failure(
    503,
    'destination_unavailable',
    'the app is asleep, and an idle stream that reconnects does not wake it',
  ),
  proxyProtocol: failure(
    400,
    'http_request_error',
    'the connection began with a PROXY protocol header, which Wakegate does not read; turn that off on the load balancer',
  ),
  removed: failure(503, 'destination_unavailable', 'the app was removed while this request waited', { seconds: 1 }),
  waking: (app: string, progress: WakeProgress, own?: string): OwnResponse => {
    const response = failure(503, 'destination_unavailable', 'the app is waking', {
      seconds: REFRESH_SECONDS,
      page: (own || waitingPage(app, progress)) + RELOAD_SCRIPT,
    });
    // The user's page need not know how to reload itself.
    return own ? { ...response, headers: ['Refresh', String(REFRESH_SECONDS), ...response.headers] } : response;
  },
  maintenance: (app: string, own?: string): OwnResponse =>
    failure(503, 'destination_unavailable', 'the app is in maintenance', {
      seconds: 60,
      page: own || maintenancePage(app),
    }),
  holdTimeout: (ms: number): OwnResponse =>
    failure(504, 'destination_unavailable', `no replica could take the request within ${formatDuration(ms)}`),
  responseTimeout: (ms: number): OwnResponse =>
    failure(504, 'http_response_timeout', `the app did not respond within ${formatDuration(ms)}`),
};

/** The whole response as it goes on the wire, for a connection that has no request to answer. */
export function asLastMessage({ status, headers, body }: OwnResponse): string {
  const all = ['Date', new Date().toUTCString(), 'Connection', 'close', ...headers];
  return formatHead(status, STATUS_CODES[status] ?? '', all) + body;
}

export function formatHead(status: number, reason: string, headers: readonly string[]): string {
  const lines = headers.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  return `HTTP/1.1 ${status} ${reason}\r\n${lines.join('')}\r\n`;
}
