import { type ClientHttp2Session, connect } from 'node:http2';
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { formatAddress } from '../../support/address.js';
import { ignore } from '../../support/errors.js';
import { CONNECTION_WINDOW, SESSION_LIMITS } from '../message/http2-fields.js';
import { MAX_HEADER_BYTES } from '../message/limits.js';
import { AppSocket } from './app-socket.js';
import { breakageBeforeSending, openSecure } from './secure-socket.js';
import type { Breakage } from './transport.js';
import type { Upstream } from './upstream.js';

/** `full`: this connection can take no more streams after all. */
export type Readiness = ClientHttp2Session | Breakage | 'full';
type OnReady = (result: Readiness) => void;

export const STREAMS_UNTIL_KNOWN = 100;
/** Servers take many resets for an attack, and close the connection with all that is on it. Netty allows 200. */
const MOST_RESETS = 200;
const LAST_STREAM_ID = 2 ** 31 - 1;
const SETTINGS_TIMEOUT_MS = 5000;
const IDLE_MS = 30_000;
const GOAWAY_MS = 1000;

/** One HTTP/2 connection to a replica. Nothing is sent on it until the app has shown that it speaks HTTP/2. */
export class AppSession {
  private readonly session: ClientHttp2Session;
  private readonly socket: Socket;
  private waiting: Set<OnReady> | undefined = new Set();
  private users = 0;
  private resets = 0;
  private timer: NodeJS.Timeout;

  /** `limit` is the number of streams that the app is expected to allow. */
  constructor(
    upstream: Upstream,
    trust: ConnectionOptions | undefined,
    public limit: number,
  ) {
    const socket: Socket = trust ? openSecure(upstream, trust, 'h2') : AppSocket.open(upstream, ignore);
    this.socket = socket;
    let failure: Breakage = 'unsent';
    let isConnected = false;
    socket.once(trust ? 'secureConnect' : 'connect', () => {
      isConnected = true;
    });
    const settings = { enablePush: false, maxHeaderListSize: MAX_HEADER_BYTES };
    this.session = connect(`http://${formatAddress(upstream.address)}`, {
      ...SESSION_LIMITS,
      settings,
      createConnection: () => socket,
    });
    this.timer = setTimeout(() => this.session.destroy(), SETTINGS_TIMEOUT_MS);
    this.session.on('error', (error: NodeJS.ErrnoException) => {
      if (!isConnected) failure = breakageBeforeSending(error);
      else if (error.code === 'ERR_HTTP2_ERROR') failure = 'garbled';
    });
    this.session.on('close', () => this.settle(failure));
    this.session.on('goaway', () => this.close());
    this.session.on('remoteSettings', ({ maxConcurrentStreams = MOST_RESETS }) => {
      this.limit = Math.max(1, Math.min(MOST_RESETS, maxConcurrentStreams));
      if (!this.waiting || this.isOver) return;
      this.session.setLocalWindowSize(CONNECTION_WINDOW);
      this.settle(this.session);
    });
  }

  get isOver(): boolean {
    return this.session.closed || this.session.destroyed;
  }

  get isBroken(): boolean {
    return this.session.destroyed;
  }

  get hasRoom(): boolean {
    return !this.isOver && this.users < this.limit && this.users + this.resets < MOST_RESETS;
  }

  /** Each `join` is followed by one `leave`. */
  join(onReady: OnReady): void {
    this.users++;
    if (this.waiting) this.waiting.add(onReady);
    else {
      clearTimeout(this.timer);
      onReady(this.usable());
    }
  }

  leave(onReady: OnReady, hasReset: boolean): void {
    if (hasReset) this.resets++;
    this.waiting?.delete(onReady);
    if (--this.users === 0 && !this.waiting) this.closeWhenIdle();
  }

  /** Streams that are open go on. */
  close(): void {
    if (this.waiting) return;
    this.session.close();
    if (this.users === 0) this.closeWhenIdle();
  }

  private closeWhenIdle(): void {
    clearTimeout(this.timer);
    // After a GOAWAY, Node 20 at times neither reads nor closes the socket.
    if (this.isOver) this.timer = setTimeout(() => this.socket.destroy(), GOAWAY_MS).unref();
    else this.timer = setTimeout(() => this.close(), IDLE_MS).unref();
  }

  private settle(result: ClientHttp2Session | Breakage): void {
    const waiting = [...(this.waiting ?? [])];
    clearTimeout(this.timer);
    this.waiting = undefined;
    if (this.users === 0) this.closeWhenIdle();
    for (const [index, onReady] of waiting.entries()) {
      if (typeof result === 'string') onReady(result);
      else onReady(index < this.limit ? this.usable() : 'full');
    }
  }

  private usable(): Readiness {
    if ((this.session.state.nextStreamID ?? 0) <= LAST_STREAM_ID) return this.session;
    this.session.close();
    return 'full';
  }
}
