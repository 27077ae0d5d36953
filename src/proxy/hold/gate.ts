import type { Link } from '../forward/link.js';
import type { Target } from '../forward/target.js';
import type { OwnResponse } from '../message/failures.js';
import type { Share } from '../share/share.js';
import { chooseTarget, hasRoom, type Pool, usableTargets, type Wish } from './balance.js';
import { Pacer, type Permit } from './pacer.js';

export interface Waiter extends Wish {
  readonly startedAt: number;
  /** It waits only for its turn, and never for a wake. */
  readonly isIgnored?: boolean;
  forward(target: Target, permit: Permit): void;
  fail(response: OwnResponse): void;
}

/** The queue in front of one port of an app: first in, first out. */
export class Gate {
  link: Link = { protocol: undefined, trust: undefined };
  /** When a client last came by this port. Health checks do not count. */
  usedAt: number | undefined;
  /** How many answers the replicas have begun. */
  responses = 0;
  /** When a TCP connection was last held. */
  relayHeldAt = Number.NEGATIVE_INFINITY;
  /** When it last got replicas after having none. */
  filledAt = 0;
  private current: readonly Target[] = [];
  private readonly waiting = new Set<Waiter>();
  /** Requests that came back from a failed attempt. They are older than the others, so they go first. */
  private readonly returned = new Set<Waiter>();
  private readonly pacer = new Pacer(() => this.release());
  private isReleasing = false;

  constructor(
    private readonly pool: Pool,
    private readonly share: Share,
  ) {}

  get held(): number {
    return this.waiting.size + this.returned.size;
  }

  /** When the request at its head arrived. Infinity while it is empty. */
  get heldSince(): number {
    const [[returned], [waiting]] = [this.returned, this.waiting];
    return (returned ?? waiting)?.startedAt ?? Number.POSITIVE_INFINITY;
  }

  get targets(): readonly Target[] {
    return this.current;
  }

  get usable(): readonly Target[] {
    return usableTargets(this.current, this.pool);
  }

  /** Whether some replica takes connections, however busy it is. */
  get isOpen(): boolean {
    return this.current.some((target) => !target.isSuspended);
  }

  setTargets(targets: readonly Target[]): void {
    if (!this.isOpen) this.pacer.restart();
    if (this.current.length === 0) this.filledAt = performance.now();
    this.current = targets;
  }

  /** A target for a request that has just come, unless it has to wait. */
  admit(waiter: Waiter): Target | undefined {
    return this.held === 0 && this.share.mayConnect(this) ? chooseTarget(this.current, this.pool, waiter) : undefined;
  }

  hold(waiter: Waiter, hasReturned: boolean): void {
    (hasReturned ? this.returned : this.waiting).add(waiter);
  }

  leave(waiter: Waiter): void {
    if (!this.waiting.delete(waiter)) this.returned.delete(waiter);
  }

  release(): void {
    if (this.isReleasing || this.held === 0) return;
    this.isReleasing = true;
    try {
      while (this.pacer.hasRoom && this.held > 0 && this.current.length > 0 && this.share.mayConnect(this)) {
        const next = this.firstToGo(this.returned) ?? this.firstToGo(this.waiting);
        if (!next) break;
        this.leave(next.waiter);
        next.waiter.forward(next.target, this.pacer.acquire());
      }
    } finally {
      this.isReleasing = false;
    }
  }

  turnAway(response: OwnResponse, applies = (_: Waiter): boolean => true): void {
    for (const waiter of [...this.returned, ...this.waiting]) if (applies(waiter)) waiter.fail(response);
  }

  /** One that waits for a certain replica does not hold up those behind it. */
  private firstToGo(queue: ReadonlySet<Waiter>): { waiter: Waiter; target: Target } | undefined {
    let full: Set<string> | undefined;
    for (const waiter of queue) {
      const home = waiter.avoided ? undefined : waiter.binding?.firmHome;
      if (home !== undefined && full?.has(home)) continue;
      const target = chooseTarget(this.current, this.pool, waiter);
      if (target) return { waiter, target };
      if (!full && !this.usable.some(hasRoom)) return undefined;
      full ??= new Set();
      if (home !== undefined && this.usable.some(({ replica }) => replica.token === home)) full.add(home);
    }
    return undefined;
  }
}
