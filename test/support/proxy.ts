import { pino } from 'pino';
import { afterAll, expect, onTestFinished } from 'vitest';
import { App, capacity, ProxyServer } from '../../src/proxy/index.js';
import { readLocalApp } from '../../src/settings/local-settings.js';
import { waitUntil } from '../../src/support/wait.js';
import { httpApp, rawApp, readAll } from './sockets.js';

export function settingsOf(written = {}) {
  const entries = Object.entries({ command: 'true', ...written }).map(([key, value]) => [key, String(value)]);
  const { settings, validationErrors } = readLocalApp(new Map(entries));
  if (validationErrors) throw new Error(JSON.stringify(validationErrors));
  return settings;
}

export function endpoints(...ports) {
  return ports.map((port) => ({ id: `replica-${port}`, host: '127.0.0.1', ports: new Map([['', port]]) }));
}

/** A proxy on loopback with one app that has no replicas yet. */
export async function startProxy(written = {}, limits = undefined) {
  const outcomes = [];
  const faults = [];
  const warnings = [];
  const log = pino(
    { level: 'warn' },
    { write: (line) => (JSON.parse(line).level > 40 ? faults : warnings).push(line) },
  );
  const proxy = new ProxyServer({ log, limits, onRequestEnded: (outcome) => outcomes.push(outcome) });
  const rig = {
    proxy,
    outcomes,
    warnings,
    faults,
    wakes: 0,
    port: 0,
    app: new App({ namespace: 'test', name: 'app' }, settingsOf(written), () => rig.wakes++),
    use: (...ports) => rig.app.setEndpoints(endpoints(...ports)),
    held: (count) => expect.poll(() => rig.app.held).toBe(count),
    settled: () => expect.poll(() => [rig.app.meter.inFlight, rig.app.held, proxy.openRequests]).toEqual([0, 0, 0]),
  };
  rig.app.setLinks(() => ({ protocol: rig.app.settings.protocol, trust: undefined }));
  proxy.setSharedRoutes([{ app: rig.app, port: '' }]);
  rig.port = (await proxy.openSharedPort({ host: '127.0.0.1', port: 0 })).address.port;
  onTestFinished(() => {
    proxy.destroy();
    proxy.setMemoryBudget(Number.POSITIVE_INFINITY);
    rig.app.remove();
    if (faults.length > 0) throw new Error(faults.join(''));
  });
  return rig;
}

async function before(upstream, written, limits) {
  const rig = await startProxy(written, limits);
  rig.use(upstream.port);
  return Object.assign(rig, { upstream, seen: upstream.seen });
}

export async function beforeHttpApp(handler, written = {}, limits = undefined) {
  return before(await httpApp(handler), written, limits);
}

/** `answer` is the bytes to send and then close, or a function of the socket. */
export async function beforeRawApp(answer, written = {}, limits = undefined) {
  return before(await rawApp(typeof answer === 'string' ? (socket) => socket.end(answer) : answer), written, limits);
}

export async function echo(request, response) {
  const body = await readAll(request).catch(() => undefined);
  const { method, url, headers, rawHeaders, rawTrailers } = request;
  if (body) response.end(JSON.stringify({ method, url, headers, rawHeaders, rawTrailers, body: body.toString() }));
}

export const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

/** The proxy has two ways to reach an app. A chunked body takes the second. */
export const BOTH_SENDERS = [
  ['a sized request', { method: 'POST', body: 'x' }],
  ['a chunked request', { method: 'POST', body: 'x', headers: { 'transfer-encoding': 'chunked' } }],
];

/** A further app on the rig's shared port, at the host NAME.test. */
export function addNeighbour(rig, name, written = {}) {
  const app = new App({ namespace: 'test', name }, settingsOf({ hosts: `${name}.test`, ...written }), () => {});
  app.setLinks(() => ({ protocol: app.settings.protocol, trust: undefined }));
  rig.neighbours = [...(rig.neighbours ?? []), app];
  rig.proxy.setSharedRoutes([rig.app, ...rig.neighbours].map((one) => ({ app: one, port: '' })));
  onTestFinished(() => app.remove());
  return app;
}

// Whatever a file's tests have done, all that was counted is given back. A leak would in the end have the proxy refuse everybody.
afterAll(async () => {
  await waitUntil(() => capacity.used.descriptors + capacity.used.memory === 0, 10_000);
  expect([capacity.used, capacity.forwarded, capacity.stalls]).toEqual([{ descriptors: 0, memory: 0 }, 0, 0]);
});
