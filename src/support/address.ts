import type { Server } from 'node:net';
import { codeOf, messageOf, UserError } from './errors.js';

export interface Address {
  /** Empty for every interface. */
  readonly host: string;
  readonly port: number;
}

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'this user may not open that port',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is unknown',
};

// The kernel lowers this to its own limit. Node's default of 511 drops connections in a burst.
const BACKLOG = 65_535;

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Resolves with the address in use, which differs from the one asked for when that has port 0. */
export function listen(server: Server, address: Address): Promise<Address> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      const cause = CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
      reject(new UserError(`cannot listen on ${formatAddress(address)}: ${cause}`));
    };
    server.once('error', fail);
    server.listen({ host: address.host || undefined, port: address.port, backlog: BACKLOG }, () => {
      server.off('error', fail);
      const bound = server.address();
      resolve(bound !== null && typeof bound === 'object' ? { host: address.host, port: bound.port } : address);
    });
  });
}
