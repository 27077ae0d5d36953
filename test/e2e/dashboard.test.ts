import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { call, sleep } from '../support/client.js';
import { fixtureApp, startWakegate } from '../support/wakegate.js';

let browser;

beforeAll(async () => {
  browser = await chromium.launch({ executablePath: execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim() });
});
afterAll(() => browser.close());

async function open(port, options = {}) {
  const page = await browser.newPage(options);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.text().includes('Content Security Policy') && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(`http://127.0.0.1:${port}/`) || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    if (faults.length > 0) throw new Error(faults.join('\n'));
  });
  await page.goto(`http://127.0.0.1:${port}/`);
  return page;
}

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
    /going to sleep.*awake after.*waking: a request arrived/s,
  );
  expect(await dashboard.locator('td[data-heading="Last wake"]').innerText()).toMatch(/^\d.* s$/);
  expect(await dashboard.locator('#plots canvas').count()).toBe(3);
  await dashboard.getByRole('link', { name: 'local/app' }).click();
  await dashboard.getByText("The longest phase was the app's own start").waitFor();
  expect(await dashboard.locator('#last-wake meter').count()).toBe(2);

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
          { ...(await gate.status()), namespace: `other${markup}`, state: 'asleep' },
        ],
      },
    }),
  );
  await dashboard.getByRole('link', { name: `local/${markup}` }).click();
  expect(await dashboard.locator('tr.namespace').allInnerTexts()).toEqual([
    expect.stringMatching(/^local\s0 of 1 asleep; saved /),
    expect.stringMatching(/^other<img.*\s1 of 1 asleep; saved /),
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
