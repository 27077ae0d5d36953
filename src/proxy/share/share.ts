import type { Socket } from 'node:net';
import type { Limit } from '../../support/limits.js';
import { capacity, type Resource, type User } from './capacity.js';
import { Turns } from './turns.js';

/** A connection or a request that can be closed to make room. `drop` gives back at once what it has taken. */
export interface Holder {
  /** Since when it has made no progress. Undefined for a connection that has a request. */
  readonly idleSince: number | undefined;
  /** For how long it may make none. */
  readonly limitMs?: number;
  drop(resource: Resource): void;
}

/** What a connection to a replica costs, with its parser. */
const SOCKET_BYTES = 24 * 1024;
/** A client may be about to use a connection that has been idle for less. */
const IDLE_MS = 1000;
const MOST_LOOKED_AT = 64;
const SHOWN_MS = 60_000;

/** What one app uses of the proxy. */
export class Share implements User {
  memory = 0;
  /** Clients' connections, and the requests and transfers that wait. The oldest come first. */
  readonly connections = new Set<Holder>();
  readonly waits = new Set<Holder>();
  /** How often a request or a connection was refused, closed or delayed. */
  readonly limited: Record<Limit, number> = { descriptors: 0, memory: 0, cpu: 0 };
  private last: { readonly limit: Limit; readonly at: number } | undefined;
  private forwarded = 0;
  private sockets = 0;
  private isListed = false;
  private readonly turns = new Turns();

  /** A request may be about to open its connection, and an idle one stays open for a moment. */
  get descriptors(): number {
    return this.connections.size + Math.max(this.forwarded, this.sockets);
  }

  /** What has limited it in the last minute before this time. */
  limitedBy(time: number): Limit | undefined {
    return this.last && time - this.last.at < SHOWN_MS ? this.last.limit : undefined;
  }

  admits(resource: Resource): boolean {
    const isAdmitted = capacity.admits(this, resource);
    if (!isAdmitted) this.noteLimit(resource);
    return isAdmitted;
  }

  mayConnect(queue: { release(): void }): boolean {
    const isAllowed = capacity.mayConnect(this, this.sockets > this.forwarded, queue);
    if (!isAllowed) this.last = { limit: 'descriptors', at: performance.now() };
    return isAllowed;
  }

  addMemory(bytes: number): void {
    this.memory += bytes;
    capacity.used.memory += bytes;
    if (!this.isListed) capacity.users.add(this);
    this.isListed = true;
  }

  addConnection(connection: Holder, bytes: number): void {
    this.connections.add(connection);
    capacity.used.descriptors++;
    this.addMemory(bytes);
  }

  removeConnection(connection: Holder, bytes: number): void {
    this.connections.delete(connection);
    capacity.used.descriptors--;
    this.addMemory(-bytes);
  }

  addForwarded(change: 1 | -1): void {
    const before = this.descriptors;
    this.forwarded += change;
    capacity.forwarded += change;
    this.noteDescriptors(before, change);
  }

  /** Counts a connection to a replica until it closes. */
  track(socket: Socket): void {
    const count = (change: 1 | -1): void => {
      const before = this.descriptors;
      this.sockets += change;
      this.addMemory(change * SOCKET_BYTES);
      this.noteDescriptors(before, change);
    };
    count(1);
    socket.once('close', () => count(-1));
  }

  /** `cost` is in requests. If this is false, the work must be deferred. */
  takeTurn(cost: number): boolean {
    return this.turns.take(cost);
  }

  defer(cost: number, work: () => void): void {
    this.turns.defer(cost, work);
    if (this.turns.isFarBehind) this.noteLimit('cpu');
  }

  dropIdle(resource: Resource): boolean {
    return this.drop(this.idleConnection(IDLE_MS), resource);
  }

  dropAny(resource: Resource): boolean {
    const [oldest] = this.waits;
    return this.drop(this.idleConnection(IDLE_MS) ?? oldest ?? this.idleConnection(0), resource);
  }

  sweep(now: number): void {
    for (const wait of this.waits) if (now - (wait.idleSince ?? now) > (wait.limitMs ?? Infinity)) wait.drop('memory');
    if (this.memory > 0) return;
    capacity.users.delete(this);
    this.isListed = false;
  }

  private noteDescriptors(before: number, change: number): void {
    capacity.used.descriptors += this.descriptors - before;
    if (change < 0) capacity.onFreed();
  }

  private noteLimit(limit: Limit): void {
    this.limited[limit]++;
    this.last = { limit, at: performance.now() };
  }

  private drop(holder: Holder | undefined, resource: Resource): boolean {
    if (holder) this.noteLimit(resource);
    holder?.drop(resource);
    return holder !== undefined;
  }

  /** Those that are in use go to the back, so that each search is short, and the next finds others. */
  private idleConnection(leastMs: number): Holder | undefined {
    const now = performance.now();
    let left = Math.min(MOST_LOOKED_AT, this.connections.size);
    for (const connection of this.connections) {
      if (left-- === 0) break;
      if (now - (connection.idleSince ?? Infinity) >= leastMs) return connection;
      this.connections.delete(connection);
      this.connections.add(connection);
    }
    return undefined;
  }
}
