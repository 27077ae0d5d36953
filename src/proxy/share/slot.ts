import type { Socket } from 'node:net';
import { ignore } from '../../support/errors.js';
import { capacity } from './capacity.js';
import type { Holder, Share } from './share.js';
import { noteAccepted } from './turns.js';

/** What an HTTP/1 connection costs, with its parser. */
const CONNECTION_BYTES = 8 * 1024;
const MOST_LINGERING = 8;
const LINGER_MS = 100;

/** A client's connection, as part of a share. On a shared port it belongs to the app of its latest request. */
export class Slot implements Holder {
  private static lingering = 0;
  idleSince: number | undefined = performance.now();
  private bytes = CONNECTION_BYTES;
  private requests = 0;
  private isReleased = false;

  constructor(
    private readonly socket: Socket,
    private share: Share,
  ) {
    noteAccepted();
    share.addConnection(this, this.bytes);
    socket.on('close', () => this.release());
  }

  get isClosing(): boolean {
    return this.isReleased;
  }

  /** For TLS, HTTP/2, and requests that have not been begun. */
  addMemory(bytes: number): void {
    if (this.isReleased) return;
    this.bytes += bytes;
    this.share.addMemory(bytes);
    if (bytes > 0) queueMicrotask(() => capacity.reclaim('memory'));
  }

  /** True if it is new to this share. */
  beginRequest(share: Share): boolean {
    this.requests++;
    this.idleSince = undefined;
    if (share === this.share || this.isReleased) return false;
    this.share.removeConnection(this, this.bytes);
    this.share = share;
    share.addConnection(this, this.bytes);
    return true;
  }

  endRequest(now: number): void {
    if (--this.requests === 0) this.idleSince = now;
  }

  drop(): void {
    this.release();
    this.socket.destroy();
  }

  /** After a refusal. A few stay open for a moment, as closing with a request unread would destroy the response. */
  closeSoon(): void {
    const { socket } = this;
    this.release();
    socket.on('error', ignore);
    if (Slot.lingering >= MOST_LINGERING) {
      setImmediate(() => socket.destroy());
      return;
    }
    Slot.lingering++;
    setTimeout(() => {
      Slot.lingering--;
      socket.destroy();
    }, LINGER_MS).unref();
  }

  private release(): void {
    if (this.isReleased) return;
    this.isReleased = true;
    this.share.removeConnection(this, this.bytes);
    capacity.onFreed();
  }
}
