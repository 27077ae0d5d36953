import { PROXY_PORTS } from '../names.js';
import type { Peer } from './network-policies.js';

// The ingress rules that open the proxies' ports. Policies only add up, so the ports that are open to all are listed too.

/** A port of the proxies that leads to pods which only these peers may call. */
export interface GuardedPort {
  readonly port: number;
  readonly peers: readonly Peer[];
}

export interface IngressRule {
  readonly from?: readonly Peer[];
  readonly ports: readonly { readonly port: number; readonly endPort?: number }[];
}

/** A rule without peers, or without ports, would admit all. */
export function guardedRules(guarded: readonly GuardedPort[]): IngressRule[] {
  const rules = new Map<string, IngressRule>();
  for (const { port, peers } of guarded.toSorted((a, b) => a.port - b.port)) {
    const key = JSON.stringify(peers);
    if (peers.length > 0) rules.set(key, { from: peers, ports: [...(rules.get(key)?.ports ?? []), { port }] });
  }
  return [...rules.values()];
}

export function openRules(guarded: readonly GuardedPort[]): IngressRule[] {
  const [first, last] = PROXY_PORTS;
  const closed = [first - 1, ...guarded.map(({ port }) => port).sort((a, b) => a - b)];
  const ports = closed
    .map((port, index) => ({ port: port + 1, endPort: (closed[index + 1] ?? last + 1) - 1 }))
    .filter(({ port, endPort }) => port <= endPort);
  return ports.length > 0 ? [{ ports }] : [];
}
