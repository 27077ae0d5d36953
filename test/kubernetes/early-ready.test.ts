import { once } from 'node:events';
import { createServer as createHttpsServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import grpc from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { phasesOf } from '../../src/kubernetes/integrations/wake-timing.js';
import { passesProbe } from '../../src/kubernetes/serving/kubelet-probe.js';
import { readinessOf, recordedReadiness } from '../../src/kubernetes/workloads/probes.js';
import { newCertificate } from '../support/certificates.js';
import { httpApp } from '../support/sockets.js';

const passes = (probe) => passesProbe('127.0.0.1', { path: '/', headers: {}, timeoutMs: 3000, ...probe });

async function portOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

test("an HTTP probe follows redirects and reads the body as far as the kubelet's does", async () => {
  const places = { '/warm': '/ok', '/cold': 'later', '/away': 'http://elsewhere.invalid/', '/loop': '/loop' };
  const { port } = await httpApp(({ url }, response) => {
    if (places[url]) response.writeHead(302, { location: places[url] }).end();
    else if (url === '/stalls') response.write('a');
    else if (url === '/endless') response.write('a'.repeat(20_000));
    else response.writeHead(url === '/ok' ? 200 : 503).end();
  });
  const results = [...Object.keys(places), '/stalls', '/endless'].map((path) => passes({ port, path }));
  expect(await Promise.all(results)).toEqual([true, false, true, false, false, true]);
});

test('an HTTPS probe takes any certificate, sends its headers, and can follow a redirect to TLS', async () => {
  const port = await portOf(
    createHttpsServer(await newCertificate('other.test'), ({ headers }, response) =>
      response.writeHead(headers.host === 'shop.test' ? 200 : 421).end(),
    ),
  );
  const plain = await httpApp((_, response) =>
    response.writeHead(301, { location: `https://127.0.0.1:${port}/` }).end(),
  );
  const headers = { Host: 'shop.test' };
  const probes = [
    { port, protocol: 'https', headers },
    { port, protocol: 'https' },
    { port, headers },
    { port: plain.port, headers },
  ];
  expect(await Promise.all(probes.map(passes))).toEqual([true, false, false, true]);
});

test('a TCP probe passes only while the port is open, and one of a later release never', async () => {
  const server = createTcpServer((socket) => socket.on('error', () => {}));
  const port = await portOf(server);
  expect([await passes({ port, protocol: 'tcp' }), await passes({ port, protocol: 'quic' })]).toEqual([true, false]);
  server.close();
  expect(await passes({ port, protocol: 'tcp' })).toBe(false);
});

test('a gRPC probe passes only on SERVING, for the service that it names', async () => {
  const server = new grpc.Server();
  const long = 'x'.repeat(200);
  const statuses = { '': 1, loading: 2, [long]: 1 };
  const Check = {
    path: '/grpc.health.v1.Health/Check',
    requestDeserialize: (bytes) => ({ service: String(bytes.subarray(bytes[1] > 127 ? 3 : 2)) }),
    responseSerialize: (status) => Buffer.from([8, status]),
  };
  server.addService(
    { Check },
    {
      Check: ({ request: { service } }, done) =>
        service !== 'hangs' && done(service in statuses ? null : { code: 5 }, statuses[service]),
    },
  );
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  onTestFinished(() => server.forceShutdown());
  const results = [undefined, long, 'loading', 'unknown', 'hangs'].map((service) =>
    passes({ port, protocol: 'grpc', service }),
  );
  expect(await Promise.all(results)).toEqual([true, true, false, false, false]);
  expect(await passes({ port: (await httpApp((_, response) => response.end())).port, protocol: 'grpc' })).toBe(false);
});

const HTTP = { httpGet: { port: 'web' } };
const TCP = { tcpSocket: { port: 'web' }, initialDelaySeconds: 5 };
const EXEC = { exec: {} };
const podWith = (probes, more = {}) => ({
  containers: [{ ports: [{ name: 'web', containerPort: 80 }], ...probes }],
  ...more,
});
const sidecar = (readinessProbe) => ({ initContainers: [{ restartPolicy: 'Always', readinessProbe }] });

test.each([
  ['httpGet', podWith({ readinessProbe: HTTP }), {}, 'proxy: http 80'],
  [
    'tcpSocket behind a startup probe',
    podWith({ startupProbe: HTTP, readinessProbe: TCP }),
    {},
    'proxy: http 80, tcp 80; prompts',
  ],
  ['a startup probe alone', podWith({ startupProbe: { grpc: { port: 81 } } }), {}, 'proxy: grpc 81'],
  [
    "a sidecar's probe",
    podWith({ readinessProbe: HTTP }, sidecar({ httpGet: { port: 82, scheme: 'HTTPS' } })),
    {},
    'proxy: http 80, https 82; prompts',
  ],
  ['exec', podWith({ readinessProbe: EXEC }), {}, 'prompts'],
  ["a sidecar's exec", podWith({ readinessProbe: HTTP }, sidecar(EXEC)), {}, 'prompts'],
  ['a readiness gate', podWith({ readinessProbe: HTTP }, { readinessGates: [{}] }), {}, 'prompts'],
  ['another host', podWith({ readinessProbe: { tcpSocket: { port: 80, host: 'db' } } }), {}, 'prompts'],
  ['an unknown port name', podWith({ readinessProbe: { httpGet: { port: 'admin' } } }), {}, 'prompts'],
  ['a successThreshold', podWith({ readinessProbe: { ...HTTP, successThreshold: 2 } }), {}, ''],
  ["a database's tcpSocket", podWith({ readinessProbe: TCP }), { isDataStore: true }, ''],
  [
    'the same, asked for',
    podWith({ readinessProbe: TCP }),
    { isDataStore: true, isAskedFor: true },
    'proxy: tcp 80; prompts',
  ],
  ["a database's exec", podWith({ readinessProbe: EXEC }), { isDataStore: true }, 'prompts'],
])('who probes a pod with %s', (_, pod, facts, expected) => {
  const { probes, extendedProbes = probes, mayBePrompted } = recordedReadiness(readinessOf(pod), facts);
  const own = extendedProbes.map(({ protocol = 'http', port }) => `${protocol} ${port}`).join(', ');
  expect([own && `proxy: ${own}`, mayBePrompted && 'prompts'].filter(Boolean).join('; ')).toBe(expected);
  // A proxy of an earlier release would run any of these as plain HTTP.
  expect(probes.filter(({ protocol }) => protocol)).toEqual([]);
});

test.each([
  ['agree', 0, [10, 240, 3400, 850, 2500, 2000]],
  ['are an hour ahead', 3_600_000, [10, 4990, 2000, 0, 0, 2000]],
])("a wake's phases add up to it, where the cluster's clocks %s", (_, skewMs, expected) => {
  const startedAt = Date.parse('2026-01-01T00:00:00Z');
  const at = (ms) => new Date(startedAt + ms + skewMs).toISOString();
  const seen = { startedAt, scaledMs: 10, listedMs: 5000, listeningMs: 7000, readyMs: 9000 };
  const events = [
    { reason: 'Scheduled', eventTime: at(250) },
    {
      reason: 'Pulled',
      message: 'Successfully pulled image "a" in 1.2s (3.4s including waiting). Image size: 1 bytes.',
    },
    { reason: 'Pulled', message: 'Container image "b" already present on machine' },
  ];
  const pod = { status: { containerStatuses: [{ state: { running: { startedAt: at(4000) } } }] } };
  expect(Object.values(phasesOf(seen, pod, events))).toEqual(expected);
});
