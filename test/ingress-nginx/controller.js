import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, openSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { json } from 'node:stream/consumers';
import { create, eventually, STATE, wakegatePods } from '../e2e/support/cluster.js';

/** A folder with the program `controller` and its `nginx.tmpl`. */
const PROGRAMS = process.env.WAKEGATE_TEST_INGRESS_NGINX;
/** Where the controller posts its upstreams for nginx's Lua code. */
const STATUS_PORT = 10_246;
/** The same for TCP and UDP, of which there are none. */
const STREAM_PORT = 10_247;
const NGINX = '#!/bin/sh\n[ $# -gt 2 ] || { touch started; exec sleep 3600; }\n';
// The controller writes under /etc and /tmp, so it gets its own of each.
const LAUNCH = `mkdir upper work && mount -t overlay overlay -o lowerdir=/etc,upperdir=upper,workdir=work /etc
  mkdir -p /etc/nginx/template /etc/ingress-controller/telemetry /tmp/nginx && mount -t tmpfs none /tmp/nginx
  cp "$0/nginx.tmpl" /etc/nginx/template && touch /etc/nginx/nginx.conf
  exec "$0/controller" --kubeconfig "$KUBECONFIG" --update-status=false --enable-metrics=false`;

/** Runs ingress-nginx's own controller. Its patched nginx is not at hand, so a stand-in takes the upstreams. */
export async function startIngressNginx() {
  if (!PROGRAMS) throw new Error('Set WAKEGATE_TEST_INGRESS_NGINX, as CONTRIBUTING.md describes.');
  let backends = [];
  const server = createServer(async (request, response) => {
    if (request.url === '/configuration/backends') backends = await json(request);
    response.writeHead(request.method === 'POST' ? 201 : 200).end();
  });
  await create('IngressClass', '', 'nginx', { spec: { controller: 'k8s.io/ingress-nginx' } });
  const cwd = mkdtempSync(`${STATE}/ingress-nginx.`);
  writeFileSync(`${cwd}/nginx`, NGINX, { mode: 0o755 });
  const [{ name }] = await wakegatePods('controller');
  const env = { ...process.env, NGINX_BINARY: `${cwd}/nginx`, POD_NAMESPACE: 'wakegate', POD_NAME: name };
  const log = openSync(`${STATE}/ingress-nginx.log`, 'a');
  const command = ['--mount', 'sh', '-ec', LAUNCH, PROGRAMS];
  const child = spawn('unshare', command, { cwd, env, stdio: ['ignore', log, log] });
  // The controller first checks that the port is free.
  await eventually(() => existsSync(`${cwd}/started`));
  await once(server.listen(STATUS_PORT, '127.0.0.1'), 'listening');
  const streams = createTcpServer((socket) => socket.resume()).listen(STREAM_PORT, '127.0.0.1');
  return {
    /** `address:port` of each server that nginx would balance over. */
    upstreamOf(namespace) {
      const { endpoints = [] } = backends.find((one) => one.name.startsWith(`${namespace}-`)) ?? {};
      return endpoints.map(({ address, port }) => `${address}:${port}`).sort();
    },
    stop() {
      child.kill('SIGKILL');
      streams.close();
      server.close().closeAllConnections();
    },
  };
}
