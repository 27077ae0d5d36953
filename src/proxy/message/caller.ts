import { isIP } from 'node:net';
import { z } from 'zod';
import { printable, quote } from '../../support/text.js';
import { clientAddressOf, type Peer } from './peer.js';
import type { RequestHead } from './request-head.js';

/** Who sent a request, as far as it may be shown. The client has chosen this text. A TCP connection has only an address. */
export const CALLER = z
  .object({ method: z.string(), path: z.string(), userAgent: z.string(), address: z.string() })
  .partial();

export type Caller = z.infer<typeof CALLER>;

const LONGEST = 160;

export function callerOf(peer: Peer, head?: RequestHead): Caller {
  const forwarded = clientAddressOf(peer, head?.headers);
  const address = shortened(isIP(forwarded) ? forwarded : peer.address);
  if (!head) return { address };
  // A path's parameters may hold a session, as a query may.
  const [path = ''] = head.path.slice(0, LONGEST + 1).split(/[;#]/, 1);
  return {
    method: shortened(head.method),
    path: shortened(path),
    userAgent: head.userAgent && shortened(head.userAgent),
    address,
  };
}

export function describeCaller({ method, path, userAgent, address }: Caller): string {
  const what = method === undefined ? 'a TCP connection' : printable(`${method} ${path}`);
  return what + (address ? ` from ${printable(address)}` : '') + (userAgent ? ` by ${quote(userAgent, LONGEST)}` : '');
}

/** A copy, since a slice would keep the whole header in memory. */
function shortened(text: string): string {
  return text.length > LONGEST
    ? Buffer.from(`${text.slice(0, LONGEST - 3)}...`).toString()
    : Buffer.from(text).toString();
}
