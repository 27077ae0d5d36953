import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { askPrometheus } from '../../src/kubernetes/controller/load/prometheus/ask.js';

test('a tenant is sent as X-Scope-OrgID, and only if there is one', async () => {
  const server = createServer((request, response) => response.end(request.headers['x-scope-orgid'] ?? 'none'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const ask = (tenant) =>
    askPrometheus({ url: `http://127.0.0.1:${server.address().port}`, tenant }, 'query', {}, 5000);
  expect([await ask('team-a|team-b'), await ask(undefined)]).toEqual(['team-a|team-b', 'none']);
});
