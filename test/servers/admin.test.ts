import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { call, closedPort } from '../support/sockets.js';
import { cli, fixtureApp, startWakegate, tempFile } from '../support/wakegate.js';

test('metrics count each request once, under the rule that matched', async () => {
  const gate = await startWakegate({
    app: fixtureApp({ hosts: '*.x.test', 'path-prefixes': '/, /api', 'healthcheck-path': '/hz' }),
  });
  for (const path of ['/api/1', '/api/2', '/other', '/hz'])
    await call(gate.port, path, { headers: { host: 'raw.x.test' } });
  await gate.reaches({ inFlight: 0 });
  const { text } = await call(gate.admin, '/metrics');
  const app = 'namespace="local",app="app"';
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      `wakegate_requests_total{${app},host="*.x.test",path="/api",code="200"} 2`,
      `wakegate_requests_total{${app},host="*.x.test",path="/",code="200"} 1`,
      `wakegate_requests_in_flight{${app},host="*.x.test",path="/"} 0`,
      `wakegate_request_duration_seconds_count{${app}} 3`,
      `wakegate_request_duration_seconds_bucket{le="120",${app}} 3`,
      `wakegate_request_duration_seconds_bucket{le="+Inf",${app}} 3`,
      `wakegate_wake_duration_seconds_bucket{le="+Inf",${app}} 1`,
      '# TYPE wakegate_request_duration_seconds histogram',
      `wakegate_requests_held{${app}} 0`,
      `wakegate_replicas_desired{${app}} 1`,
      `wakegate_replicas_ready{${app}} 1`,
      `wakegate_wakes_total{${app}} 1`,
      `wakegate_wake_duration_seconds_count{${app}} 1`,
      `wakegate_bypassed{${app}} 0`,
      expect.stringContaining(`wakegate_request_rate{${app}}`),
      expect.stringContaining(`wakegate_concurrency{${app}}`),
    ]),
  );
  expect(text).not.toContain('raw.x.test');
  expect(gate.events('access')).toEqual([]);
});

test('the admin port tells the story, is read-only, and is not on the traffic port', async () => {
  const gate = await startWakegate({ app: fixtureApp() });
  expect((await call(gate.port, '/metrics')).text).toContain('"pid"');
  const { events } = JSON.parse((await call(gate.admin, '/api/v1/events')).text);
  expect(events.map(({ type }) => type)).toEqual(['settings', 'wake', 'ready']);
  const statusOf = async (path, method = 'GET') => (await call(gate.admin, path, { method })).status;
  expect([await statusOf('/healthz'), await statusOf('/api/v1/apps/local/none')]).toEqual([200, 404]);
  expect([await statusOf('/api/v1/apps/%ff/x'), await statusOf('/api/v1/apps', 'POST')]).toEqual([400, 405]);
});

test('wakegate status prints a table or JSON, and says when nothing listens', async () => {
  const gate = await startWakegate({ app: fixtureApp() });
  const url = `127.0.0.1:${gate.admin}`;
  expect((await cli('status', '--url', url)).stdout).toMatch(/REASON\nlocal +app +asleep +0\/0 .* no request yet\n$/);
  expect(JSON.parse((await cli('status', '--url', url, '--json')).stdout)).toEqual({
    apps: [{ ...(await gate.status()), cost: expect.any(Object) }],
    left: [],
    problems: [],
  });
  expect(await cli('status', '--url', `127.0.0.1:${await closedPort()}`)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^cannot reach .*nothing listens there.*\n$/),
  });
});

test('the access log has a line for each request, without its query', async () => {
  const gate = await startWakegate({ app: fixtureApp() }, { 'access-log': true });
  await call(gate.port, '/a%s"b?token=secret');
  await expect
    .poll(() => gate.events('access'))
    .toMatchObject([{ app: 'app', method: 'GET', path: '/a%s"b', status: 200 }]);
  expect(JSON.stringify(gate.lines)).not.toContain('secret');
});

test('a web page that reaches the loopback port under its own name is refused', async () => {
  const gate = await startWakegate({ app: fixtureApp() }, { 'admin-hosts': 'gate.example.com' });
  const statusAs = async (host) => (await call(gate.admin, '/api/v1/apps', { headers: { host } })).status;
  for (const host of ['rebound.example.com', 'localhost.example.com:9090']) expect(await statusAs(host)).toBe(421);
  for (const host of ['localhost:9090', '[::1]:9090', 'Gate.example.com']) expect(await statusAs(host)).toBe(200);
});

test('with a token, only the probes are open, and no app inherits it', async () => {
  const [token, former] = ['a'.repeat(16), 'b'.repeat(16)];
  const seen = tempFile('');
  const command = ['sh', '-c', 'env >"$0"; exec "$@"', seen, ...fixtureApp().command];
  const env = { WAKEGATE_ADMIN_TOKEN: `${token},${former}` };
  const gate = await startWakegate({ app: fixtureApp({ command }) }, {}, { env });
  const statusOf = async (path, authorization = '') =>
    (await call(gate.admin, path, { headers: { authorization } })).status;
  for (const path of ['/', '/metrics', '/api/v1/apps']) expect(await statusOf(path, `Bearer ${token}x`)).toBe(401);
  expect([
    await statusOf('/healthz'),
    await statusOf('/metrics', `Bearer ${former}`),
    await statusOf('/', `Basic ${btoa(`anyone:${token}`)}`),
  ]).toEqual([200, 200, 200]);

  const url = `127.0.0.1:${gate.admin}`;
  expect(await cli('status', '--url', url)).toMatchObject({ code: 1, stderr: expect.stringContaining('token') });
  expect((await cli('status', '--url', url, '--admin-token', token)).stdout).toContain('asleep');
  await call(gate.port);
  expect(readFileSync(seen, 'utf8')).toContain('PORT=');
  expect(readFileSync(seen, 'utf8') + JSON.stringify(gate.lines)).not.toContain(token);
});

test('a short token is refused at the start', async () => {
  const { code, stderr } = await cli('proxy', '--admin-token', 'secret');
  expect([code, stderr.includes('16'), stderr.includes('secret')]).toEqual([1, true, false]);
});
