/** What can run out. The event loop only gets slow. */
export type Resource = 'descriptors' | 'memory';

/** What the capacity needs to know of an app's share. */
export interface User {
  readonly descriptors: number;
  readonly memory: number;
  /** Each closes one connection or request, and is false if there is none. */
  dropIdle(resource: Resource): boolean;
  dropAny(resource: Resource): boolean;
  sweep(now: number): void;
}

/** Above this part of a limit, a resource is short. The rest is kept for the apps that use little. */
const SHORT = 3 / 4;
/** A large user's connections may fill `SHORT`, and their requests must still be sent on. */
const FORWARDING = 7 / 8;
/** While more responses than this wait for their clients, each gets smaller buffers. */
const MANY_STALLS = 32;

/**
 * The process's file descriptors and memory. An app may use all that is idle. When one of them is short, the largest user
 * loses its idle connections, and then large users are refused. At the limit, the largest loses what has waited longest.
 */
class Capacity {
  readonly limits = { descriptors: Number.POSITIVE_INFINITY, memory: Number.POSITIVE_INFINITY };
  readonly used = { descriptors: 0, memory: 0 };
  readonly users = new Set<User>();
  forwarded = 0;
  stalls = 0;
  private readonly queues = new Set<{ release(): void }>();

  get isCrowded(): boolean {
    return this.stalls > MANY_STALLS;
  }

  /** Whether this user may keep what it has just taken. */
  admits(user: User, resource: Resource): boolean {
    while (this.isAbove(resource, SHORT) && this.largest(resource).dropIdle(resource));
    if (!this.isAbove(resource, SHORT)) return true;
    return !this.isLarge(user, resource) && this.reclaim(resource);
  }

  /** Resolves an excess at the cost of the largest users. False if they have nothing left to lose. */
  reclaim(resource: Resource): boolean {
    while (this.isAbove(resource, 1)) if (!this.largest(resource).dropAny(resource)) return false;
    return true;
  }

  /** If not, the queue is released again when it may. One request always may, so that all finish in the end. */
  mayConnect(user: User, hasIdle: boolean, queue: { release(): void }): boolean {
    if (this.forwarded === 0 || !this.isAbove('descriptors', hasIdle ? 1 : FORWARDING)) return true;
    if (!this.isLarge(user, 'descriptors') && this.reclaim('descriptors')) return true;
    this.queues.add(queue);
    return false;
  }

  /** Not in the same call, as whoever has freed a descriptor may be in the middle of something else. */
  onFreed(): void {
    if (this.queues.size === 0) return;
    const queues = [...this.queues];
    this.queues.clear();
    for (const queue of queues) queueMicrotask(() => queue.release());
  }

  sweep(now: number): void {
    for (const user of this.users) user.sweep(now);
  }

  private isAbove(resource: Resource, part: number): boolean {
    return this.used[resource] > this.limits[resource] * part;
  }

  /** If only the very largest counted, several noisy apps would take turns at growing. */
  private isLarge(user: User, resource: Resource): boolean {
    return 2 * user[resource] >= this.largest(resource)[resource];
  }

  private largest(resource: Resource): User {
    let largest = NOBODY;
    for (const user of this.users) if (user[resource] > largest[resource]) largest = user;
    return largest;
  }
}

const NOBODY: User = { descriptors: 0, memory: 0, dropIdle: () => false, dropAny: () => false, sweep: () => undefined };

export const capacity = new Capacity();
