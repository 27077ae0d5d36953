import { once } from 'node:events';
import { request as startRequest } from 'node:http';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { beforeHttpApp } from '../support/proxy.js';
import { readAll } from '../support/sockets.js';

// Generated requests and responses go straight to an app, and through the proxy. Only what docs/reference/http.md lists may differ.

const HOP_BY_HOP = /^(connection|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/;
const ADDED_TO_REQUESTS = /^x-forwarded-(for|proto|host)$/;
const text = (characters, constraints) => fc.string({ unit: fc.constantFrom(...characters), ...constraints });
const VALUE = text('aZ09 ,;="\\:/()\t\xe4\xff', { maxLength: 12 }).map((value) =>
  value.replace(/^[ \t]+|[ \t]+$/g, ''),
);
const NAME = fc.oneof(
  fc.constantFrom(
    'Accept',
    'accept-Encoding',
    'Authorization',
    'Cookie',
    'Set-Cookie',
    'Content-Type',
    'ETag',
    'Range',
    'Via',
    'Location',
  ),
  text("aB-_.!'", { minLength: 1, maxLength: 5 }).map((name) => `X-${name}`),
);
const HEADERS = fc.array(fc.tuple(NAME, VALUE), { maxLength: 6 });
const MESSAGE = {
  headers: HEADERS,
  size: fc.constantFrom(0, 0, 1, 1000, 70_000),
  isChunked: fc.boolean(),
  trailer: fc.option(text('abc', { minLength: 1 }), { nil: undefined }),
};
const REQUEST = fc.record({
  method: fc.constantFrom('GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND', 'PURGE'),
  path: text(['/', '/', '..', '.', 'a', '%2F', '%zz', '?', '=', '&', ';', '+', '[', '|', '\\', '"']).map(
    (rest) => `/${rest}`,
  ),
  ...MESSAGE,
});
const RESPONSE = fc.record({
  status: fc.constantFrom(200, 201, 204, 206, 299, 301, 304, 401, 404, 500, 503),
  reason: fc.constantFrom('OK', 'Fine by me', 'x'),
  ...MESSAGE,
});

const framingOf = ({ size, isChunked }) =>
  isChunked ? ['Transfer-Encoding', 'chunked'] : ['Content-Length', String(size)];

/** The order of different headers means nothing, and neither does the case of Host and Content-Length. */
function comparable(raw, ...ignored) {
  const pairs = raw.flatMap((name, index) =>
    index % 2 ? [] : [[name.replace(/^(host|content-length)$/i, (one) => one.toLowerCase()), raw[index + 1]]],
  );
  const kept = pairs.filter(([name]) => !ignored.some((pattern) => pattern.test(name.toLowerCase())));
  return kept.sort(([a], [b]) => a.toLowerCase().localeCompare(b.toLowerCase(), 'en'));
}

test('an app and its client see through the proxy what they see without it', async () => {
  let [planned, arrived] = [];
  const rig = await beforeHttpApp(async (request, response) => {
    const { method, url, rawHeaders } = request;
    const body = (await readAll(request)).toString('latin1');
    arrived = {
      method,
      url,
      body,
      headers: comparable(rawHeaders, HOP_BY_HOP, ADDED_TO_REQUESTS),
      trailers: request.rawTrailers,
    };
    const hasBody = ![204, 304].includes(planned.status);
    response.writeHead(planned.status, planned.reason, [
      'Date',
      'then',
      ...planned.headers.flat(),
      ...(hasBody ? framingOf(planned) : []),
    ]);
    if (planned.trailer) response.addTrailers({ 'X-Sum': planned.trailer });
    response.end(Buffer.alloc(planned.size, 'response'));
  });
  async function exchange(port, { method, path, headers, size, trailer, ...rest }) {
    const all = ['Host', 'app.test', ...headers.flat(), ...framingOf({ size, ...rest })];
    const request = startRequest({ host: '127.0.0.1', port, method, path, headers: all, agent: false });
    if (trailer) request.addTrailers({ 'X-Sum': trailer });
    const [response] = await once(request.end(Buffer.alloc(size, 'request')), 'response');
    const { statusCode, statusMessage, rawHeaders } = response;
    const body = (await readAll(response)).toString('latin1');
    return {
      arrived,
      statusCode,
      statusMessage,
      body,
      headers: comparable(rawHeaders, HOP_BY_HOP),
      trailers: response.rawTrailers,
    };
  }
  const property = fc.asyncProperty(REQUEST, RESPONSE, async (request, response) => {
    planned = response;
    expect(await exchange(rig.port, request)).toEqual(await exchange(rig.upstream.port, request));
  });
  await fc.assert(property, { seed: 34, numRuns: 250 });
});
