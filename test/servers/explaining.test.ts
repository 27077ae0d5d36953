import { expect, test } from 'vitest';
import { call, head, rawClient, sleep } from '../support/sockets.js';
import { cli, FIXTURE, fixtureApp, startWakegate, tempFolder } from '../support/wakegate.js';

const commandsOf =
  (gate) =>
  async (...args) => {
    const { stdout, stderr } = await cli(...args, '-c', gate.file);
    return stdout + stderr;
  };

test('status says who woke an app and who keeps it awake, and its advice lets the app sleep', async () => {
  const apps = { app: fixtureApp({ 'cooldown-period': '2s', 'wake-with': 'db' }), db: fixtureApp({ hosts: 'db' }) };
  const gate = await startWakegate(apps);
  await call(gate.port, '/post/7?token=secret', { headers: { 'user-agent': 'Slackbot-LinkExpanding 1.0' } });
  const stream = await rawClient(gate.port, head('GET /events?stream'));
  const monitor = setInterval(
    () => call(gate.port, '/up', { headers: { 'user-agent': 'wallboard/2' } }).catch(() => {}),
    500,
  );
  try {
    const status = () => commandsOf(gate)('status');
    await expect
      .poll(status)
      .toMatch(
        /requests, the last .* ago: GET \/up from 127\.0\.0\.1 by "wallboard\/2"\n +It looks like a monitor: set ignore-user-agents to "wallboard"/,
      );
    const text = await status();
    expect(text).toMatch(
      /local\/app\n {2}Woken at \S+Z: a request arrived: GET \/post\/7 from 127\.0\.0\.1 by "Slackbot-LinkExpanding 1\.0"/,
    );
    expect(text).toMatch(/local\/db\n {2}Woken at \S+Z: awake with app/);
    expect(text).toMatch(/event stream, open for \S+ and silent for \S+: GET \/events from/);
    expect(text + JSON.stringify(gate.lines)).not.toContain('secret');
    gate.edit({ ...apps, app: { ...apps.app, 'ignore-user-agents': 'wallboard', 'ignore-streams-after': '1s' } });
    await gate.reaches({ state: 'asleep' });
    await stream.until(/0\r\n\r\n$/);
  } finally {
    clearInterval(monitor);
  }
});

test('wake --for keeps an app up and then lets it go, and sleep ends that early', async () => {
  const gate = await startWakegate({ app: fixtureApp({ 'cooldown-period': '200ms' }) });
  const run = commandsOf(gate);
  const until = Date.parse(/^app is awake until (\S+)\.$/m.exec(await run('wake', 'app', '--for', '4s'))[1]);
  await gate.reaches({ state: 'asleep' });
  expect(Date.parse(gate.events('sleep')[0].time)).toBeGreaterThanOrEqual(until);
  await run('wake', 'app', '--for', '4h');
  await gate.reaches({ reason: expect.stringMatching(/^kept awake until /) });
  expect(await run('sleep', 'app')).toBe('app is asleep.\n');
  expect(await run('wake', 'app', '--for', 'lunch')).toMatch(/expected a duration/);
});

test('the report outlives a removed app and a restart, with one period for apps with and without a price', async () => {
  const apps = { app: fixtureApp({ 'replica-cost-per-hour': 3600 }), gone: fixtureApp({ hosts: 'gone' }) };
  const first = await startWakegate(apps);
  await call(first.port, '/', { headers: { host: 'gone' } });
  await sleep(500);
  first.edit({ app: apps.app });
  await first.says(/removed from the settings file/);
  const report = async (gate) => JSON.parse(await commandsOf(gate)('report', '--by', 'app', '--json'));
  const before = await report(first);
  first.child.kill();
  await first.exited;
  const second = await startWakegate({ app: apps.app }, {}, { file: first.file });
  const after = await report(second);
  expect([after.since, after.rows[1]]).toEqual([before.since, { ...before.rows[1], name: 'gone', coldStarts: 1 }]);
  expect(after.rows[1].replicaHoursUsed * 3600).toBeGreaterThan(0.4);
  expect(after.total.moneySaved).toBeGreaterThan(before.total.moneySaved);
  expect(await commandsOf(second)('report')).toMatch(
    /^From \S+ to .*\n\nNAMESPACE +REPLICA-H USED +SAVED +MONEY USED +SAVED +COLD STARTS\nlocal .* 1\nTOTAL /,
  );
  expect(await commandsOf(second)('report', '--csv')).toMatch(
    /^"namespace",since,until,replicaHoursUsed,.*\n"local",.*,1\n$/,
  );
  expect(await commandsOf(second)('report', '--since', '2020-01-01', '--until', '2020-02-01')).toMatch(
    /^Nothing was recorded/,
  );
  expect(await commandsOf(second)('report', '--since', 'yesterday')).toMatch(
    /expected a duration such as 7d, or a date/,
  );
});

test('failed starts are a phase of the wake, and a failing app is told first', async () => {
  const command = `echo >>tries; [ $(wc -l <tries) -gt 3 ] || { sleep 0.3; exit 1; }; exec ${process.execPath} ${FIXTURE}`;
  const gate = await startWakegate({ app: fixtureApp({ command, cwd: tempFolder() }), rival: fixtureApp() });
  const sentAt = performance.now();
  await call(gate.port);
  const { lastWakePhases } = await gate.status();
  const totalMs = Object.values(lastWakePhases).reduce((sum, ms) => sum + ms);
  expect([lastWakePhases.failedStarts > 900, totalMs <= performance.now() - sentAt]).toEqual([true, true]);
  gate.write('apps: [');
  await expect
    .poll(() => commandsOf(gate)('status'))
    .toMatch(/^local +rival +asleep .* 0 +\S.* app.*; no request yet\n.*wakegate\.yaml:1/m);
});
