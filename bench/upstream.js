// The app behind every scenario.
import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

const KIB = Buffer.alloc(1024, 'x');
const MIB = Buffer.alloc(1 << 20, 'x');
let listeningAt = 0;
let sickness;

const routes = {
  '/boot': (_, response) => response.end(JSON.stringify({ bootMs: listeningAt })),
  '/download': async (_, response, query) => {
    if (query.has('sized')) response.setHeader('content-length', query.get('mib') * MIB.length);
    for (let left = Number(query.get('mib')); left > 0 && !response.destroyed; left--) {
      await new Promise((resolve) => response.write(MIB, resolve));
    }
    response.end();
  },
  '/slow-upload': async (request, response) => {
    let bytes = 0;
    for await (const chunk of request) {
      if ((bytes + chunk.length) >> 20 > bytes >> 20) await sleep(4);
      bytes += chunk.length;
    }
    response.end(String(bytes));
  },
  '/wait': ({ socket }, response, query) => {
    if (sickness === 'closes') socket.destroy();
    else if (sickness !== 'hangs') setTimeout(() => response.end(KIB), Number(query.get('ms')));
  },
  '/sicken': (_, response, query) => {
    [sickness] = query.keys();
    response.end();
    if (sickness !== 'refuses') return;
    server.close();
    // It lives on, as under a wrapper.
    setInterval(() => server.closeIdleConnections(), 10);
  },
};

const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
  if (request.url === '/') {
    request.on('end', () => response.end(KIB)).resume();
    return;
  }
  const { pathname, searchParams } = new URL(request.url, 'http://upstream');
  routes[pathname](request, response, searchParams);
});

server.on('upgrade', ({ headers }, socket) => {
  const accept = createHash('sha1')
    .update(`${headers['sec-websocket-key']}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
    .digest('base64');
  socket.write(
    `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
  );
  socket
    .on('error', () => {})
    .on('end', () => socket.end())
    .resume();
});

console.log(`port ${process.env.PORT}`);
server.listen(Number(process.env.PORT), '127.0.0.1', () => {
  // This clock starts with the process.
  listeningAt = performance.now();
});
