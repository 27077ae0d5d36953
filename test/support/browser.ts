import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, onTestFinished } from 'vitest';

let browser;

beforeAll(async () => {
  browser = await chromium.launch({
    executablePath: execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim(),
    args: ['--no-proxy-server'],
  });
});
afterAll(() => browser.close());

/** A page in Chromium. The test fails if a script of it does, or if it loads anything from another host. */
export async function open(url, options = {}) {
  const page = await browser.newPage(options);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.text().includes('Content Security Policy') && faults.push(message.text()));
  page.on('request', (request) => new URL(request.url()).host === new URL(url).host || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    if (faults.length > 0) throw new Error(faults.join('\n'));
  });
  await page.goto(url);
  return page;
}

/** What the dashboard's plots show under the pointer, at every few pixels from left to right. */
export async function readPlots(page) {
  const plot = page.locator('.u-over').first();
  await plot.scrollIntoViewIfNeeded();
  const { x, y, width } = await plot.boundingBox();
  const samples = new Map();
  for (let at = 1; at < width + 8; at += 8) {
    await page.mouse.move(x + Math.min(at, width - 1), y + 20);
    const [time, rate, , inFlight, held, , ready] = await page.locator('.u-value').allInnerTexts();
    if (time)
      samples.set(time, { rate: Number(rate), inFlight: Number(inFlight), held: Number(held), ready: Number(ready) });
  }
  return [...samples.values()];
}

export const cellOf = (page, table, name, heading) =>
  page.locator(`#${table} tr`, { hasText: name }).locator(`td[data-heading="${heading}"]`).innerText();
