import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { io } from 'socket.io-client';
import { expect, onTestFinished, test } from 'vitest';
import { call, head, rawClient } from '../support/sockets.js';
import { fixtureApp, isRunning, ROOT, startWakegate } from '../support/wakegate.js';

const command = [process.execPath, `${ROOT}/test/fixtures/session-app.js`];

/** Each resolves with a function that asks the session's server for its process id. */
const CLIENTS = {
  async 'socket.io with polling'(url) {
    const socket = io(url, { transports: ['polling'], withCredentials: true, forceNew: true, reconnection: false });
    onTestFinished(() => void socket.close());
    await new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject));
    return () => socket.timeout(10_000).emitWithAck('pid');
  },
  async 'an MCP server'(url) {
    const client = new Client({ name: 'test', version: '1' });
    onTestFinished(() => client.close());
    await client.connect(new StreamableHTTPClientTransport(new URL(url)));
    return async () => (await client.callTool({ name: 'pid' })).content[0].text;
  },
};

test.each([
  ['socket.io with polling', { affinity: 'cookie' }],
  ['an MCP server', { affinity: 'header:Mcp-Session-Id', env: { MCP: 1 } }],
])('%s works on two replicas, and through scaling out', async (name, settings) => {
  const appOf = (replicas) => ({ app: { command, 'min-replicas': replicas, ...settings } });
  const gate = await startWakegate(appOf(2));
  await gate.reaches({ replicas: { ready: 2 } });
  const sessions = [];
  while (sessions.length < 10) sessions.push(await CLIENTS[name](`http://127.0.0.1:${gate.port}`));
  const askAll = () => Promise.all(sessions.map((ask) => ask()));
  const pids = await askAll();
  gate.edit(appOf(3));
  await gate.reaches({ replicas: { ready: 3 } });
  expect([new Set(pids).size, await askAll(), await askAll()]).toEqual([2, pids, pids]);
});

test('scaling down takes the replicas that have neither a stream nor a session', async () => {
  const appOf = (replicas) => ({ app: fixtureApp({ 'min-replicas': replicas, affinity: 'cookie' }) });
  const gate = await startWakegate(appOf(4));
  await gate.reaches({ replicas: { ready: 4 } });
  const cookies = new Map();
  while (cookies.size < 4) {
    const { text, headers } = await call(gate.port);
    cookies.set(JSON.parse(text).pid, headers['set-cookie'][0].split(';')[0]);
  }
  // Left to itself it would stop the youngest.
  const pids = [...cookies.keys()].sort((a, b) => a - b);
  await call(gate.port, '/', { headers: { cookie: cookies.get(pids[2]) } });
  await (await rawClient(gate.port, head('GET /?stream', `Cookie: ${cookies.get(pids[3])}`))).until(/200 OK/);
  gate.edit(appOf(2));
  await expect.poll(() => pids.filter(isRunning)).toEqual(pids.slice(2));
});
