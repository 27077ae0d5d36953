import { createServer, type Server } from 'node:net';
import { findsTaken, holdName } from '../replicas/claims.js';

/** Where a replica may listen. */
export const LOOPBACK = ['127.0.0.1', '::1'];

// A port is open to all until its replica has booted, and whoever took it would get the app's requests. So these lie above
// the ports that Linux hands out by itself, where no service is registered either.
const FIRST_PORT = 61_000;
const PORT_COUNT = 65_536 - FIRST_PORT;

/** Each port's claim lasts as long as its replica. */
const claims = new Map<number, Server>();
/** Ports are taken in turn, so that the closed connections of an earlier replica are gone. */
let turn = Math.floor(Math.random() * PORT_COUNT);

export async function takePort(): Promise<number> {
  for (let tries = 0; tries < PORT_COUNT; tries++) {
    const port = FIRST_PORT + (turn++ % PORT_COUNT);
    if (claims.has(port)) continue;
    if ((await claim(port)) && (await isUnused(port))) return port;
    returnPort(port);
  }
  throw new Error(`no port from ${FIRST_PORT} up is free`);
}

export function returnPort(port: number): void {
  claims.get(port)?.close();
  claims.delete(port);
}

async function claim(port: number): Promise<boolean> {
  const server = createServer((socket) => socket.destroy()).unref();
  claims.set(port, server);
  return holdName(server, `port-${port}`);
}

async function isUnused(port: number): Promise<boolean> {
  for (const host of LOOPBACK) {
    const server = createServer((socket) => socket.destroy());
    if (await findsTaken(server, { host, port })) return false;
    await new Promise((resolve) => server.close(resolve));
  }
  return true;
}
