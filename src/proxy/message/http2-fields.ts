import type { OutgoingHttpHeaders } from 'node:http';
import { constants } from 'node:http2';
import type { HeaderList } from './headers.js';
import { MAX_HEADER_BYTES } from './limits.js';

/** For both sides. The memory covers a full window for each stream, which node:http2 counts against it. */
export const SESSION_LIMITS = {
  maxHeaderListPairs: 4096,
  maxSendHeaderBlockLength: 2 * MAX_HEADER_BYTES,
  maxSessionMemory: 128,
};

/** The connection's window is wider than a stream's, so that streams do not slow each other. */
export const CONNECTION_WINDOW = 1024 * 1024;

export const { NGHTTP2_FLAG_END_STREAM: END_STREAM } = constants;

// node:http2 refuses these more than once.
const SINGLE =
  /^(access-control-(allow-credentials|max-age|request-method)|age|(proxy-)?authorization|content-(encoding|language|length|location|md5|range|type)|date|dnt|etag|expires|from|host|if-.*|last-modified|location|max-forwards|range|referer|retry-after|tk|upgrade-insecure-requests|user-agent|x-content-type-options)$/;

/** Headers as node:http2 takes them. */
export function toFields(...lists: HeaderList[]): OutgoingHttpHeaders {
  const fields: Record<string, string | string[]> = Object.create(null);
  for (const headers of lists) {
    for (let index = 0; index < headers.length; index += 2) {
      const name = headers[index]?.toLowerCase() ?? '';
      const value = trimmed(headers[index + 1] ?? '');
      const earlier = fields[name];
      if (name === 'http2-settings') continue;
      if (earlier === undefined) fields[name] = value;
      else if (typeof earlier !== 'string') earlier.push(value);
      else fields[name] = SINGLE.test(name) ? `${earlier}, ${value}` : [earlier, value];
    }
  }
  return fields;
}

/** HTTP/2 forbids white space around a value. `trim` would also take a byte that reads as a no-break space. */
function trimmed(value: string): string {
  let [start, end] = [0, value.length];
  while (value[start] === ' ' || value[start] === '\t') start++;
  while (end > start && (value[end - 1] === ' ' || value[end - 1] === '\t')) end--;
  return value.slice(start, end);
}

/** Without the pseudo-headers, which come first. */
export function plainHeaders(raw: HeaderList): HeaderList {
  let start = 0;
  while (raw[start]?.startsWith(':')) start += 2;
  return raw.slice(start);
}
