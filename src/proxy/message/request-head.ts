import type { IncomingHttpHeaders } from 'node:http';
import { FAILURES, LAST_HOP, type OwnResponse } from './failures.js';
import { type HeaderList, headerValue, hopByHop, tokensOf } from './headers.js';
import type { Peer } from './peer.js';

/** A request as either version's parser gives it. */
export interface Parsed {
  readonly method?: string;
  readonly url?: string;
  readonly httpVersion: string;
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders: HeaderList;
  readonly upgrade: boolean;
}

/** A request that is fit to forward. */
export interface RequestHead {
  readonly method: string;
  /** Path and query, byte for byte. */
  readonly target: string;
  readonly path: string;
  /** For routing: in lower case, with no port or final dot. */
  readonly host: string;
  /** As they go to the app, without those that belong to one connection. */
  readonly headers: HeaderList;
  readonly body: 'none' | 'sized' | 'chunked';
  readonly expectsContinue: boolean;
  /** The protocols on offer, if this request may become a tunnel. */
  readonly upgrade: string | undefined;
  readonly userAgent: string | undefined;
  readonly isPageLoad: boolean;
  readonly isGrpc: boolean;
  /** Whether it has credentials of a scheme that authenticates the connection. */
  readonly logsIn: boolean;
}

const AUTHORITY = /^(\[[\w:.%-]+\]|[\w.~%!$&'()*+;=-]*)(?::\d*)?$/;
const CONNECTION_SCHEMES = /(^|,)\s*(ntlm|negotiate|nego2|gss-negotiate|kerberos|pku2u|msn|dpa)\b/i;
const ABSOLUTE_TARGET = /^https?:\/\/([^/?#]+)(.*)$/is;

/** `ownAuthority` stands in for a Host that HTTP/1.0 has left out. */
export function readHead(
  request: Parsed,
  peer: Peer,
  ownAuthority: string | undefined,
  isGrpc: boolean,
): RequestHead | OwnResponse {
  const { headers, method = '', url = '' } = request;
  const refusal = refusalOf(request);
  if (refusal) return refusal;

  let target = url;
  let authority = headers.host ?? ownAuthority;
  if (authority === undefined) return FAILURES.badRequest('the request has no Host header');
  if (url[0] !== '/' && !(url === '*' && method === 'OPTIONS')) {
    const [, named, rest = ''] = ABSOLUTE_TARGET.exec(url) ?? [];
    if (named === undefined) return FAILURES.badRequest('the request target is not a path or an http URL');
    authority = named;
    target = rest === '' && method === 'OPTIONS' ? '*' : rest[0] === '/' ? rest : `/${rest}`;
  }
  const hostName = AUTHORITY.exec(authority)?.[1]?.toLowerCase();
  if (hostName === undefined) return FAILURES.badRequest('the Host header is not a host');

  const isChunked = headers['transfer-encoding'] !== undefined;
  const forwarded = forwardedHeaders(request, authority, peer, isChunked);
  if (!forwarded) return FAILURES.badRequest('the request has more than one Host header');
  const query = target.indexOf('?');
  return {
    method,
    target,
    path: query < 0 ? target : target.slice(0, query),
    host: hostName.endsWith('.') ? hostName.slice(0, -1) : hostName,
    headers: forwarded,
    body: isChunked ? 'chunked' : Number(headers['content-length'] ?? 0) > 0 ? 'sized' : 'none',
    expectsContinue: Boolean(headers.expect) && request.httpVersion !== '1.0',
    upgrade: request.upgrade ? headers.upgrade : undefined,
    userAgent: headers['user-agent'],
    isPageLoad: method === 'GET' && !request.upgrade && isNavigation(request),
    isGrpc,
    logsIn: logsInBy('authorization', request) || logsInBy('proxy-authorization', request),
  };
}

/** The parser keeps only the first of several such headers, and the app may read another. */
function logsInBy(name: string, { headers, rawHeaders }: Parsed): boolean {
  return headers[name] !== undefined && CONNECTION_SCHEMES.test(headerValue(rawHeaders, name) ?? '');
}

function refusalOf({ headers, method, httpVersion }: Parsed): OwnResponse | undefined {
  if (method === 'CONNECT') return FAILURES.unsupported('this is not a forward proxy');
  if (headers['transfer-encoding'] !== undefined) {
    const codings = tokensOf(headers['transfer-encoding']);
    if (httpVersion === '1.0' || codings.at(-1) !== 'chunked' || headers['content-length'] !== undefined) {
      return FAILURES.badRequest('the length of the request body is ambiguous');
    }
    if (codings.length > 1) return FAILURES.unsupported('the only supported transfer coding is chunked');
  }
  if (headers.expect && tokensOf(headers.expect).some((token) => token !== '100-continue')) {
    return FAILURES.unknownExpectation;
  }
  if (!countsHops(method) || !/^0+$/.test(String(headers['max-forwards']))) return undefined;
  return method === 'OPTIONS' ? LAST_HOP : FAILURES.unsupported('the proxy does not answer TRACE itself');
}

function countsHops(method: string | undefined): boolean {
  return method === 'OPTIONS' || method === 'TRACE';
}

function isNavigation({ headers }: Parsed): boolean {
  const mode = headers['sec-fetch-mode'];
  // Browsers send Sec-Fetch-Mode to secure origins only.
  return mode === undefined ? (headers.accept?.startsWith('text/html') ?? false) : mode === 'navigate';
}

/** Undefined when Host is repeated. */
function forwardedHeaders(
  { rawHeaders, headers, method }: Parsed,
  authority: string,
  peer: Peer,
  isChunked: boolean,
): string[] | undefined {
  const dropped = hopByHop(headers.connection);
  const kept = ['Host', authority];
  const isBelieved = peer.trusted.hasPeer(peer);
  let hosts = 0;
  let earlierHops = '';
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] ?? '';
    const value = rawHeaders[index + 1] ?? '';
    const lower = name.toLowerCase();
    if (dropped.has(lower) || lower === 'expect' || lower === 'content-length') continue;
    if (!isBelieved && (lower === 'forwarded' || lower.startsWith('x-forwarded-'))) continue;
    if (lower === 'host') hosts++;
    else if (lower === 'x-forwarded-for') earlierHops += value === '' ? '' : `${value}, `;
    else if (lower === 'max-forwards' && countsHops(method) && /^\d{1,15}$/.test(value)) {
      kept.push(name, String(Number(value) - 1));
    } else if (lower !== 'trailer' || isChunked) kept.push(name, value);
  }
  if (hosts > 1) return undefined;
  kept.push('X-Forwarded-For', earlierHops + peer.address);
  if (!isBelieved || !headers['x-forwarded-proto'] || dropped.has('x-forwarded-proto'))
    kept.push('X-Forwarded-Proto', peer.tlsNamespace === undefined ? 'http' : 'https');
  if (!isBelieved || !headers['x-forwarded-host'] || dropped.has('x-forwarded-host'))
    kept.push('X-Forwarded-Host', authority);
  if (headers.te !== undefined && tokensOf(String(headers.te)).includes('trailers')) kept.push('TE', 'trailers');
  // Last, because node:http re-encodes a Content-Disposition that follows the length.
  if (headers['content-length'] !== undefined) kept.push('Content-Length', headers['content-length']);
  return kept;
}
