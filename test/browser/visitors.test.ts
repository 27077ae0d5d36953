import { expect, test } from 'vitest';
import { open } from '../support/browser.js';
import { call } from '../support/client.js';
import { fixtureApp, folderWith, ROOT, startWakegate, tempFile } from '../support/wakegate.js';

test.each([
  ['our', () => true],
  ["one's own", () => tempFile('<h1>One moment</h1>', 'waiting.html')],
])('%s waiting page turns into the app at an address with a fragment', async (_, page) => {
  const gate = await startWakegate({ app: fixtureApp({ 'waiting-page': page(), env: { BOOT_MS: 2500 } }) });
  for (const url of ['/docs?a=1#install', '/#'].map((path) => `http://127.0.0.1:${gate.port}${path}`)) {
    const visitor = await open(url);
    await visitor.getByText('"pid"').waitFor();
    expect(visitor.url()).toBe(url);
  }
});

test('a forgotten tab lets Vite sleep, does not wake it, and comes back with a reload', async () => {
  const cwd = folderWith({
    'index.html': '<h1>Hello</h1>',
    'vite.config.mjs': 'export default { server: { hmr: { timeout: 200 } } }',
  });
  const command = `exec ${process.execPath} ${ROOT}/node_modules/vite/bin/vite.js --host 127.0.0.1 --port $PORT`;
  const gate = await startWakegate({
    app: fixtureApp({ command, cwd, 'cooldown-period': '1s', 'ignore-streams-after': '2s' }),
  });
  const tab = await open(`http://127.0.0.1:${gate.port}/`);
  const streams = async () => JSON.parse((await call(gate.admin, '/api/v1/apps/local/app?clients')).text).streams;
  await expect.poll(streams).toMatchObject([{ kind: 'WebSocket', path: '/' }]);
  await gate.reaches({ state: 'asleep' });
  await expect.poll(async () => (await call(gate.admin, '/metrics')).text).toMatch(/code="503"} [3-9]/);
  expect(gate.events('wake')).toHaveLength(1);
  await tab.reload();
  await tab.getByText('Hello').waitFor();
});
