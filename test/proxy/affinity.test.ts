import { describe, expect, test } from 'vitest';
import { SessionTable } from '../../src/proxy/route/session-table.js';
import { subnet } from '../../src/settings/network-values.js';
import { beforeHttpApp, echo, startProxy } from '../support/proxy.js';
import { call, head, httpApp, rawClient } from '../support/sockets.js';

let issued = 0;

function replica() {
  return httpApp(({ url, headers, socket }, response) => {
    if (url === '/long') return;
    if (url === '/issue') response.setHeader('X-Session', `id${++issued}`);
    if (url === '/echo') response.setHeader('X-Session', headers['x-session']);
    response.end(JSON.stringify({ port: socket.localPort, session: headers['x-session'] }));
  });
}

/** For each kind: the setting, and how a client begins a session, which resolves with the headers that it then sends. */
const KINDS = {
  'a cookie': [
    'cookie',
    async (visit) => ({ cookie: `a=b; ${(await visit('/')).headers['set-cookie'][0].split(';')[0]}` }),
  ],
  "the client's address": [
    'client-address',
    (visit, id) => begin(visit, { 'x-forwarded-for': `10.0.0.${id}, 10.1.1.1` }),
  ],
  "a header of the client's choice": ['header:X-Session', (visit, id) => begin(visit, { 'x-session': `mine${id}` })],
  'a header that the app issues': [
    'header:X-Session',
    async (visit) => ({ 'x-session': (await visit('/issue')).headers['x-session'] }),
  ],
};
const begin = (visit, headers) => visit('/', headers).then(() => headers);
const portOf = async (rig, headers) => JSON.parse((await call(rig.port, '/', { headers })).text).port;

describe.each(Object.entries(KINDS))('a session by %s', (_, [affinity, open]) => {
  test('holds across proxies and through scaling out, and moves once when its replica is gone', async () => {
    const ports = (await Promise.all([replica(), replica(), replica(), replica()])).map(({ port }) => port);
    const [first, second] = [await startProxy({ affinity }), await startProxy({ affinity })];
    first.use(...ports.slice(0, 2));
    const sessions = [];
    for (let id = 0; id < 30; id++) {
      let home;
      const visit = async (path, headers = {}) => {
        const answer = await call(first.port, path, { headers });
        home = JSON.parse(answer.text).port;
        return answer;
      };
      sessions.push({ headers: await open(visit, id), home });
    }
    const homes = sessions.map(({ home }) => home);
    const visitAll = (rig) => Promise.all(sessions.map(({ headers }) => portOf(rig, headers)));
    expect(new Set(homes).size).toBe(2);
    expect(JSON.stringify(sessions.map(({ headers }) => headers))).not.toMatch(/127\.0\.0\.1|replica-/);

    // Cookies and tags need nothing of the first proxy.
    if (/address|choice/.test(_)) second.proxy.sessions.merge(first.proxy.sessions.newsSince(0));
    for (const rig of [first, second]) rig.use(...ports);
    expect([await visitAll(first), await visitAll(second)]).toEqual([homes, homes]);

    first.use(...ports.slice(1));
    for (const session of affinity === 'cookie' ? sessions : []) {
      const renewed = (await call(first.port, '/', { headers: session.headers })).headers['set-cookie'];
      expect(renewed !== undefined).toBe(session.home === ports[0]);
      if (renewed) session.headers = { cookie: renewed[0].split(';')[0] };
    }
    const moved = await visitAll(first);
    expect(moved.filter((_, at) => homes[at] !== ports[0])).toEqual(homes.filter((home) => home !== ports[0]));
    expect([moved.includes(ports[0]), await visitAll(first)]).toEqual([false, moved]);
    first.use(...ports);
    expect(await visitAll(first)).toEqual(moved);
  });
});

test("the app never sees a tag, and a client's own value gets none", async () => {
  const rig = await startProxy({ affinity: 'header:x-session' });
  rig.use((await replica()).port);
  const tagged = (await call(rig.port, '/issue')).headers['x-session'];
  const again = await call(rig.port, '/echo', { headers: { 'x-session': tagged } });
  expect([JSON.parse(again.text).session, again.headers['x-session']]).toEqual([`id${issued}`, tagged]);
  expect((await call(rig.port, '/echo', { headers: { 'x-session': 'mine' } })).headers['x-session']).toBe('mine');
});

test("an upload follows its session's WebSocket, as Streamlit needs", async () => {
  const rig = await startProxy({ affinity: 'cookie' });
  const apps = await Promise.all([replica(), replica()]);
  for (const { server, port } of apps)
    server.on('upgrade', (_, socket) =>
      socket.write(`HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\non ${port}`),
    );
  rig.use(...apps.map(({ port }) => port));
  for (let sessions = 0; sessions < 8; sessions++) {
    const client = await rawClient(rig.port, head('GET /stream', 'Connection: upgrade', 'Upgrade: websocket'));
    await client.until(/on \d+$/);
    const [, cookie, port] = /Set-Cookie: ([^;]+).*on (\d+)/s.exec(client.text);
    const upload = await call(rig.port, '/upload', { method: 'PUT', body: 'file', headers: { cookie } });
    expect(JSON.parse(upload.text).port).toBe(Number(port));
  }
});

test('a cookie that is nonsense is replaced, and is secure behind TLS', async () => {
  const rig = await beforeHttpApp(echo, { affinity: 'cookie' });
  const [name] = (await call(rig.port)).headers['set-cookie'][0].split('=');
  const { headers } = await call(rig.port, '/', { headers: { cookie: `${name}="<>`, 'x-forwarded-proto': 'https' } });
  expect(headers['set-cookie']).toEqual([
    expect.stringMatching(/^wakegate-\w+=\w{16}; Path=\/; HttpOnly; SameSite=None; Secure$/),
  ]);
});

test('under a cap a session waits for its own replica, and holds up no other', async () => {
  const rig = await startProxy({ affinity: 'header:x-session', 'max-concurrency': 1 });
  rig.use((await replica()).port, (await replica()).port);
  const headers = { 'x-session': 'mine' };
  const home = await portOf(rig, headers);
  const long = await rawClient(rig.port, head('GET /long', 'X-Session: mine'));
  await expect.poll(() => rig.app.meter.inFlight).toBe(1);
  const waiting = portOf(rig, headers);
  await rig.held(1);
  expect(await portOf(rig, {})).not.toBe(home);
  long.socket.destroy();
  expect(await waiting).toBe(home);
});

test("proxies' tables agree after swapping news, stay bounded, and forget", () => {
  const [one, other] = [new SessionTable(), new SessionTable()];
  one.bind('raced', 'first', 1);
  other.bind('raced', 'second', 2);
  for (const table of [one, other]) table.bind('moved', 'old', 1);
  other.bind('moved', 'new', 3);
  const [ofOne, ofOther] = [one.newsSince(0), other.newsSince(0)];
  one.merge(ofOther);
  other.merge(ofOne);
  for (const table of [one, other])
    expect(['raced', 'moved'].map((key) => table.homeOf(key, 4))).toEqual(['first', 'new']);
  const { upTo } = one.newsSince(0);
  one.merge(other.newsSince(0));
  expect([one.newsSince(upTo).entries, one.homeOf('raced', 4 * 3_600_000)]).toEqual([[], undefined]);
  for (let id = 0; id < 100_000; id++) one.bind(String(id), 'home', 5);
  expect([one.homeOf('raced', 5), one.homeOf('0', 5), one.newsSince(0).hasMore]).toEqual([undefined, 'home', true]);
});

describe('trusted-proxies', () => {
  const claims = {
    'x-forwarded-for': '1.2.3.4',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'a',
    'x-forwarded-port': '1',
    forwarded: 'for=1.2.3.4',
  };

  test("only a listed peer's word is passed on", async () => {
    const rig = await beforeHttpApp(echo);
    rig.proxy.trusted.set(['127.0.0.2/31', '::1'].map((one) => subnet.parse(one)));
    const seenFrom = async (localAddress) => {
      const { headers } = JSON.parse(
        (await call(rig.port, '/', { localAddress, headers: { ...claims, host: 'b' } })).text,
      );
      return Object.fromEntries(Object.entries(headers).filter(([name]) => name.includes('forwarded')));
    };
    expect(await seenFrom('127.0.0.3')).toEqual({ ...claims, 'x-forwarded-for': '1.2.3.4, 127.0.0.3' });
    expect(await seenFrom('127.0.0.1')).toEqual({
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-proto': 'http',
      'x-forwarded-host': 'b',
    });
  });

  test('a client cannot choose its address before a trusted proxy', async () => {
    const rig = await startProxy({ affinity: 'client-address' });
    rig.proxy.trusted.set([subnet.parse('127.0.0.1')]);
    rig.use((await replica()).port, (await replica()).port);
    const ports = Array.from({ length: 20 }, (_, id) =>
      portOf(rig, { 'x-forwarded-for': `10.0.0.${id}, 10.1.1.1:${id}` }),
    );
    expect(new Set(await Promise.all(ports)).size).toBe(1);
  });
});

test('long-lived connections are told to close when they are to be spread, and later ones are not', async () => {
  const rig = await beforeHttpApp(echo);
  const connectionHeader = async (client) => {
    client.text = '';
    client.socket.write(head('GET /'));
    await client.until(/"body"/);
    return /connection: (\S+)/i.exec(client.text)[1];
  };
  const old = await rawClient(rig.port);
  expect(await connectionHeader(old)).toBe('keep-alive');
  rig.proxy.spreadConnections(0, 100);
  const young = await rawClient(rig.port);
  await expect.poll(() => connectionHeader(old)).toBe('close');
  expect(await connectionHeader(young)).toBe('keep-alive');
});
