import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { call, sleep } from '../support/sockets.js';
import { cli, fixtureApp, startWakegate, steadyLoad, tempFile } from '../support/wakegate.js';

test('a schedule holds from a start inside its window, and lets go when it is removed', async () => {
  const gate = await startWakegate({
    app: fixtureApp({ schedule: '0 * * * * for 1h min 2', 'cooldown-period': '100ms' }),
  });
  await gate.reaches({ replicas: { ready: 2 }, reason: 'the schedule asks for 2' });
  gate.edit({ app: fixtureApp({ schedule: '0 0 29 2 * for 1s min 2', 'cooldown-period': '100ms' }) });
  await gate.reaches({ state: 'asleep', nextWakeAt: expect.stringContaining('-02-29T00:00:00') });
});

test('history of format 1 wakes the app ahead of its next request, and is written back', async () => {
  const [now, gapSeconds] = [Date.now(), 600];
  // Requests have come every ten minutes, and the next is due in 30 s.
  const idleSince = now - 570_000;
  const gaps = Array.from({ length: 40 }, (_, index) => [
    Math.round(idleSince / 1000) - (39 - index) * gapSeconds,
    gapSeconds,
  ]);
  const usage = { since: now - 86_400_000, usedSeconds: 3600, savedSeconds: 7200 };
  const trust = [0.002, 0.5, 0.002, 0.002, 0.24, 0.248, 0.002, 0.002, 0.002];
  const stored = {
    version: 1,
    apps: { app: { version: 1, savedAt: now, bootMs: 20_000, idleSince, gaps, trust, usage } },
  };
  const file = tempFile(JSON.stringify(stored), 'history.json');
  const gate = await startWakegate({ app: fixtureApp({ 'cooldown-period': 'auto' }) }, { 'history-file': file });
  await gate.reaches({
    state: 'awake',
    reason: 'a request is expected soon',
    cost: { replicaHoursSaved: expect.closeTo(2, 1) },
  });
  expect((await call(gate.port)).headers).not.toHaveProperty('server-timing');
  await gate.reaches({ reason: expect.stringContaining('idle for') });
  gate.child.kill();
  await gate.exited;
  expect(JSON.parse(readFileSync(file, 'utf8')).apps.app.gaps).toEqual([...gaps, expect.any(Array)]);
});

test.each(['{"version": 1, "apps": {"app": {"gaps": "many"}}}', '{"vers'])(
  'damaged history is set aside: %s',
  async (text) => {
    const file = tempFile(text, 'history.json');
    const gate = await startWakegate({ app: fixtureApp({ 'cooldown-period': 'auto' }) }, { 'history-file': file });
    await gate.says(/history.json is damaged/);
    expect([readFileSync(`${file}.damaged`, 'utf8'), (await call(gate.port)).status]).toEqual([text, 200]);
  },
);

test('costs are in the API and the metrics, and a budget caps the count with an event', async () => {
  const priced = { 'replica-cost-per-hour': 3600, 'budget-per-hour': 8000, 'target-value': 1 };
  const gate = await startWakegate({ app: fixtureApp(priced) });
  await gate.reaches({ cost: { moneyUsed: 0, moneySaved: expect.toSatisfy((money) => money > 0.2) } });
  const load = steadyLoad(6, () => call(gate.port, '/?ms=100'));
  await gate.reaches({ replicas: { ready: 2 }, reason: expect.stringContaining('capped by budget-per-hour') });
  await load.stop();
  expect(gate.events('problem').map(({ msg }) => msg)).toEqual([expect.stringContaining('budget-per-hour')]);
  const { baseline, namespaces, total } = JSON.parse((await call(gate.admin, '/api/v1/costs')).text);
  expect([baseline, namespaces]).toEqual([
    expect.stringContaining('never sleeping'),
    [{ namespace: 'local', ...total }],
  ]);
  expect(total.moneyUsed).toBeCloseTo(total.replicaHoursUsed * 3600, 1);
  expect(total.moneyUsed).toBeGreaterThan(0);
  expect((await call(gate.admin, '/metrics')).text).toMatch(
    /^wakegate_cost_saved_total{namespace="local",app="app"} \d/m,
  );
});

test('a trace gives the same wakes and peak replicas in run and in simulate', async () => {
  const settings = {
    'cooldown-period': '1s',
    'target-value': 4,
    'max-replicas': 3,
    window: '1s',
    granularity: '100ms',
    'scale-down-delay': '200ms',
  };
  // One request, then 20 a second for 2.5 s, then one more, each after a sleep. They take 500 ms, so 10 are in flight.
  const offsets = [0, ...Array.from({ length: 50 }, (_, index) => 3500 + index * 50), 9500];
  const history = `${tempFile('')}.history`;
  const gate = await startWakegate({ app: fixtureApp(settings) }, { 'access-log': true, 'history-file': history });
  await Promise.all(offsets.map((offset) => sleep(offset).then(() => call(gate.port, '/?ms=500'))));
  await gate.reaches({ state: 'asleep' });
  const peak = Math.max(...gate.events('scale').map(({ msg }) => Number(/to (\d+)/.exec(msg)[1])));
  const sets = Object.entries(settings).flatMap(([key, value]) => ['--set', `${key}=${value}`]);
  const log = tempFile(gate.lines.map((line) => JSON.stringify(line)).join('\n'), 'run.log');
  const boot = `${(await gate.status()).lastWakeMs}ms`;
  const { stdout, stderr } = await cli('simulate', log, ...sets, '--boot', boot, '--service-time', '500ms');
  const [name, requests, , wakes, , , , simulatedPeak] = stdout.split('\n')[1].split(/ +/);
  expect([name, +requests, +wakes, +simulatedPeak]).toEqual(['app', 52, gate.events('wake').length, peak]);
  expect(stderr).toMatch(/^.*an app is its name \(52 requests\)\n.*ignored: \d+ other lines\n$/);
  // The file has the figures for the report. Without prewarm, nothing is learned of the app.
  expect([+wakes, peak, JSON.parse(readFileSync(history, 'utf8')).apps]).toEqual([3, 3, {}]);
});
