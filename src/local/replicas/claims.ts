import type { ListenOptions, Server } from 'node:net';
import { codeOf } from '../../support/errors.js';

/** Listens if it can. Other failures, such as a machine without IPv6, say nothing against the address. */
export function findsTaken(server: Server, where: ListenOptions): Promise<boolean> {
  return new Promise((resolve) => {
    server.on('error', (error) => resolve(codeOf(error) === 'EADDRINUSE')).listen(where, () => resolve(false));
  });
}

/** Claims a name against other Wakegates, on Linux: an abstract socket has one owner, and ends with its process. */
export async function holdName(server: Server, name: string): Promise<boolean> {
  return process.platform !== 'linux' || !(await findsTaken(server, { path: `\0wakegate-${name}` }));
}
