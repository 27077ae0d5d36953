import { expect, test } from 'vitest';
import { beforeHttpApp, startProxy } from '../support/proxy.js';
import { call, httpApp } from '../support/sockets.js';

const as = (agent, more = {}) => ({ headers: { 'user-agent': agent }, ...more });
const fromApp = (_, response) => response.end('from the app');

test('well-known probes wake nothing, and a scraper gets an empty page', async () => {
  const rig = await startProxy();
  const agents = ['ELB-HealthChecker/2.0', 'GoogleHC/1.0', 'kube-probe/1.37', 'Envoy/HC', 'Prometheus/3.5.0'];
  const answers = await Promise.all(agents.map((agent) => call(rig.port, '/', as(agent))));
  expect(answers.map(({ status, text }) => `${status} ${text}`)).toEqual([...Array(4).fill('200 ok\n'), '200 ']);
  expect(rig.wakes).toBe(0);
});

test.each([
  ['a write by Prometheus', {}, as('Prometheus/3.5.0', { method: 'POST', body: 'samples' })],
  ['a DELETE by an ignored agent', { 'ignore-user-agents': 'robot' }, as('robot', { method: 'DELETE' })],
  ['an agent that only mentions a probe', {}, as('Mozilla/5.0 kube-probe/1')],
  ['a probe when ignore-probes is off', { 'ignore-probes': false }, as('GoogleHC/1.0')],
])('%s is an ordinary request', async (_, written, request) => {
  const rig = await startProxy(written);
  const answer = call(rig.port, '/', request);
  await rig.held(1);
  rig.use((await httpApp(fromApp)).port);
  expect((await answer).text).toBe('from the app');
});

test("a probe's header gets nobody past maintenance, TLS or the cap", async () => {
  const inMaintenance = await beforeHttpApp(fromApp, { maintenance: true });
  const tlsOnly = await beforeHttpApp(fromApp);
  Object.assign(tlsOnly.app, { isTlsOnly: true, certificate: {} });
  const full = await beforeHttpApp((request, response) => request.url === '/' && fromApp(request, response), {
    'max-concurrency': 1,
  });
  call(full.port, '/long').catch(() => {});
  await expect.poll(() => full.app.meter.inFlight).toBe(1);
  for (const { port } of [inMaintenance, tlsOnly, full])
    expect((await call(port, '/', as('kube-probe/1'))).text).toBe('ok\n');
});
