import { expect, test } from 'vitest';
import { cellOf, open as openUrl, readPlots } from '../support/browser.js';
import { call, sleep } from '../support/client.js';
import { fixtureApp, startWakegate } from '../support/wakegate.js';

const open = (port, options) => openUrl(`http://127.0.0.1:${port}/`, options);

test('the dashboard shows an app wake and sleep, while the waiting page turns into the app', async () => {
  const gate = await startWakegate({
    app: fixtureApp({ 'waiting-page': true, 'cooldown-period': '3s', env: { BOOT_MS: 3000 } }),
  });
  const dashboard = await open(gate.admin);
  const shows = (state) => dashboard.locator(`tr[data-state=${state}]`, { hasText: 'local/app' }).waitFor();
  await shows('asleep');
  const visitor = await open(gate.port);
  expect(await visitor.title()).toBe('Waking app');
  await shows('waking');
  await visitor.getByText('"pid"').waitFor();
  await shows('awake');
  await shows('asleep');
  expect(await dashboard.locator('#decisions').innerText()).toMatch(
    /going to sleep.*awake after.*waking: a request arrived: GET \/ from 127\.0\.0\.1 by "Mozilla/s,
  );
  expect(await dashboard.locator('td[data-heading="Last wake"]').innerText()).toMatch(/^\d.* s$/);
  expect(await dashboard.locator('#plots canvas').count()).toBe(3);
  await dashboard.getByRole('link', { name: 'local/app' }).click();
  await dashboard.getByText("The longest phase was the app's own start").waitFor();
  expect(await dashboard.locator('#last-wake meter').count()).toBe(2);
  await dashboard.getByText(/^Woken at \d\d:\d\d:\d\d: a request arrived: GET \//).waitFor();

  await expect.poll(async () => JSON.parse((await call(gate.admin, '/api/v1/history')).text).times).not.toEqual([]);
  await sleep(1000);
  const openedAt = Date.now() / 1000;
  const later = await open(gate.admin);
  await expect
    .poll(async () => openedAt - Number((await later.locator('#plots').getAttribute('data-since')) || openedAt))
    .toBeGreaterThan(0.1);

  gate.child.kill('SIGKILL');
  await dashboard.getByText('This data is stale').waitFor();
});

test('markup in a name or an error shows as text', async () => {
  const markup = '<img src=x onerror=alert(1)>';
  const gate = await startWakegate({
    app: fixtureApp({ command: `echo 'Error: ${markup}'; exit 1`, 'min-replicas': 1 }),
  });
  const dashboard = await open(gate.admin);
  await dashboard.locator('td.why', { hasText: markup }).waitFor();
  await dashboard.locator('#decisions', { hasText: markup }).waitFor();
  // No app can be given such a name, so the answer is changed on its way.
  await dashboard.route('**/api/v1/apps*', async (route) =>
    route.fulfill({
      json: {
        apps: [
          { ...(await gate.status()), name: markup },
          { ...(await gate.status()), namespace: `other${markup}`, state: 'asleep', problem: undefined },
        ],
      },
    }),
  );
  await dashboard.getByRole('link', { name: `local/${markup}` }).click();
  expect(await dashboard.locator('tr.namespace').allInnerTexts()).toEqual([
    expect.stringMatching(/^With a problem/),
    expect.stringMatching(/^other<img.*\s1 of 1 asleep/),
  ]);
  await dashboard.getByRole('heading', { name: markup }).waitFor();
  expect(await dashboard.locator('img').count()).toBe(0);
});

test('with 1,000 apps, one is found by keyboard on a phone, and nothing spills over', async () => {
  const apps = Array.from({ length: 1000 }, (_, index) => [
    `app-${index}`,
    { command: 'true', hosts: `app-${index}.test` },
  ]);
  const gate = await startWakegate(Object.fromEntries(apps));
  const dashboard = await open(gate.admin, { viewport: { width: 360, height: 700 }, colorScheme: 'dark' });
  await dashboard.getByText('50 of 1000 shown').waitFor();
  await dashboard.keyboard.press('Tab');
  await dashboard.keyboard.type('app-777');
  for (const key of ['Tab', 'Tab']) await dashboard.keyboard.press(key);
  // The focus must outlast an update.
  await expect
    .poll(async () => (await (await dashboard.waitForResponse('**/api/v1/apps?recent')).json()).apps)
    .toEqual([]);
  await dashboard.waitForResponse('**/api/v1/apps?recent');
  await dashboard.keyboard.press('Enter');
  await dashboard.getByRole('heading', { name: 'local/app-777' }).waitFor();
  expect(await dashboard.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360);
});

test('the figures are those of the traffic that was sent', async () => {
  const gate = await startWakegate({
    app: fixtureApp({
      window: '1m',
      granularity: '1s',
      'cooldown-period': '2s',
      env: { BOOT_MS: 2000 },
      'replica-cost-per-hour': 36,
    }),
  });
  const dashboard = await open(gate.admin);
  await Promise.all(Array.from({ length: 40 }, () => call(gate.port)));
  for (let sent = 40; sent < 500; sent++) await call(gate.port, '/', { headers: { 'user-agent': '<i>load</i>' } });
  await dashboard.getByRole('link', { name: 'local/app' }).click();
  await dashboard.locator('#clients', { hasText: /4[56]\d requests, the last .* by "<i>load<\/i>"/s }).waitFor();
  await dashboard.locator('tr[data-state=asleep]').waitFor();
  expect([
    await cellOf(dashboard, 'apps', 'local/app', 'In flight'),
    Number(await cellOf(dashboard, 'apps', 'local/app', 'Average req/s')) > 0,
  ]).toEqual(['0', true]);
  // Once the samples with the traffic are complete, each covers ten seconds.
  await expect.poll(() => dashboard.locator('#rate').innerText(), { timeout: 40_000 }).toBe('0');
  const history = JSON.parse((await call(gate.admin, '/api/v1/history')).text);
  expect(history.requestRate.reduce((sum, rate, index) => sum + rate * history.seconds[index], 0)).toBeCloseTo(500, 0);
  const samples = await readPlots(dashboard);
  const most = (figure) => Math.max(...samples.map((sample) => sample[figure]));
  expect([most('held'), most('inFlight'), most('ready'), samples.at(-1).rate]).toEqual([40, 40, 1, 0]);
  expect(Math.abs(most('rate') - Math.max(...history.requestRate))).toBeLessThanOrEqual(0.5);
  expect(await cellOf(dashboard, 'report', 'Total', 'Cold starts')).toBe('1');
  expect(await cellOf(dashboard, 'report', 'Total', 'Money used')).toMatch(/^0\.\d\d$/);
  const saved = await dashboard.locator('#saved').innerText();
  expect(`${saved} ${await dashboard.locator('#share').innerText()}`).toMatch(
    /^\d+ s \d+% of never sleeping, since \d\d:\d\d:\d\d$/,
  );
  await expect.poll(() => dashboard.locator('#saved').innerText()).not.toBe(saved);
});

test('a token in the address works, and a refused one is asked for', async () => {
  const [token, other] = ['the-first-token-of-two', 'the-second-token-of-two'];
  const gate = await startWakegate({ app: fixtureApp() }, {}, { args: ['--admin-token', token] });
  const dashboard = await openUrl(`http://admin:${token}@127.0.0.1:${gate.admin}/`);
  await dashboard.getByRole('link', { name: 'local/app' }).waitFor();
  gate.child.kill();
  await gate.exited;
  await startWakegate({ next: fixtureApp() }, { admin: gate.admin }, { args: ['--admin-token', other] });
  for (const typed of ['a-wrong-token-at-first', other]) {
    await dashboard.getByText('has refused the token').waitFor();
    await dashboard.getByLabel('Admin token').fill(typed);
    await Promise.all([dashboard.waitForResponse('**/api/v1/apps*'), dashboard.keyboard.press('Enter')]);
  }
  await dashboard.getByRole('link', { name: 'local/next' }).waitFor();
});

test('of 30 apps, those with a problem come first with their cause, at every width', async () => {
  const apps = Object.fromEntries(
    Array.from({ length: 27 }, (_, index) => [`app-${index}`, fixtureApp({ hosts: `app-${index}` })]),
  );
  const broken = fixtureApp({ hosts: 'z', command: 'echo Error: no database; exit 1', 'min-replicas': 1 });
  const gate = await startWakegate({
    ...apps,
    calendar: fixtureApp({ hosts: 'c' }),
    'y-rival': fixtureApp({ hosts: 'c' }),
    'z-broken': broken,
  });
  const dashboard = await open(gate.admin);
  const names = () => dashboard.locator('#apps tbody th').allInnerTexts();
  await expect.poll(async () => (await names()).slice(0, 2)).toEqual(['local/y-rival', 'local/z-broken']);
  gate.write('apps: [');
  await dashboard.locator('#general', { hasText: 'wakegate.yaml' }).waitFor();
  expect(await dashboard.locator('#problems').innerText()).toBe('3');
  for (const width of [390, 900, 960, 1280]) {
    await dashboard.setViewportSize({ width, height: 800 });
    const why = await dashboard.locator('td.why').first().boundingBox();
    expect([width, why.width > 280, why.y < 600]).toEqual([width, true, true]);
    await expect.poll(() => dashboard.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(width);
  }
  await dashboard.getByRole('link', { name: 'local/z-broken' }).click();
  await dashboard.locator('#details', { hasText: 'no database' }).waitFor();
  await dashboard.getByLabel('Find an app').fill('cal');
  expect(await names()).toEqual(['local/calendar']);
  // Nothing may cover what has the focus.
  await dashboard.getByLabel('Find an app').fill('');
  await dashboard.locator('#period').focus();
  for (let presses = 0; presses < 30; presses++) {
    await dashboard.keyboard.press('Shift+Tab');
    const isSeen =
      '(({ x, y, height }) => document.elementFromPoint(x + 2, y + height / 2) === document.activeElement)(document.activeElement.getBoundingClientRect())';
    expect(await dashboard.evaluate(isSeen)).toBe(true);
  }
});

test('a time in which Wakegate stood still is a gap in the plots', async () => {
  const gate = await startWakegate({ app: fixtureApp({ 'min-replicas': 1 }) });
  const dashboard = await open(gate.admin);
  await dashboard.getByText('Live').waitFor();
  await sleep(11_000);
  gate.child.kill('SIGSTOP');
  await sleep(16_000);
  gate.child.kill('SIGCONT');
  await dashboard.getByText('Live').waitFor();
  await expect.poll(async () => (await readPlots(dashboard)).map(({ ready }) => ready).join()).toMatch(/^1(,1)*,0,1/);
});
