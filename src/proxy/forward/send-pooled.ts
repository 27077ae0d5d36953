import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import Client from 'undici/lib/dispatcher/client.js';
import { formatAddress } from '../../support/address.js';
import { codeOf, ignore } from '../../support/errors.js';
import { type HeaderList, headerValue } from '../message/headers.js';
import { MAX_HEADER_BYTES } from '../message/limits.js';
import { capacity } from '../share/capacity.js';
import { Conduit } from './conduit.js';
import { PooledSocket } from './pooled-socket.js';
import { UNASKED_CONTINUE } from './response-heads.js';
import { SLAB_BYTES } from './slabs.js';
import {
  type Attempt,
  allowsReuse,
  endsByClosing,
  IDLE_CONNECTION_MS,
  isForwardable,
  type Outgoing,
  type Sender,
} from './transport.js';
import type { Upstream } from './upstream.js';

const NO_HEADERS: HeaderList = [];

/** One connection. undici's own pool searches all of its connections for each request, and hides which one it took. */
class PooledConnection {
  readonly client: Client;
  socket: PooledSocket | undefined;
  hasFailedToConnect = false;

  constructor(upstream: Upstream) {
    this.client = new Client(`http://${formatAddress(upstream.address)}`, {
      headersTimeout: 0,
      bodyTimeout: 0,
      maxHeaderSize: MAX_HEADER_BYTES,
      keepAliveTimeout: IDLE_CONNECTION_MS,
      keepAliveMaxTimeout: IDLE_CONNECTION_MS,
      keepAliveTimeoutThreshold: IDLE_CONNECTION_MS,
      connect: (_options, done): void => {
        this.socket = PooledSocket.open(upstream, (error, socket) => {
          this.hasFailedToConnect = error !== undefined;
          if (error) done(error, null);
          else done(null, socket);
        });
      },
    });
  }

  destroy(): void {
    this.client.destroy(null, ignore);
    this.socket?.destroy();
  }
}

/** Sends ordinary requests to one address, over connections that are kept alive. */
export class PooledSender implements Sender {
  /** The newest is used first, so that spare connections age out. */
  private readonly idle: PooledConnection[] = [];

  constructor(private readonly upstream: Upstream) {}

  send(outgoing: Outgoing): Attempt {
    const connection = (outgoing.isRetry ? undefined : this.idle.pop()) ?? this.openConnection();
    const attempt = new PooledAttempt(connection, this.idle, outgoing);
    const { method, target: path, headers } = outgoing.head;
    // undici only reads the list, and takes any stream, but its types do not say so.
    const body = attempt.body as Readable | null;
    connection.client.dispatch({ method, path, headers: headers as string[], body }, attempt);
    return attempt;
  }

  private openConnection(): PooledConnection {
    const connection = new PooledConnection(this.upstream);
    connection.client.on('disconnect', () => {
      const position = this.idle.indexOf(connection);
      if (position >= 0) this.idle.splice(position, 1);
    });
    return connection;
  }
}

class PooledAttempt implements Attempt, Dispatcher.DispatchHandler {
  readonly body: Conduit | null;
  private isOver = false;
  private hasConnected = false;
  private isGarbled = false;
  private endsByClosing = false;
  private isReusable = true;
  private unreadBytes = Number.POSITIVE_INFINITY;
  private resume: () => void = ignore;

  constructor(
    private readonly connection: PooledConnection,
    private readonly idle: PooledConnection[],
    private readonly outgoing: Outgoing,
  ) {
    this.body = outgoing.upload
      ? new Conduit(outgoing.upload, () => (this.isOver ? undefined : connection.socket))
      : null;
  }

  cancel(): void {
    if (this.isOver) return;
    this.finish();
    this.connection.destroy();
  }

  onConnect(): void {
    if (this.isOver) return;
    this.hasConnected = true;
    this.connection.socket?.heads.expectResponse();
    this.outgoing.onConnected();
  }

  onRequestSent(): void {
    if (!this.isOver) this.outgoing.onSent();
  }

  onHeaders(status: number, rawHeaders: Buffer[], resume: () => void, statusText: string): boolean {
    if (this.isOver || status === UNASKED_CONTINUE) return true;
    const head = { status, reason: asBytes(statusText), headers: rawHeaders.map(asText) };
    if (status > 101 && status < 200) this.outgoing.onInterim(head);
    else if (!isForwardable(head)) this.breakOff();
    else {
      // All of undici's connections share one parser, and a write to a client can call back while another is in it.
      this.resume = (): void => queueMicrotask(resume);
      this.outgoing.onHead(head);
      this.noteFraming(status, head.headers);
      this.isReusable = Number.isFinite(this.unreadBytes) || allowsReuse(head);
    }
    return true;
  }

  onData(chunk: Buffer): boolean {
    if (this.isOver) return true;
    this.unreadBytes -= chunk.length;
    const { socket } = this.connection;
    if (socket)
      socket.expectsBulk = this.unreadBytes > SLAB_BYTES && Number.isFinite(this.unreadBytes) && !capacity.isCrowded;
    const isLast = this.unreadBytes <= 0;
    // Paused on the last chunk, undici would take the app's closing of the connection for a broken answer.
    return this.outgoing.onBody(chunk, isLast ? ignore : this.resume, socket?.releaseOf(chunk)) || isLast;
  }

  onComplete(trailers: (string | Buffer)[] | null): void {
    if (this.isOver) return;
    if (this.endsByClosing && this.connection.socket?.wasReset) {
      this.breakOff();
      return;
    }
    this.finish();
    if (this.isReusable && this.connection.socket?.destroyed === false) this.idle.push(this.connection);
    this.outgoing.onEnd(trailers?.length ? trailers.map(asText) : NO_HEADERS);
  }

  onError(error: Error): void {
    if (error.name === 'HTTPParserError' || codeOf(error) === 'UND_ERR_INVALID_ARG') this.isGarbled = true;
    this.breakOff();
  }

  private noteFraming(status: number, headers: HeaderList): void {
    const length = headerValue(headers, 'content-length');
    if (status !== 204 && status !== 304) {
      if (length !== undefined) this.unreadBytes = Number(length);
      this.endsByClosing = length === undefined && this.outgoing.head.method !== 'HEAD' && endsByClosing(headers);
    } else if (Number(length) > 0 && !this.isOver) {
      // These have no body whatever their length says, but undici would miss one.
      this.cancel();
      this.outgoing.onEnd(NO_HEADERS);
    }
  }

  private breakOff(): void {
    if (this.isOver) return;
    this.cancel();
    const heads = this.hasConnected ? this.connection.socket?.heads : undefined;
    if (this.connection.hasFailedToConnect) this.outgoing.onBroken('unsent');
    else this.outgoing.onBroken(this.isGarbled || heads?.hasHeard ? 'garbled' : 'unanswered', heads?.badHeader);
  }

  private finish(): void {
    this.isOver = true;
    this.outgoing.upload?.stop();
  }
}

function asText(bytes: string | Buffer): string {
  return typeof bytes === 'string' ? bytes : bytes.toString('latin1');
}

/** undici reads the reason phrase as UTF-8. */
function asBytes(text: string): string {
  return text === 'OK' ? text : Buffer.from(text).toString('latin1');
}
