import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { addNeighbour, BOTH_SENDERS, echo, endpoints, startProxy } from '../support/proxy.js';
import { call, httpApp, sleep } from '../support/sockets.js';

async function withFallback(own = {}, theirs = {}) {
  const rig = await startProxy({ fallback: 'small', ...own });
  const small = addNeighbour(rig, 'small', theirs);
  rig.app.fallbackOf = () => ({ app: small, port: '' });
  small.fallbackOf = () => ({ app: rig.app, port: '' });
  const { port } = await httpApp(echo);
  small.setEndpoints(endpoints(port));
  return Object.assign(rig, { small, echoPort: port });
}

const servedBy = ({ status, headers }) => `${status} ${headers['wakegate-served-by']}`;

test.each(BOTH_SENDERS)(
  '%s goes to the fallback whole while the app starts, and the wake goes on',
  async (_, options) => {
    const rig = await withFallback();
    const body = randomBytes(200_000).toString('hex');
    const response = await call(rig.port, '/v1?x=1', { ...options, body });
    expect([servedBy(response), rig.wakes, rig.app.isAwaited]).toEqual(['200 small', 1, true]);
    expect(JSON.parse(response.text)).toMatchObject({ url: '/v1?x=1', body });
    rig.use(rig.echoPort);
    expect(servedBy(await call(rig.port))).toBe('200 app');
    await rig.settled();
    expect([rig.outcomes.map(({ route }) => route.app.id.name), rig.small.meter.inFlight]).toEqual([
      ['small', 'app'],
      0,
    ]);
  },
);

test('a request is held for fallback-after, and the app gets it if it is ready by then', async () => {
  const rig = await withFallback({ 'fallback-after': '1s' });
  const startedAt = performance.now();
  expect(servedBy(await call(rig.port, '/', { method: 'POST', body: 'x' }))).toBe('200 small');
  expect(performance.now() - startedAt).toBeGreaterThan(990);
  const patient = await withFallback({ 'fallback-after': '1m' });
  const held = call(patient.port);
  await patient.held(1);
  patient.use(patient.echoPort);
  expect(servedBy(await held)).toBe('200 app');
});

test('behind a busy replica a request waits, and goes to the fallback only when the queue is full', async () => {
  const rig = await withFallback({ 'max-concurrency': 1, 'max-held': 1 });
  const { promise: opened, open } = gateway();
  rig.use((await httpApp((_, response) => opened.then(() => response.end()))).port);
  const queued = [call(rig.port), call(rig.port)];
  await rig.held(1);
  await sleep(400);
  expect(servedBy(await call(rig.port))).toBe('200 small');
  open();
  expect((await Promise.all(queued)).map(servedBy)).toEqual(['200 app', '200 app']);
});

function gateway() {
  let open;
  const promise = new Promise((resolve) => {
    open = resolve;
  });
  return { promise, open };
}

test('two apps that name each other pass no request back, and the first to be ready serves', async () => {
  const rig = await withFallback({}, { fallback: 'app', 'max-concurrency': 1, 'max-held': 1, 'hold-timeout': '1s' });
  rig.small.setEndpoints([]);
  const held = call(rig.port);
  await rig.held(1);
  const { promise: opened, open } = gateway();
  rig.small.setEndpoints(endpoints((await httpApp((_, response) => opened.then(() => response.end()))).port));
  await rig.held(0);
  const second = call(rig.port);
  await expect.poll(() => rig.small.held).toBe(1);
  rig.use(rig.echoPort);
  rig.small.setEndpoints([]);
  expect(servedBy(await second)).toBe('504 small');
  open();
  expect(servedBy(await held)).toBe('200 small');
});

test.each([
  ['wants a header', { 'match-headers': 'x-key=secret' }, {}],
  ['is in maintenance', { maintenance: true }, {}],
  ['takes only TLS', {}, { isTlsOnly: true }],
  ['is of another namespace', {}, { id: { namespace: 'other', name: 'small' } }],
])('a fallback that %s gets no request', async (_, settings, fields) => {
  const rig = await withFallback({ 'hold-timeout': '400ms' }, settings);
  Object.assign(rig.small, fields);
  expect(servedBy(await call(rig.port, '/', { headers: { 'x-key': 'guess' } }))).toBe('504 app');
});

test('a client that leaves while the fallback has its request is no longer counted', async () => {
  const rig = await withFallback();
  rig.small.setEndpoints(endpoints((await httpApp(() => {})).port));
  const leaving = new AbortController();
  const response = call(rig.port, '/', { signal: leaving.signal }).catch(({ name }) => name);
  await expect.poll(() => rig.small.meter.inFlight).toBe(1);
  leaving.abort();
  expect(await response).toBe('AbortError');
  await rig.settled();
  expect(rig.small.meter.inFlight).toBe(0);
});
