import { Agent } from 'node:http';
import http2 from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../support/proxy.js';
import { call, httpApp, readAll, serve } from '../support/sockets.js';

/** Logs in the connection in two steps, as NTLM does. It overlooks credentials that it cannot read. */
function handle(request, response) {
  const connection = request.stream?.session ?? request.socket;
  const text = request.headers.authorization ?? request.headers['proxy-authorization'] ?? '';
  const [, scheme, step, user] = /^(\S+) (hello|proof)-(\w+)$/.exec(text) ?? [];
  if (step === 'hello') Object.assign(connection, { challenged: user, user: undefined });
  if (step === 'proof' && connection.challenged === user) connection.user = user;
  request.resume().on('end', () => {
    if (connection.user) response.end(`page of ${connection.user}`);
    else
      response.writeHead(401, { 'www-authenticate': step === 'hello' ? `${scheme} Y2hhbGxlbmdl` : 'NTLM' }).end('who?');
  });
}

const APPS = {
  http1: () => httpApp(handle),
  h2c: () => serve(http2.createServer(handle)),
};

async function start(protocol = 'http1') {
  const [rig, ...apps] = await Promise.all([startProxy({ protocol }), APPS[protocol](), APPS[protocol]()]);
  rig.use(...apps.map(({ port }) => port));
  return { ...rig, openAtApps: () => apps.reduce((sum, { sockets }) => sum + sockets.size, 0) };
}

/** Each has one connection, and resolves with the text of a response. */
const CLIENTS = {
  http1(port, options = {}) {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const send = async (headers = {}, more = options) =>
      (await call(port, '/', { agent, ...more, headers: { ...more.headers, ...headers } })).text;
    return Object.assign(send, { close: () => agent.destroy() });
  },
  http2(port) {
    const session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {});
    onTestFinished(() => session.destroy());
    const send = async (headers = {}) => String(await readAll(session.request({ ':path': '/', ...headers })));
    return Object.assign(send, { close: () => session.destroy() });
  },
};

async function logIn(send, user, scheme = 'NTLM', header = 'authorization') {
  await send({ [header]: `${scheme} hello-${user}` });
  return send({ [header]: `${scheme} proof-${user}` });
}

const CHUNKED = { method: 'POST', body: 'x', headers: { 'transfer-encoding': 'chunked' } };

test.each([
  ['NTLM', 'authorization', 'http1', {}],
  ['negotiate', 'authorization', 'http1', CHUNKED],
  ['Kerberos', 'proxy-authorization', 'http1', { method: 'POST', body: 'x' }],
  ['Nego2', 'authorization', 'h2c', {}],
])('a login by %s in %s at an %s app stays with its client, with %j', async (scheme, header, protocol, options) => {
  const { port } = await start(protocol);
  const [ann, stranger] = [CLIENTS.http1(port, options), CLIENTS.http1(port, options)];
  expect(await logIn(ann, 'ann', scheme, header)).toBe('page of ann');
  for (const more of [{}, CHUNKED, {}, CHUNKED, {}, CHUNKED])
    expect([await stranger({}, more), await ann({}, more)]).toEqual(['who?', 'page of ann']);
});

test.each(Object.keys(CLIENTS))(
  'twenty %s clients at once get their own pages, and leave no connection',
  async (kind) => {
    const { port, openAtApps } = await start();
    const users = Array.from({ length: 20 }, (_, index) => ({ name: `user${index}`, send: CLIENTS[kind](port) }));
    const pages = await Promise.all(users.map(({ name, send }) => logIn(send, name)));
    expect(pages).toEqual(users.map(({ name }) => `page of ${name}`));
    await Promise.all(users.map(({ send }) => send({ authorization: 'NTLM hello-again' })));
    expect(openAtApps()).toBeGreaterThanOrEqual(users.length);
    for (const { send } of users) send.close();
    await expect.poll(openAtApps).toBe(0);
  },
);

test.each(Object.keys(APPS))(
  'on an HTTP/2 connection, which may carry many users, a login at an %s app serves one request',
  async (protocol) => {
    const shared = CLIENTS.http2((await start(protocol)).port);
    expect(await logIn(shared, 'ann')).toBe('page of ann');
    expect([await shared(), await shared({ authorization: 'NTLM unreadable' })]).toEqual(['who?', 'who?']);
  },
);

test('a login in the second of two Authorization headers counts', async () => {
  const rig = await startProxy();
  const app = await httpApp(({ socket, rawHeaders }, response) => {
    socket.user ??= rawHeaders.includes('NTLM x') ? 'ann' : undefined;
    response.end(socket.user ?? 'nobody');
  });
  rig.use(app.port);
  expect(await CLIENTS.http1(rig.port)({ authorization: ['Basic eDp5', 'NTLM x'] })).toBe('ann');
  expect(await CLIENTS.http1(rig.port)()).toBe('nobody');
});
