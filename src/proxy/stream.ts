import type { Socket } from 'node:net';
import { ignore } from '../support/errors.js';
import { type Replica, tokenOf } from './forward/replica.js';
import type { Caller } from './message/caller.js';
import { EventScanner, isSocketIo, onlyListens, opensStream } from './message/event-stream.js';
import { type HeaderList, headerValue } from './message/headers.js';
import type { RequestHead } from './message/request-head.js';
import { closeWebSocket, FrameScanner } from './message/websocket.js';
import type { App } from './route/app.js';
import type { Stream } from './route/open-streams.js';
import type { SessionTable } from './route/session-table.js';

/** The request or the connection that has become a stream. */
export interface StreamOwner {
  readonly caller: Caller;
  /** Where the clients of ignored streams are noted, for every proxy to know. A TCP connection has none. */
  readonly sessions?: SessionTable;
  setCounted?(isCounted: boolean): void;
}

/** A client that has not tried for this long is no longer reconnecting, so it wakes the app again. */
const RECONNECTING_MS = 10 * 60_000;
const IGNORED = 'ignored';

/** Whether a request tries to open a stream again that was closed for a sleep. */
export function reopensStream(app: App, head: RequestHead, owner: Required<Omit<StreamOwner, 'setCounted'>>): boolean {
  if (!Number.isFinite(app.settings.ignoreStreamsAfter) || !opensStream(head)) return false;
  const key = keyOf(app, owner.caller, isSocketIo(head));
  const isKnown = owner.sessions.homeOf(key, Date.now(), RECONNECTING_MS) === IGNORED;
  if (isKnown) owner.sessions.bind(key, IGNORED, Date.now());
  return isKnown;
}

/** socket.io reconnects by polling, for which its client for Node sends another user agent than for a WebSocket. */
function keyOf({ id }: App, { address, userAgent, path }: Caller, isOfSocketIo: boolean): string {
  return tokenOf(JSON.stringify(['stream', id.namespace, id.name, address, isOfSocketIo || userAgent, path]));
}

/** One stream's life: it counts while it has messages, is ignored once silent, and is then closed with its replica. */
export class WatchedStream implements Stream {
  kind: Stream['kind'] = 'connection';
  readonly caller: Caller;
  readonly openedAt = performance.now();
  messageAt = this.openedAt;
  isIgnored = false;
  private key: string | undefined;
  private scanner: EventScanner | undefined;
  private closeInOrder: () => void = ignore;
  private isClosed = false;
  private isSocketIo = false;

  constructor(
    private readonly app: App,
    readonly replica: Replica,
    private readonly owner: StreamOwner,
  ) {
    this.caller = owner.caller;
    app.streams.add(this);
  }

  watchBytes(...sockets: readonly Socket[]): this {
    for (const socket of sockets) socket.on('data', () => this.onMessage());
    return this;
  }

  watchTunnel(head: RequestHead, response: HeaderList, client: Socket, app: Socket): this {
    if (headerValue(response, 'upgrade')?.toLowerCase() !== 'websocket') return this.watchBytes(client, app);
    this.isSocketIo = isSocketIo(head);
    const [up, down] = [new FrameScanner(this.isSocketIo), new FrameScanner(this.isSocketIo)];
    client.on('data', (chunk: Buffer) => up.scan(chunk) && this.onMessage());
    app.on('data', (chunk: Buffer) => down.scan(chunk) && this.onMessage());
    this.kind = 'WebSocket';
    this.closeInOrder = (): void => {
      closeWebSocket(client, 'client', down.isBetweenFrames);
      closeWebSocket(app, 'app', up.isBetweenFrames);
    };
    return this;
  }

  watchEvents(head: RequestHead, response: HeaderList, end: () => void): this {
    const isCall = !onlyListens(head) || headerValue(response, 'content-length') !== undefined;
    this.kind = isCall ? 'response to a call' : 'event stream';
    // Compressed bytes cannot be told apart, so all of them count as messages.
    if (!isCall && headerValue(response, 'content-encoding') === undefined) this.scanner = new EventScanner();
    this.closeInOrder = end;
    return this;
  }

  onBody(chunk: Buffer): void {
    if (this.scanner?.scan(chunk) ?? true) this.onMessage();
    if (this.scanner?.carriesResponses) this.kind = 'response to a call';
  }

  review(isReplicaGone: boolean, now: number): void {
    const mayBeIgnored = this.kind === 'WebSocket' || this.kind === 'event stream';
    this.setIgnored(mayBeIgnored && now - this.messageAt >= this.app.settings.ignoreStreamsAfter);
    if (!this.isIgnored) return;
    this.note(IGNORED);
    if (!isReplicaGone) return;
    this.isClosed = true;
    this.app.streams.delete(this);
    this.closeInOrder();
  }

  /** It has ended. If Wakegate did not close it, its client's next stream is a new one. */
  close(): void {
    if (this.isIgnored && !this.isClosed) this.note('closed');
    this.isClosed = true;
    this.app.streams.delete(this);
  }

  private onMessage(): void {
    this.messageAt = performance.now();
    if (!this.isClosed) this.setIgnored(false);
  }

  private setIgnored(isIgnored: boolean): void {
    if (isIgnored === this.isIgnored) return;
    this.isIgnored = isIgnored;
    this.owner.setCounted?.(!isIgnored);
    // The cooldown runs from its last message.
    if (isIgnored) this.app.meter.stayActiveUntil(this.messageAt);
    else this.note('counted');
  }

  private note(state: string): void {
    this.key ??= keyOf(this.app, this.caller, this.isSocketIo);
    this.owner.sessions?.bind(this.key, state, Date.now());
  }
}
