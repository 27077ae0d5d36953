import type { Link } from '../forward/link.js';
import type { Target } from '../forward/target.js';
import type { OwnAnswer } from '../message/failures.js';
import { pickByKey, pickTarget } from './balance.js';
import { Pacer, type Permit } from './pacer.js';

export interface Waiter {
  readonly clientAddress: string;
  forward(target: Target, permit: Permit): void;
  fail(answer: OwnAnswer): void;
}

/** The queue in front of one port of an app: first in, first out. */
export class Gate {
  link: Link = { protocol: undefined, trust: undefined };
  /** When a caller last came by this port. Health checks do not count. */
  usedAt: number | undefined;
  /** How many answers the replicas have begun. */
  answers = 0;
  private current: readonly Target[] = [];
  private readonly waiting = new Set<Waiter>();
  /** Requests that came back from a failed attempt. They are older than the others, so they go first. */
  private readonly returned = new Set<Waiter>();
  private readonly pacer = new Pacer(() => this.release());
  private isReleasing = false;

  constructor(private readonly app: { readonly limitPerReplica: number; readonly isSticky: boolean }) {}

  get held(): number {
    return this.waiting.size + this.returned.size;
  }

  get targets(): readonly Target[] {
    return this.current;
  }

  /** Whether some replica takes connections, however busy it is. */
  get isOpen(): boolean {
    return this.current.some((target) => !target.isSuspended);
  }

  setTargets(targets: readonly Target[]): void {
    if (!this.isOpen) this.pacer.restart();
    this.current = targets;
  }

  /** A target for a request that has just come, unless it has to wait. */
  admit(waiter: Waiter): Target | undefined {
    return this.held === 0 ? this.pick(waiter) : undefined;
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
    while (this.pacer.hasRoom) {
      const [waiter] = this.returned.size > 0 ? this.returned : this.waiting;
      const target = waiter && this.pick(waiter);
      if (!target) break;
      this.leave(waiter);
      waiter.forward(target, this.pacer.acquire());
    }
    this.isReleasing = false;
  }

  turnAway(answer: OwnAnswer): void {
    for (const waiter of [...this.returned, ...this.waiting]) waiter.fail(answer);
  }

  private pick(waiter: Waiter): Target | undefined {
    const { limitPerReplica: limit, isSticky } = this.app;
    return isSticky ? pickByKey(this.current, limit, waiter.clientAddress) : pickTarget(this.current, limit);
  }
}
