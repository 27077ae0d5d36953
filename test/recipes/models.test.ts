import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { call } from '../support/sockets.js';
import { tinyModel } from '../support/tiny-model.js';
import { projectWith, recipesIn, startIn } from './support.js';

test('two llama.cpp servers that need one device serve calls that come at once, and neither crashes', async () => {
  const folder = projectWith({ 'chat.gguf': tinyModel(), 'code.gguf': tinyModel() });
  const { chat, code } = recipesIn('model-servers');
  for (const app of [chat, code]) app.command = `flock --nonblock --no-fork device ${app.command}`;
  const gate = await startIn(folder, { chat, code });
  const complete = async (name) => {
    const body = JSON.stringify({ prompt: 'hello', max_tokens: 8, grammar: 'root ::= [a-z]+' });
    const { text } = await call(gate.port, '/v1/completions', {
      method: 'POST',
      body,
      headers: { host: `${name}.example.com` },
    });
    return JSON.parse(text).model;
  };
  const names = ['chat', 'code', 'chat', 'code', 'code', 'chat'];
  for (let round = 0; round < 3; round++)
    expect(await Promise.all(names.map(complete))).toEqual(names.map((name) => `${name}.gguf`));
  expect(gate.events('problem')).toEqual([]);
});

test('a Jupyter cell runs on after its tab has closed, and the server then sleeps with its kernel', async () => {
  const folder = projectWith({ 'config/jupyter_server_config.py': 'c.ServerApp.allow_root = True\n' });
  const variables = { JUPYTER_TOKEN: 'secret', JUPYTER_CONFIG_DIR: `${folder}/config`, HOME: folder };
  const gate = await startIn(folder, { app: recipesIn('background-work').jupyter }, variables);
  const headers = { authorization: 'token secret' };
  const { id } = JSON.parse((await call(gate.port, '/api/kernels', { method: 'POST', body: '{}', headers })).text);
  const tab = new WebSocket(`ws://127.0.0.1:${gate.port}/api/kernels/${id}/channels`, { headers });
  await once(tab, 'open');
  const code = "import time; open('begun', 'w').close(); time.sleep(6); open('done', 'w').close()";
  const header = { msg_id: '1', msg_type: 'execute_request', session: 's', username: '', version: '5.3' };
  tab.send(
    JSON.stringify({ channel: 'shell', header, parent_header: {}, metadata: {}, content: { code, silent: false } }),
  );
  await expect.poll(() => existsSync(`${folder}/begun`), { timeout: 40_000 }).toBe(true);
  tab.close();
  await gate.reaches({ state: 'awake', reason: expect.stringContaining('it is still working') });
  await expect.poll(gate.status, { timeout: 40_000 }).toMatchObject({ state: 'asleep' });
  expect([existsSync(`${folder}/done`), gate.events('wake').length, gate.servers()]).toEqual([true, 1, []]);
});
