import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { io } from 'socket.io-client';
import { expect, onTestFinished, test } from 'vitest';
import { call, sleep } from '../support/sockets.js';
import { cli, ROOT, startWakegate } from '../support/wakegate.js';

const APP = {
  command: [process.execPath, `${ROOT}/test/fixtures/session-app.js`],
  granularity: '50ms',
  'cooldown-period': '500ms',
  'ignore-streams-after': '1s',
};

async function refusals(gate) {
  return Number(
    /^wakegate_requests_total{.*code="503"} (\d+)/m.exec((await call(gate.admin, '/metrics')).text)?.[1] ?? 0,
  );
}

test('socket.io keeps its server awake only while it sends messages, and comes back after a wake', async () => {
  const gate = await startWakegate({ app: { ...APP, env: { PING_MS: 200 } } });
  const socket = io(`http://127.0.0.1:${gate.port}`, {
    forceNew: true,
    reconnectionDelay: 50,
    reconnectionDelayMax: 100,
  });
  onTestFinished(() => void socket.close());
  const pid = () => socket.timeout(15_000).emitWithAck('pid');
  const first = await pid();
  for (let turn = 0; turn < 8; turn++) expect(await sleep(300).then(pid)).toBe(first);
  await gate.reaches({ state: 'asleep' });
  await expect.poll(() => refusals(gate)).toBeGreaterThan(5);
  expect(gate.events('wake')).toHaveLength(1);
  expect((await cli('wake', 'app', '-c', gate.file, '--for', '1m')).code).toBe(0);
  expect(await pid()).not.toBe(first);
});

test("an idle MCP client lets its server sleep, a slow call is not cut, and the client's next session wakes it", async () => {
  const gate = await startWakegate({ app: { ...APP, env: { MCP: 1 } } });
  const connect = async () => {
    const client = new Client({ name: 'test', version: '1' });
    onTestFinished(() => client.close());
    const reconnectionOptions = {
      initialReconnectionDelay: 50,
      maxReconnectionDelay: 50,
      reconnectionDelayGrowFactor: 1,
      maxRetries: 2,
    };
    await client.connect(
      new StreamableHTTPClientTransport(new URL(`http://127.0.0.1:${gate.port}/mcp`), { reconnectionOptions }),
    );
    return async (name) => (await client.callTool({ name })).content[0].text;
  };
  expect(await (await connect())('slow')).toBe('done');
  await gate.reaches({ state: 'asleep' });
  await expect.poll(() => refusals(gate)).toBeGreaterThan(0);
  expect(gate.events('wake')).toHaveLength(1);
  expect(await (await connect())('pid')).toMatch(/^\d+$/);
});
