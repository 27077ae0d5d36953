// One table of odd answers and broken connections, through every sender, from every kind of client.
import { constants, createSecureServer } from 'node:http2';
import { createServer } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { Certificate } from '../../src/proxy/index.js';
import { newCertificate } from '../support/certificates.js';
import { callSecure } from '../support/client.js';
import { ask, connect, http2App } from '../support/http2.js';
import { startProxy } from '../support/proxy.js';
import { call, rawApp, serve, sleep } from '../support/sockets.js';

const pem = await newCertificate('app.test');
const certificate = new Certificate(pem);
const trust = certificate.trustFor([]);
const SECURE = { ca: pem.cert, servername: 'app.test' };
const LARGE = 'x'.repeat(200_000);
const CUT = { isCut: true };
const ours = (status, error) => ({ status, headers: { 'proxy-status': expect.stringContaining(error) } });
const CLOSED = ours(502, 'connection_terminated');
const GARBLED = ours(502, 'http_protocol_error');

const say = (text) => (socket) => socket.write(`HTTP/1.1 ${text}`);
const sayAndClose = (text) => (socket) => socket.end(`HTTP/1.1 ${text}`);
const respond = (headers, body) => (stream) => {
  stream.respond(headers, { endStream: body === undefined });
  if (body !== undefined) stream.end(body);
};
const begin = (headers, then) => (stream) => {
  stream.respond(headers, { waitForTrailers: true });
  stream.write('half', () => sleep(20).then(() => then(stream)));
};

/** What the app does in HTTP/1, the same in HTTP/2 where it can, and what the client must see. */
const TABLE = [
  [
    'a 204 with a stray body',
    say('204 No Content\r\nContent-Length: 5\r\n\r\nstray'),
    respond({ ':status': 204 }),
    { status: 204, text: '' },
  ],
  [
    'a 304 with a length',
    say('304 Not Modified\r\nContent-Length: 5\r\n\r\n'),
    respond({ ':status': 304, 'content-length': 5 }),
    { status: 304, text: '' },
  ],
  [
    'more bytes than its length',
    say('200 OK\r\nContent-Length: 2\r\n\r\nok, and more'),
    undefined,
    { status: 200, text: 'ok' },
  ],
  [
    'values that end in white space',
    say('200 OK\r\nSet-Cookie: a=b \r\nX-A: c\t\r\nContent-Length: 2 \r\n\r\nok'),
    undefined,
    { text: 'ok', headers: { 'set-cookie': ['a=b'], 'x-a': 'c' } },
  ],
  [
    'a 100 that nobody asked for',
    say('100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok'),
    (stream) => [stream.additionalHeaders({ ':status': 100 }), respond({}, 'ok')(stream)],
    { status: 200, text: 'ok' },
  ],
  ['a body that ends by closing', sayAndClose('200 OK\r\n\r\nok'), undefined, { status: 200, text: 'ok' }],
  [
    'a large body and a close',
    sayAndClose(`200 OK\r\nContent-Length: ${LARGE.length}\r\n\r\n${LARGE}`),
    (stream) => respond({}, LARGE)(stream.on('close', stream.session.close.bind(stream.session, undefined))),
    { text: LARGE },
  ],
  ['a close before any answer', (socket) => socket.end(), (stream) => stream.session.destroy(), CLOSED],
  [
    'a reset before any answer',
    (socket) => socket.destroy(),
    (stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR),
    CLOSED,
  ],
  ['half a head', sayAndClose('200 OK\r\nContent-Le'), undefined, GARBLED],
  ['a head that is not HTTP', (socket) => socket.write('hello\r\n\r\n'), undefined, GARBLED],
  ['two lengths', say('200 OK\r\nContent-Length: 2\r\nContent-Length: 3\r\n\r\nok'), undefined, GARBLED],
  [
    'a 101 that nobody asked for',
    say('101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: a\r\n\r\n'),
    undefined,
    GARBLED,
  ],
  [
    'half a sized body',
    sayAndClose('200 OK\r\nContent-Length: 9\r\n\r\nhalf'),
    begin({ 'content-length': 9 }, (stream) => stream.session.destroy()),
    CUT,
  ],
  [
    'half a body of no length',
    sayAndClose('200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n'),
    begin({}, (stream) => stream.close(constants.NGHTTP2_CANCEL)),
    CUT,
  ],
  ['a broken chunk', say('200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\nzz\r\n'), undefined, CUT],
  ['silence', () => {}, () => {}, ours(504, 'http_response_timeout')],
];

const secureApp = (act) =>
  serve(
    createServer(pem, (socket) =>
      socket
        .setDefaultEncoding('latin1')
        .on('error', () => {})
        .once('data', () => act(socket)),
    ),
  );
const secureHttp2App = (act) =>
  serve(createSecureServer(pem).on('stream', (stream) => act(stream.on('error', () => {}))));

const SENDERS = {
  undici: { start: rawApp },
  'node:http': { start: rawApp, isChunked: true },
  'node:http under TLS': { start: secureApp, trust },
  'node:http2': { start: http2App, protocol: 'h2c' },
  'node:http2 under TLS': { start: secureHttp2App, protocol: 'h2c', trust },
};

const byHttp1 = (send, options) => (port, isChunked) =>
  send(port, '/', {
    ...options,
    method: 'POST',
    body: 'x',
    headers: isChunked ? { 'transfer-encoding': 'chunked' } : {},
  }).catch(() => CUT);
const byHttp2 = (options) => async (port, isChunked) => {
  const answer = await ask(
    connect(port, options),
    { ':method': 'POST', ...(!isChunked && { 'content-length': 1 }) },
    'x',
  );
  return answer.resetCode === 0 ? answer : CUT;
};
const CLIENTS = {
  'HTTP/1': byHttp1(call, {}),
  'HTTP/1 under TLS': byHttp1(callSecure, SECURE),
  'HTTP/2': byHttp2({}),
  'HTTP/2 under TLS': byHttp2(SECURE),
};

describe.each(Object.entries(SENDERS))('through %s', (_, { start, isChunked, protocol, trust }) => {
  const rows = TABLE.map(([name, http1, http2, seen]) => [name, protocol ? http2 : http1, seen]).filter(
    ([, act]) => act,
  );
  test.each(rows)('%s', async (name, act, seen) => {
    const { port } = await start(act);
    const results = Object.entries(CLIENTS).map(async ([client, send]) => {
      const rig = await startProxy({ 'response-timeout': name === 'silence' ? '50ms' : '20s' });
      Object.assign(rig.app, client.endsWith('TLS') && { isTlsOnly: true, certificate });
      rig.app.setLinks(() => ({ protocol, trust }));
      rig.proxy.setSharedRoutes([{ app: rig.app, port: '' }]);
      rig.use(port);
      const answer = await send(rig.port, isChunked);
      await rig.settled();
      return [client, answer];
    });
    const expected = Object.fromEntries(Object.keys(CLIENTS).map((client) => [client, seen]));
    expect(Object.fromEntries(await Promise.all(results))).toMatchObject(expected);
  });
});
