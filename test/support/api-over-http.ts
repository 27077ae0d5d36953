import { once } from 'node:events';
import { createServer } from 'node:http';
import { ApiServer, parsePath } from '../simulation/world/api-server.js';

/** The simulation's API server on loopback, for commands that only list. `forbids` is asked about each call. */
export async function serveApi(forbids = (_target) => false) {
  const api = new ApiServer();
  const calls = [];
  const respond = (method, { pathname: path, searchParams }) => {
    const [target, query] = [parsePath(path), Object.fromEntries(searchParams)];
    calls.push(query.watch ? 'WATCH' : method);
    if (path === '/version') return [200, { minor: '34+' }];
    if (!target.plural) {
      const [, group] = /^\/apis\/([^/]+)/.exec(path) ?? [];
      return group && !api.groups.includes(group)
        ? [404, {}]
        : [200, { resources: ['pods', 'ingresses', 'namespaces'].map((name) => ({ name })) }];
    }
    return forbids(target)
      ? [403, { message: `${target.plural} is forbidden` }]
      : [200, api.handle({ method, path, query })];
  };
  const server = createServer((request, response) => {
    try {
      const [status, body] = respond(request.method, new URL(request.url, 'http://api'));
      response.writeHead(status).end(JSON.stringify(body));
    } catch (error) {
      response.writeHead(error.status ?? 500).end(JSON.stringify({ message: error.message }));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cluster = { server: `http://127.0.0.1:${server.address().port}`, 'insecure-skip-tls-verify': true };
  const kubeconfig = JSON.stringify({
    clusters: [{ name: 'test', cluster }],
    users: [{ name: 'test', user: {} }],
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
    'current-context': 'test',
  });
  return { api, calls, kubeconfig, close: () => server.close() };
}
