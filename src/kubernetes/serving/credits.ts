import { setTimeout as sleep } from 'node:timers/promises';
import type { App, Arbiter, Replica } from '../../proxy/index.js';
import type { CreditAsk, CreditPeers, Holdings } from './credit-peers.js';

interface Round {
  /** By proxy: what it has last been seen to claim of each replica, since this proxy's claims last rose. */
  readonly seen: Map<string, Readonly<Record<string, number>>>;
}

interface Parked {
  readonly ask: CreditAsk;
  /** When the asker's oldest request arrived, by our clock. */
  readonly heldSince: number;
  respond(): void;
}

/** An ask that changes nothing is answered after this time, so that a proxy that has gone is noticed. */
const PARK_MS = 500;
const RETRY_MS = 50;

/**
 * Shares one app's `max-concurrency` among the proxies, with no leader. A credit is the right to one request on one replica.
 *
 * A proxy first raises its claim, then reads every other proxy's, and takes as much as those leave. Of two that do so at
 * once, at least one sees the other's claim, so the credits never exceed the cap. A claim may fall at any time. A proxy
 * keeps its credits until another asks for them, and then gives up those that it does not use, or that an older request needs.
 */
export class Credits implements Arbiter {
  private readonly claims = new WeakMap<Replica, number>();
  /** By the proxy that asks. */
  private readonly parked = new Map<string, Parked>();
  private round: Round | undefined;
  /** It changes whenever a claim falls. */
  private version = 0;
  private cap: number;
  private isDue = false;

  constructor(
    private readonly app: App,
    private readonly peers: CreditPeers,
    private readonly secret: () => string,
  ) {
    this.cap = app.settings.maxConcurrency;
    this.reset();
  }

  onChange(): void {
    if (this.cap !== this.app.settings.maxConcurrency) this.reset();
    // Before the queue is released, so that a credit that has just come free can go to an older request elsewhere.
    for (const parked of this.parked.values())
      if (parked.heldSince < this.app.heldSince) this.giveWay(parked.ask, true);
    if (this.isDue) return;
    this.isDue = true;
    queueMicrotask(() => this.settle());
  }

  /** Resolves at once if there is news for the asker, and otherwise when there is some. */
  async answer(ask: CreditAsk): Promise<Holdings> {
    const heldSince = performance.now() - ask.waitedMs;
    this.parked.get(ask.from)?.respond();
    this.giveWay(ask, heldSince < this.app.heldSince);
    if (ask.seen === this.version)
      await new Promise<void>((resolve) => {
        const respond = (): void => {
          clearTimeout(timer);
          this.parked.delete(ask.from);
          resolve();
        };
        const timer = setTimeout(respond, PARK_MS);
        this.parked.set(ask.from, { ask, heldSince, respond });
      });
    return { version: this.version, claims: claimsOf(this.app, (replica) => this.claims.get(replica) ?? 0) };
  }

  private reset(): void {
    this.cap = this.app.settings.maxConcurrency;
    this.round = undefined;
    for (const replica of this.app.allReplicas) this.lower(replica, 0);
  }

  /** After the queue has been released: what is still idle may go to anybody, and what is still held needs more. */
  private settle(): void {
    const { app } = this;
    this.isDue = false;
    if (app.arbiter !== this) return;
    if (app.held === 0) {
      this.round = undefined;
      for (const replica of app.allReplicas) this.lower(replica, replica.limit);
    }
    for (const { ask } of this.parked.values()) this.giveWay(ask, false);
    if (app.held > 0) this.claimMore();
  }

  /** A younger request gets only the credits that this proxy has and cannot use. */
  private giveWay({ wanted }: CreditAsk, isOlder: boolean): void {
    const kept = Math.floor(Math.max(0, this.cap - wanted) / Math.max(1, this.peers.count - 1));
    for (const replica of this.app.allReplicas)
      if (isOlder || replica.limit > replica.inFlight) this.lower(replica, Math.max(kept, replica.inFlight));
  }

  private lower(replica: Replica, most: number): void {
    replica.limit = Math.min(replica.limit, most);
    if ((this.claims.get(replica) ?? 0) <= most) return;
    this.claims.set(replica, most);
    this.version++;
    for (const parked of this.parked.values()) queueMicrotask(parked.respond);
    if (this.app.held > 0) queueMicrotask(() => this.onChange());
  }

  private claimMore(): void {
    const { app, cap } = this;
    // With a fair share at once, light traffic needs no ask for each request.
    const wantedOf = ({ inFlight }: Replica): number =>
      Math.min(cap, Math.max(inFlight + app.held, Math.floor(cap / this.peers.count)));
    const replicas = [...app.allReplicas].filter(({ id }) => app.hasEndpoint(id));
    const short = replicas.filter(
      (replica) =>
        (this.claims.get(replica) ?? 0) <= replica.limit &&
        wantedOf(replica) > replica.limit &&
        replica.inFlight >= replica.limit,
    );
    if (short.length === 0) return;
    for (const replica of short) this.claims.set(replica, wantedOf(replica));
    const round: Round = { seen: new Map() };
    this.round = round;
    const others = this.peers.others();
    for (const { id, isSilent } of others) if (isSilent) round.seen.set(id, {});
    for (const { id } of others) void this.keepAsking(id, round, others.length);
    this.take(round, others.length);
  }

  private async keepAsking(proxy: string, round: Round, count: number): Promise<void> {
    const { app } = this;
    for (let seen: number | undefined; this.round === round && this.isShort(); ) {
      const wanted = Math.max(...[...app.allReplicas].map((replica) => this.claims.get(replica) ?? 0));
      const waitedMs = Math.max(0, performance.now() - app.heldSince);
      const holdings = await this.peers.ask(proxy, { app: app.id, secret: this.secret(), wanted, waitedMs, seen });
      if (this.round !== round) return;
      seen = holdings?.version;
      if (holdings) round.seen.set(proxy, holdings.claims);
      this.take(round, count);
      if (seen === undefined) await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  private isShort(): boolean {
    return [...this.app.allReplicas].some((replica) => (this.claims.get(replica) ?? 0) > replica.limit);
  }

  private take({ seen }: Round, count: number): void {
    if (seen.size < count) return;
    for (const replica of this.app.allReplicas) {
      const others = [...seen.values()].reduce((sum, claims) => sum + (claims[replica.token] ?? 0), 0);
      replica.limit = Math.max(replica.limit, Math.min(this.claims.get(replica) ?? 0, this.cap - others));
    }
    this.app.release();
    this.onChange();
  }
}

/** By each replica's token. A request in flight counts whatever was claimed, as after a change of the cap. */
export function claimsOf(app: App, claimOf: (replica: Replica) => number = () => 0): Record<string, number> {
  return Object.fromEntries(
    [...app.allReplicas].map((replica) => [replica.token, Math.max(claimOf(replica), replica.inFlight)]),
  );
}
