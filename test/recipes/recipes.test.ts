import { execFile, execFileSync } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { call, sleep } from '../support/sockets.js';
import { FIXTURE, ROOT } from '../support/wakegate.js';
import { projectWith, recipesIn, startIn } from './support.js';

const RECIPES = recipesIn('servers');
/** The other recipes have tests of their own. */
const PLAIN = Object.keys(RECIPES).filter((name) => !['postgres', 'redis', 'next'].includes(name));
const SHOP = { headers: { host: 'shop.example.com' } };

const FILES = {
  'mysite/wsgi.py': `from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
settings.configure(ALLOWED_HOSTS=['shop.example.com'], ROOT_URLCONF=__name__, SECRET_KEY='test',
                   MIDDLEWARE=['django.middleware.common.CommonMiddleware'])
urlpatterns = [path(route, lambda request: HttpResponse('hello')) for route in ['', 'health']]
application = get_wsgi_application()
`,
  'main.py': `async def app(scope, receive, send):
    await send({'type': 'http.response.start', 'status': 200})
    await send({'type': 'http.response.body', 'body': b'hello'})
`,
  'demo.py':
    'import gradio\ngradio.Interface(lambda name: f"hello {name}", "text", "text", api_name="greet").launch()\n',
  'app.py': 'import streamlit\nstreamlit.write("hello")\n',
  '.streamlit/config.toml': '[browser]\ngatherUsageStats = false\n',
  'package.json': JSON.stringify({ scripts: { start: `node ${FIXTURE}` } }),
};

const startRecipe = (name, more = {}, files = {}) =>
  startIn(projectWith({ ...FILES, ...files }), { app: { ...RECIPES[name], ...more } });

test.each(PLAIN)('the recipe for %s wakes, answers and leaves nothing running, twice', async (name) => {
  const gate = await startRecipe(name);
  for (let round = 0; round < 2; round++) {
    expect((await call(gate.port, '/', SHOP)).status).toBe(200);
    expect(gate.servers()).not.toEqual([]);
    await gate.reaches({ state: 'asleep' });
    expect(gate.servers()).toEqual([]);
  }
  expect(gate.lines.filter(({ level }) => level !== 'info')).toEqual([]);
});

test('Gradio under a stripped prefix is sent to its slash, finds its scripts, and runs a call', async () => {
  const gate = await startRecipe('gradio', { 'path-prefixes': '/demo', 'strip-prefix': true, 'cooldown-period': '1m' });
  const { location } = (await call(gate.port, '/demo?view=a', { headers: { accept: 'text/html' } })).headers;
  expect(location).toBe('/demo/?view=a');
  const [, script] = /src="\.(\/assets\/[^"]+)"/.exec((await call(gate.port, location)).text);
  expect((await call(gate.port, `/demo${script}`)).status).toBe(200);
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"data":["you"]}' };
  const { event_id } = JSON.parse((await call(gate.port, '/demo/gradio_api/call/greet', post)).text);
  expect((await call(gate.port, `/demo/gradio_api/call/greet/${event_id}`)).text).toContain('hello you');
});

test('the recipe for Next.js wakes, renders and leaves nothing running, twice', async () => {
  const folder = projectWith({
    'package.json': '{}',
    'pages/index.js': 'export const getServerSideProps = () => ({ props: {} });\nexport default () => <p>hello</p>;\n',
  });
  const env = { ...process.env, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1' };
  await promisify(execFile)('node_modules/.bin/next', ['build', '--webpack'], { cwd: folder, env });
  const gate = await startIn(folder, { app: RECIPES.next }, { NODE_ENV: 'production' });
  for (let round = 0; round < 2; round++) {
    expect((await call(gate.port)).text).toContain('<p>hello</p>');
    await gate.reaches({ state: 'asleep' });
    expect(gate.servers()).toEqual([]);
  }
}, 240_000);

test("Streamlit's socket keeps it awake", async () => {
  const gate = await startRecipe('streamlit');
  const socket = new WebSocket(`ws://127.0.0.1:${gate.port}/_stcore/stream`);
  await new Promise((resolve, reject) => socket.on('open', resolve).on('error', reject));
  await sleep(1500);
  expect(await gate.status()).toMatchObject({ state: 'awake', inFlight: 1 });
  socket.close();
  await gate.reaches({ state: 'asleep' });
});

test.each([
  [{ 'ready-path': '/helth' }, 'is open, but GET /helth for shop.example.com returns 404; is ready-path right?'],
  [{ hosts: 'other.example.com' }, "returns 400; does the server allow the first of the app's hosts?"],
])("Django's answer to a probe with %j is in status and the log", async (settings, words) => {
  const gate = await startRecipe('django', { ...settings, 'min-replicas': 1 });
  await gate.reaches({ state: 'waking', reason: expect.stringContaining(words) });
  await gate.says(words);
});

test.each([
  ['gunicorn', 'django', {}],
  ['gunicorn with no ready-path', 'django', { 'ready-path': undefined }],
  ['uvicorn --reload', 'uvicorn', { command: 'venv/bin/uvicorn main:app --reload --port $PORT' }],
])('a failed import under %s is named', async (_, name, settings) => {
  const broken = { 'mysite/wsgi.py': 'import leftpad\n', 'main.py': 'import leftpad\n' };
  const gate = await startRecipe(name, { ...settings, 'min-replicas': 1 }, broken);
  const words = "ModuleNotFoundError: No module named 'leftpad'";
  await gate.reaches({ reason: expect.stringContaining(words) });
  await expect.poll(() => gate.events('problem').at(-1)?.msg).toContain(words);
});

test('gunicorn --daemon without stop-command gets one try, is not left running, and the cause is named', async () => {
  const gate = await startRecipe('daemon', { 'stop-command': undefined, 'min-replicas': 1 });
  await gate.reaches({ state: 'error', reason: expect.stringMatching(/^app-1 .*background.*set stop-command/) });
  await sleep(1500);
  expect([gate.events('problem').length, gate.servers()]).toEqual([1, []]);
});

test.each(['SIGTERM', 'SIGKILL'])('gunicorn --daemon ends when Wakegate gets %s', async (signal) => {
  const gate = await startRecipe('daemon', { 'cooldown-period': '1m' });
  expect((await call(gate.port, '/', SHOP)).text).toBe('hello');
  gate.child.kill(signal);
  await expect.poll(gate.servers).toEqual([]);
});

test('systemd finds nothing wrong with the example unit', () => {
  expect(execFileSync('sh', ['-c', `systemd-analyze verify ${ROOT}/examples/wakegate.service 2>&1`]).toString()).toBe(
    '',
  );
});
