/** Headers travel as flat lists of names and values, which keep order, letter case and repeats. */
export type HeaderList = readonly string[];

const HOP_BY_HOP = new Set(['connection', 'keep-alive', 'proxy-connection', 'te', 'transfer-encoding', 'upgrade']);
// A `Connection` header that names one of these must not change where a message goes or where it ends.
const NEVER_OPTIONS = new Set(['host', 'content-length', 'close', ...HOP_BY_HOP]);

export function tokensOf(value: string): string[] {
  return value
    .toLowerCase()
    .split(',')
    .map((token) => token.trim())
    .filter((token) => token !== '');
}

/** Every value of a header, joined as one list. `name` is in lower case. */
export function headerValue(headers: HeaderList, name: string): string | undefined {
  let joined: string | undefined;
  for (let index = 0; index < headers.length; index += 2) {
    const candidate = headers[index];
    if (candidate?.length !== name.length || candidate.toLowerCase() !== name) continue;
    joined = joined === undefined ? headers[index + 1] : `${joined}, ${headers[index + 1]}`;
  }
  return joined;
}

/** The headers that belong to one connection alone (RFC 9110, 7.6.1), in lower case. */
export function hopByHop(connection: string | undefined): ReadonlySet<string> {
  if (connection === undefined || connection === 'keep-alive') return HOP_BY_HOP;
  const named = tokensOf(connection).filter((token) => !NEVER_OPTIONS.has(token));
  return named.length === 0 ? HOP_BY_HOP : new Set([...HOP_BY_HOP, ...named]);
}

/** An app's headers as they go to the client. `mayHaveTrailers` is false where the client's framing carries none. */
export function responseHeaders(status: number, headers: HeaderList, mayHaveTrailers: boolean): string[] {
  const dropped = hopByHop(headerValue(headers, 'connection'));
  const kept: string[] = [];
  const lengthHeader: string[] = [];
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] ?? '';
    const lower = name.toLowerCase();
    if (dropped.has(lower) || (lower === 'trailer' && !mayHaveTrailers)) continue;
    if (lower !== 'content-length') kept.push(name, headers[index + 1] ?? '');
    else if (status >= 200 && status !== 204) lengthHeader.push(name, headers[index + 1] ?? '');
  }
  // Last, because node:http re-encodes a Content-Disposition that follows the length.
  for (const text of lengthHeader) kept.push(text);
  return kept;
}

export function trailerPairs(trailers: HeaderList): [string, string][] {
  const pairs: [string, string][] = [];
  for (let index = 0; index < trailers.length; index += 2) {
    const name = trailers[index] ?? '';
    if (!NEVER_OPTIONS.has(name.toLowerCase())) pairs.push([name, trailers[index + 1] ?? '']);
  }
  return pairs;
}

/** The memory that a request with these headers takes, with its objects. Each header is kept in two forms. */
export function bytesOf(headers: HeaderList): number {
  let bytes = 8 * 1024;
  for (const text of headers) bytes += 2 * text.length + 32;
  return bytes;
}
