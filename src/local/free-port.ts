import { createServer } from 'node:net';
import { listen } from '../support/address.js';

/** A replica may not have opened its port yet, so the kernel could hand that one out again. */
const promised = new Set<number>();

export async function takePort(): Promise<number> {
  for (let tries = 0; tries < 100; tries++) {
    const server = createServer();
    const { port } = await listen(server, { host: '127.0.0.1', port: 0 });
    await new Promise((resolve) => server.close(resolve));
    if (promised.has(port)) continue;
    promised.add(port);
    return port;
  }
  throw new Error('no port is free');
}

export function returnPort(port: number): void {
  promised.delete(port);
}
