import type { ResponseHead } from '../message/client.js';
import { headerValue } from '../message/headers.js';
import type { Peer } from '../message/peer.js';
import type { RequestHead } from '../message/request-head.js';
import type { Link } from './link.js';
import { Senders } from './senders.js';
import type { Target } from './target.js';
import type { Attempt, Outgoing } from './transport.js';

/** A scheme with a token: the handshake goes on. */
const CHALLENGE = /(^|,)\s*[\w-]+ +[\w+/.~-]+=*\s*(,|$)/;
/** A client's connection may reach many apps and replicas over its life. */
const MOST_KEPT = 8;

/** By client connection: the connections to apps that are its alone, while no request is on them. */
const kept = new WeakMap<Peer, Map<Target, Senders>>();

/**
 * NTLM and its kin log in a connection, and not a request. So a client that sends such a login gets a connection to the app
 * that no other is given, for as long as its own lasts. An HTTP/2 connection may carry many users, so it keeps one only
 * from a challenge to the next login.
 */
export class Login {
  private taken: { readonly target: Target; readonly senders: Senders } | undefined;
  private isChallenged = false;

  private constructor(
    private readonly peer: Peer,
    private readonly own: Map<Target, Senders>,
  ) {}

  /** Undefined for a request that may use any connection. */
  static of(peer: Peer, { logsIn }: RequestHead): Login | undefined {
    const own = logsIn ? (kept.get(peer) ?? keepFor(peer)) : peer.isMultiplexed ? undefined : kept.get(peer);
    return own && new Login(peer, own);
  }

  isHome(target: Target): boolean {
    return this.own.has(target);
  }

  send(target: Target, outgoing: Outgoing, link: Link): Attempt {
    const known = this.own.get(target);
    this.own.delete(target);
    if (known?.link !== link) known?.destroy();
    if (known?.link !== link && !outgoing.head.logsIn) return target.send(outgoing, link);
    const senders = known?.link === link ? known : new Senders(target, link, true);
    this.taken = { target, senders };
    this.isChallenged = false;
    return senders.send(outgoing);
  }

  onHead({ status, headers }: ResponseHead): void {
    const challenge = headerValue(headers, status === 407 ? 'proxy-authenticate' : 'www-authenticate');
    this.isChallenged = (status === 401 || status === 407) && CHALLENGE.test(challenge ?? '');
  }

  /** The attempt is over. */
  release(): void {
    const { taken, own, peer } = this;
    if (!taken) return;
    this.taken = undefined;
    if (peer.connection.destroyed || own.has(taken.target) || (peer.isMultiplexed && !this.isChallenged))
      taken.senders.destroy();
    else own.set(taken.target, taken.senders);
    for (const [target, senders] of own) if (own.size > MOST_KEPT && own.delete(target)) senders.destroy();
  }
}

function keepFor(peer: Peer): Map<Target, Senders> {
  const own = new Map<Target, Senders>();
  kept.set(peer, own);
  peer.connection.once('close', () => {
    for (const senders of own.values()) senders.destroy();
  });
  return own;
}
