import http2 from 'node:http2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { capacity } from '../../src/proxy/index.js';
import { addNeighbour, beforeHttpApp, endpoints } from '../support/proxy.js';
import { call, head, httpApp, rawClient, sleep } from '../support/sockets.js';

const MIB = 2 ** 20;
const request = (line, ...headers) => head(line, ...headers).replace('app.test', 'noisy.test');
const times = async (count, make) => {
  const all = [];
  while (all.length < count) all.push(await make());
  return all;
};

/** The rig's own app is the quiet one. */
async function start(handler = undefined, limits = undefined) {
  await expect.poll(() => capacity.used).toEqual({ descriptors: 0, memory: 0 });
  const rig = await beforeHttpApp((_, response) => response.end('quiet'), {}, limits);
  const noisy = addNeighbour(rig, 'noisy');
  if (handler) noisy.setEndpoints(endpoints((await httpApp(handler)).port));
  const isQuietServed = async () => {
    const responses = await Promise.all([1, 2, 3].map(() => call(rig.port)));
    return responses.every(({ text }) => text === 'quiet') && rig.app.share.limitedBy(performance.now()) === undefined;
  };
  return { ...rig, noisy, isQuietServed };
}

function endless(_, response) {
  const chunk = Buffer.alloc(MIB);
  response.writeHead(200, { 'content-length': 1024 * MIB });
  response.on('drain', () => response.write(chunk)).write(chunk);
}

async function unreadDownload(port) {
  const client = await rawClient(port, request('GET /'));
  client.socket.pause();
  return client;
}

describe('when descriptors are short', () => {
  test('the app that holds the most requests is refused, with a 503 that says so', async () => {
    const { port, noisy, isQuietServed, warnings } = await start();
    capacity.limits.descriptors = 80;
    const clients = await times(60, () => rawClient(port, request('GET /')));
    await expect.poll(() => noisy.held).toBe(60);
    const refused = await times(20, () => rawClient(port, request('GET /')));
    await refused.at(-1).until(/^HTTP\/1.1 503.*short of file descriptors, and this app is among the largest users/s);
    expect([await isQuietServed(), noisy.held, noisy.share.limitedBy(performance.now())]).toEqual([
      true,
      60,
      'descriptors',
    ]);
    expect(warnings.join()).toMatch(/"app":"noisy".*ulimit -n/);
    noisy.setEndpoints(endpoints((await httpApp((_, response) => response.end('late'))).port));
    for (const client of clients) await client.until(/late$/);
  });

  test('streams at an app that hangs wait, and leave the rest to others', async () => {
    const { port, noisy, isQuietServed } = await start(() => {});
    capacity.limits.descriptors = 80;
    const session = http2.connect(`http://127.0.0.1:${port}`);
    onTestFinished(() => session.destroy());
    for (let count = 0; count < 200; count++) session.request({ ':authority': 'noisy.test' }).on('error', () => {});
    await expect.poll(() => [noisy.meter.inFlight, noisy.held]).toEqual([200, 130]);
    expect(await isQuietServed()).toBe(true);
  });

  test('the largest user first loses its idle connections, and nobody is refused', async () => {
    const { port, isQuietServed } = await start((_, response) => response.end('ok'));
    const quiet = await rawClient(port, head('GET /'));
    const idle = await times(40, () => rawClient(port, request('GET /')));
    for (const client of idle) await client.until(/ok$/);
    await sleep(1100);
    capacity.limits.descriptors = 40;
    expect([await isQuietServed(), (await call(port, '/', { headers: { host: 'noisy.test' } })).text]).toEqual([
      true,
      'ok',
    ]);
    await expect.poll(() => idle.filter(({ socket }) => socket.destroyed).length).toBeGreaterThanOrEqual(10);
    expect(quiet.socket.destroyed).toBe(false);
  });

  test('connections that send nothing give way', async () => {
    const { port, isQuietServed } = await start();
    capacity.limits.descriptors = 40;
    await times(50, () => rawClient(port));
    await sleep(1100);
    expect(await isQuietServed()).toBe(true);
  });
});

describe('the memory budget', () => {
  test('holds for held bodies over several apps', async () => {
    const rig = await start();
    const apps = [rig.noisy, addNeighbour(rig, 'second')];
    rig.proxy.setMemoryBudget(4 * MIB);
    let count = 0;
    const post = () =>
      request('POST /', 'Content-Length: 65000').replace('noisy', apps[count++ % 2].id.name) + 'x'.repeat(65_000);
    const clients = await times(80, () => rawClient(rig.port, post()));
    await expect.poll(() => clients.map(({ text }) => text).join()).toMatch(/HTTP\/1.1 503.*short of memory/s);
    expect(Math.min(...apps.map(({ held }) => held))).toBeGreaterThan(10);
    expect(apps[0].held + apps[1].held).toBeLessThan((4 * MIB) / 65_000);
    expect(await rig.isQuietServed()).toBe(true);
  });

  test('holds for downloads that nobody reads', async () => {
    const { port, proxy, noisy, isQuietServed } = await start(endless);
    proxy.setMemoryBudget(2 * MIB);
    await Promise.all(Array.from({ length: 12 }, () => unreadDownload(port)));
    await expect.poll(() => noisy.share.limited.memory).toBeGreaterThan(4);
    expect([await isQuietServed(), capacity.used.memory <= 2 * MIB]).toEqual([true, true]);
  });

  test('is all given back', async () => {
    const { port, proxy, noisy } = await start(endless);
    await unreadDownload(port);
    await expect.poll(() => noisy.share.waits.size).toBe(1);
    proxy.destroy();
    await expect.poll(() => [capacity.used, capacity.stalls]).toEqual([{ descriptors: 0, memory: 0 }, 0]);
  });
});

test.each(['HTTP/1', 'HTTP/2'])('an %s client that stops reading is cut off after a time', async (version) => {
  const { port, noisy } = await start(endless, { headersTimeoutMs: 5000, keepAliveMs: 5000, unreadMs: 100 });
  const session = http2.connect(`http://127.0.0.1:${port}`);
  onTestFinished(() => session.destroy());
  if (version === 'HTTP/1') await unreadDownload(port);
  else
    session
      .request({ ':authority': 'noisy.test' })
      .on('error', () => {})
      .pause();
  await expect.poll(() => noisy.meter.inFlight).toBe(1);
  await expect.poll(() => noisy.meter.inFlight).toBe(0);
});

test("a burst for one app does not stand before another's request", async () => {
  const { port, noisy, app } = await start();
  const session = http2.connect(`http://127.0.0.1:${port}`);
  onTestFinished(() => session.destroy());
  let begunBefore;
  const begin = app.meter.begin.bind(app.meter);
  app.meter.begin = (...values) => {
    begunBefore = noisy.meter.inFlight;
    return begin(...values);
  };
  await new Promise((resolve) => session.once('remoteSettings', resolve));
  for (const host of [...Array(200).fill('noisy.test'), 'app.test'])
    session.request({ ':authority': host }).on('error', () => {});
  await expect.poll(() => noisy.held).toBe(200);
  expect(begunBefore).toBeLessThanOrEqual(128);
});
