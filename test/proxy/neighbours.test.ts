import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Certificate } from '../../src/proxy/index.js';
import { newCertificate } from '../support/certificates.js';
import { addNeighbour, endpoints, startProxy } from '../support/proxy.js';
import { httpApp, readAll, serve, sleep } from '../support/sockets.js';

const bodyOf = (id, size) => Buffer.alloc(size, `${id};`);

function healthy(request, response) {
  const [, id, size] = request.url.split('/');
  request.resume().on('end', () => {
    if (id % 2) response.setHeader('content-length', size);
    response.end(bodyOf(id, Number(size)));
  });
}

/** What an app can do wrong in HTTP/1, by the path. */
const RAW_FAULTS = {
  reset: async (socket) => {
    socket.write(`HTTP/1.1 200 OK\r\n\r\n${'x'.repeat(30_000)}`);
    await sleep(3);
    socket.write('x');
    socket.resetAndDestroy();
  },
  short: (socket) => socket.end('HTTP/1.1 200 OK\r\nContent-Length: 900000\r\n\r\nx'),
  long: (socket) =>
    socket.end('HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nxHTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\ny'),
  chunk: (socket) => socket.end('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\nzz\r\n'),
  garbage: (socket) => socket.end('\0\0\0'),
  status: (socket) => socket.end('HTTP/1.1 999 X\r\nContent-Length: 0\r\n\r\n'),
  hang: () => {},
};
const STREAM_FAULTS = {
  reset: (stream) => stream.close(2),
  short: (stream) => stream.write('x', () => stream.session?.destroy()),
  long: (stream) => stream.write('x', () => stream.close()),
};

async function startApps() {
  const rig = await startProxy({ hosts: 'none.test' });
  const hostileH2c = http2.createServer().on('stream', (stream, { ':path': path }) => {
    stream.on('error', () => {}).respond({ 'content-length': 1 + (path.length % 2) }, { waitForTrailers: true });
    STREAM_FAULTS[path.slice(1)]?.(stream);
  });
  const upstreams = {
    good1: await httpApp(healthy),
    good2: await serve(http2.createServer(healthy)),
    bad1: await serve(
      net.createServer((socket) => socket.once('data', (data) => RAW_FAULTS[/ \/(\w+)/.exec(data)[1]](socket))),
    ),
    bad2: await serve(hostileH2c),
  };
  const certificate = new Certificate(await newCertificate('*.test'));
  for (const [name, { port }] of Object.entries(upstreams)) {
    for (const scheme of ['http', 'https']) {
      const app = addNeighbour(rig, `${name}-${scheme}`, { protocol: name.endsWith('2') ? 'h2c' : 'http1' });
      if (scheme === 'https') Object.assign(app, { certificate, isTlsOnly: true });
      app.setEndpoints(endpoints(port));
    }
  }
  addNeighbour(rig, 'last');
  return rig;
}

/** Each kind of client sends for all apps on the same connections. `send` resolves with the response's stream. */
function connect(port, { scheme, isHttp2 }) {
  const tls = { servername: 'good1-https.test', rejectUnauthorized: false };
  if (isHttp2) {
    const session = http2.connect(`${scheme}://127.0.0.1:${port}`, tls).on('error', () => {});
    const send = (app, path, body) => {
      const stream = session.request({
        ':authority': `${app}-${scheme}.test`,
        ':path': path,
        ':method': body ? 'PUT' : 'GET',
      });
      stream.on('error', () => {}).end(body);
      return { cancel: () => stream.close(8), response: once(stream, 'response').then(() => stream) };
    };
    return { send, close: () => session.destroy() };
  }
  const transport = scheme === 'https' ? https : http;
  const agent = new transport.Agent({ keepAlive: true });
  const send = (app, path, body) => {
    const options = { ...tls, agent, port, host: '127.0.0.1', path, method: body ? 'PUT' : 'GET' };
    const request = transport.request({ ...options, headers: { host: `${app}-${scheme}.test` } });
    request.on('error', () => {}).end(body);
    return {
      cancel: () => request.destroy(),
      response: once(request, 'response').then(([response]) => response.on('error', () => {})),
    };
  };
  return { send, close: () => agent.destroy() };
}

const KINDS = ['http', 'https'].flatMap((scheme) => [false, true].map((isHttp2) => ({ scheme, isHttp2 })));
const EXCHANGE = fc.record({
  client: fc.nat(KINDS.length - 1),
  app: fc.constantFrom('good1', 'good2', 'bad1', 'bad2'),
  fault: fc.constantFrom(...Object.keys(RAW_FAULTS)),
  size: fc.constantFrom(0, 10, 70_000, 600_000),
  upload: fc.constantFrom(0, 0, 10, 100_000),
  clientFault: fc.constantFrom(undefined, undefined, undefined, 'leaves', 'does not read'),
  afterMs: fc.nat(15),
});

test('whatever other apps and clients do on the same connections, a healthy exchange gets its own bytes', async () => {
  const rig = await startApps();
  let [serial, checked] = [0, 0];
  async function run(clients, { client, app, fault, size, upload, clientFault, afterMs }) {
    const id = ++serial;
    await sleep(afterMs);
    const isGood = app.startsWith('good');
    const { response, cancel } = clients[client].send(
      app,
      isGood ? `/${id}/${size}` : `/${fault}`,
      upload ? bodyOf(id, upload) : undefined,
    );
    if (isGood && !clientFault) {
      expect((await readAll(await response)).equals(bodyOf(id, size))).toBe(true);
      checked++;
      return;
    }
    response.then(
      (stream) => clientFault === 'does not read' || stream.resume(),
      () => {},
    );
    if (clientFault === 'leaves') setTimeout(cancel, afterMs);
  }
  const property = fc.asyncProperty(fc.array(EXCHANGE, { minLength: 30, maxLength: 60 }), async (exchanges) => {
    const clients = KINDS.map((kind) => connect(rig.port, kind));
    await Promise.all(exchanges.map((one) => run(clients, one))).finally(() => clients.map(({ close }) => close()));
  });
  await fc.assert(property, {
    seed: 34,
    numRuns: 6,
    endOnFailure: true,
    timeout: 20_000,
  });
  expect(checked).toBeGreaterThan(30);
});

test("one app's reset inside a body hangs no other response on an HTTP/2 connection", async () => {
  const rig = await startApps();
  const { send, close } = connect(rig.port, { scheme: 'http', isHttp2: true });
  onTestFinished(close);
  for (let count = 0; count < 60; count++)
    setTimeout(
      () =>
        send('bad1', '/reset').response.then(
          (stream) => stream.resume(),
          () => {},
        ),
      count * 2,
    );
  const sizes = Array.from(
    { length: 20 },
    async () => (await readAll(await send('good1', '/1/2000000').response)).length,
  );
  await sleep(130);
  expect(new Set(await Promise.all(sizes))).toEqual(new Set([2_000_000]));
});

test("a fault in one request's callback does not end the next on its connection", async () => {
  const rig = await startApps();
  rig.proxy.tracer = (head, { app }) => ({ head, end: () => app.id.name === 'good2-http' && expect.fail('planted') });
  const socket = net.connect(rig.port, '127.0.0.1').setEncoding('latin1');
  socket.write(
    'GET /1/2 HTTP/1.1\r\nHost: good2-http.test\r\n\r\nGET /3/2 HTTP/1.1\r\nHost: good1-http.test\r\nConnection: close\r\n\r\n',
  );
  expect((await socket.toArray()).join('')).toMatch(/1;HTTP.*3;$/s);
  expect(rig.faults.splice(0).join()).toContain('planted');
});
