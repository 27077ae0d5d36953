import { expect, test } from 'vitest';
import { describeCaller } from '../../src/proxy/index.js';
import { RecentClients } from '../../src/proxy/route/recent-clients.js';
import { adviceOnClient, adviceOnStream } from '../../src/status/client-advice.js';
import { clientsOf, withClients } from '../../src/status/index.js';
import { beforeHttpApp } from '../support/proxy.js';
import { call, head, rawExchange } from '../support/sockets.js';

const BROWSER = 'Mozilla/5.0 (X11; Linux x86_64) Chrome/140.0 Safari/537.36';
const once = { method: 'GET', path: '/', requests: 1, notFound: 0, repeats: 1, repeatsMs: 0, agoMs: 0 };
const polling = { ...once, path: '/status', requests: 10, repeats: 10, repeatsMs: 90_000 };

test.each([
  [
    { ...once, userAgent: 'Mozilla/5.0+(compatible; UptimeRobot/2.0)' },
    'a monitor: set ignore-user-agents to "UptimeRobot"',
  ],
  [
    { ...once, userAgent: 'Mozilla/5.0 (compatible; AhrefsBot/7.0)' },
    'a scanner: set ignore-user-agents to "AhrefsBot"',
  ],
  [{ ...polling, userAgent: 'office-wall/3' }, 'a monitor: set ignore-user-agents to "office-wall"'],
  [{ ...polling, userAgent: 'curl/8.5.0' }, 'a monitor: set healthcheck-path to "/status"'],
  [{ ...polling, userAgent: BROWSER }, 'a forgotten tab that polls: set ignore-paths to "/status"'],
  [{ ...once, userAgent: BROWSER, requests: 30, notFound: 29 }, 'a scanner: set ignore-paths to'],
  [{ ...polling, userAgent: '$(reboot)', path: '/`reboot`' }, 'a monitor: have it call a path of its own'],
])('%j looks like %s', (client, advice) => {
  expect(adviceOnClient(client)).toContain(`It looks like ${advice}`);
});

test('a person, a load test, a writer and a stream in use get no advice', () => {
  const clients = [
    { ...once, userAgent: BROWSER, requests: 80, notFound: 2 },
    { ...polling, repeatsMs: 200 },
    { ...polling, method: 'POST' },
  ];
  const streams = [
    { kind: 'WebSocket', silentMs: 5000 },
    { kind: 'response to a call', silentMs: 1e6 },
  ];
  expect([...clients.map(adviceOnClient), ...streams.map(adviceOnStream)].filter(Boolean)).toEqual([]);
  expect(adviceOnStream({ kind: 'WebSocket', silentMs: 1e6, userAgent: BROWSER })).toMatch(
    /forgotten tab: set ignore-streams-after/,
  );
});

test('a monitor stays among the recent clients through 10,000 strangers, and most requests of a flood cost no look', () => {
  const clients = new RecentClients(() => 0);
  for (let step = 0; step < 10_000; step++)
    clients.onEnd(
      { status: 200, caller: { address: step % 10 === 0 ? 'monitor' : `stranger-${step}`, path: '/' } },
      step * 30,
    );
  expect(clients.list(300_000)).toHaveLength(16);
  expect(clients.list(300_000)[0]).toMatchObject({ address: 'monitor', requests: 1000 });
  let looks = 0;
  const flood = Object.defineProperty({ status: 200 }, 'caller', { get: () => ++looks && { address: 'flood' } });
  for (let step = 0; step < 10_000; step++) clients.onEnd(flood, 400_000 + step / 10);
  expect([looks, clients.list(401_000)[0].requests, clients.list(2e6)]).toEqual([50, 10_000, []]);
});

test('a monitor that an ingress spreads over two proxies is still seen as one', () => {
  const half = { ...polling, address: 'a', requests: 2, repeats: 2, repeatsMs: 20_000 };
  const reports = [half, { ...half, agoMs: 10_000 }].map((client) => ({
    clients: [client],
    streams: [],
    openStreams: 1,
  }));
  expect(withClients({}, reports, false)).toMatchObject({
    clients: [{ requests: 4, advice: expect.stringContaining('monitor') }],
    openStreams: 2,
  });
});

test('a caller has no query, no parameters, no made-up address and no control character', async () => {
  const rig = await beforeHttpApp((_, response) => response.end());
  rig.use();
  const sent = rawExchange(
    rig.port,
    head(
      'GET /a;jsessionid=secret?token=secret',
      `User-Agent: x\x9b2J${'y'.repeat(9000)}`,
      'X-Forwarded-For: <b>',
      'Connection: close',
    ),
  );
  await rig.held(1);
  const { first } = clientsOf(rig.app, performance.now());
  expect(describeCaller(first)).toMatch(/^GET \/a from 127\.0\.0\.1 by "x\\u009b2Jy{150,160}\.\.\."$/);
  rig.use(rig.upstream.port);
  await sent;
  await call(rig.port, '/', { headers: { 'x-forwarded-for': '203.0.113.9' } });
  expect(JSON.stringify(clientsOf(rig.app, performance.now(), false))).not.toMatch(/127\.0|203\.0|secret/);
});
