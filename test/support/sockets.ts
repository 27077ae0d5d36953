import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { expect, onTestFinished } from 'vitest';

export { call, readAll, sleep } from './client.js';

export async function serve(server, port = 0) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(close);
  return { server, sockets, close, port: server.address().port };
}

export function httpApp(handler, port = 0) {
  const server = http.createServer({ maxHeaderSize: 128 * 1024, requestTimeout: 0 }, handler);
  server.maxHeadersCount = 0;
  return serve(server, port);
}

/** Calls `onHead(socket, text)` for each request head. `seen` collects the heads, byte for character. */
export async function rawApp(onHead) {
  const seen = [];
  const server = net.createServer((socket) => {
    let text = '';
    socket.setDefaultEncoding('latin1').on('data', (chunk) => {
      text += chunk.toString('latin1');
      if (!text.includes('\r\n\r\n')) return;
      seen.push(text);
      text = '';
      onHead(socket, seen.at(-1));
    });
  });
  return { ...(await serve(server)), seen };
}

/** A port that refuses connections. It is below the kernel's own range, so no other test is handed it. */
export async function closedPort() {
  for (let tries = 0; tries < 100; tries++) {
    const port = 10_000 + Number(process.env.VITEST_POOL_ID ?? 0) * 2000 + Math.floor(Math.random() * 2000);
    const server = net.createServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => false)) return once(server.close(), 'close').then(() => port);
  }
  throw new Error('no free port');
}

export async function rawClient(port, bytes = '', options = {}) {
  const socket = net.connect({ port, host: '127.0.0.1', ...options }).setDefaultEncoding('latin1');
  const client = {
    socket,
    text: '',
    error: undefined,
    closed: new Promise((resolve) => socket.on('close', () => resolve(client.text))),
    until: (pattern) => expect.poll(() => client.text).toMatch(pattern),
  };
  socket.on('data', (chunk) => {
    client.text += chunk.toString('latin1');
  });
  socket.on('error', (error) => {
    client.error = error;
  });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  socket.write(bytes);
  return client;
}

/** Everything that comes back until the connection closes. */
export async function rawExchange(port, bytes) {
  return (await rawClient(port, bytes)).closed;
}

export function head(line, ...headers) {
  return [line.includes(' HTTP/') ? line : `${line} HTTP/1.1`, 'Host: app.test', ...headers, '', ''].join('\r\n');
}
