// Plain http-proxy, with connections to the app kept alive.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import httpProxy from 'http-proxy';

const [port, tlsPort, upstream, pemFile] = process.argv.slice(2);
const pem = readFileSync(pemFile);
const proxy = httpProxy.createProxyServer({
  target: `http://127.0.0.1:${upstream}`,
  agent: new http.Agent({ keepAlive: true }),
  xfwd: true,
});
const forward = (request, response) => proxy.web(request, response);

proxy.on('error', (_error, _request, client) => client.destroy());
http
  .createServer(forward)
  .on('upgrade', (...upgrade) => proxy.ws(...upgrade))
  .listen(Number(port), '127.0.0.1');
https.createServer({ cert: pem, key: pem }, forward).listen(Number(tlsPort), '127.0.0.1');
