import { BlockList, isIP, type Socket } from 'node:net';
import type { Subnet } from '../../settings/network-values.js';
import type { Slot } from '../share/slot.js';
import { type HeaderList, headerValue } from './headers.js';

/** The other end of a client's connection. */
export interface Peer {
  readonly address: string;
  readonly connection: Pick<Socket, 'destroyed' | 'once'>;
  readonly slot: Slot;
  readonly isMultiplexed: boolean;
  /** Under TLS, the namespace of the app whose certificate the client was shown. */
  readonly tlsNamespace: string | undefined;
  readonly trusted: TrustedProxies;
}

/** The addresses whose word on who called is believed. */
export class TrustedProxies {
  /** Undefined while all are. */
  private list: BlockList | undefined;
  /** A check is too slow to be made for each request. */
  private verdicts = new WeakMap<Peer, boolean>();

  set(subnets: readonly Subnet[] | undefined): void {
    this.verdicts = new WeakMap();
    this.list = subnets && new BlockList();
    for (const { address, prefix } of subnets ?? []) this.list?.addSubnet(address, prefix, familyOf(address));
  }

  has(address: string): boolean {
    return !this.list || (isIP(address) !== 0 && this.list.check(address, familyOf(address)));
  }

  hasPeer(peer: Peer): boolean {
    if (!this.list) return true;
    const verdict = this.verdicts.get(peer) ?? this.has(peer.address);
    this.verdicts.set(peer, verdict);
    return verdict;
  }
}

/** The last hop that is no trusted proxy, or else the first of all. `headers` are those that go to the app. */
export function clientAddressOf({ address, trusted }: Peer, headers: HeaderList = []): string {
  const hops = (headerValue(headers, 'x-forwarded-for') ?? address).split(',').map(withoutPort);
  return hops.findLast((hop) => !trusted.has(hop)) ?? hops[0] ?? address;
}

/** Some load balancers write the client's port too, which differs with each connection. */
function withoutPort(hop: string): string {
  return hop.trim().replace(/^(?:([\d.]+):\d+|\[(.+)\](?::\d+)?)$/, '$1$2');
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
