import { type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { formatAddress } from '../../../support/address.js';
import type { Client, Listener, ResponseHead } from '../../message/client.js';
import { FAILURES, formatHead, type OwnResponse } from '../../message/failures.js';
import { type HeaderList, headerValue, responseHeaders, trailerPairs } from '../../message/headers.js';
import { RELAY_BYTES } from '../../message/limits.js';
import type { Peer } from '../../message/peer.js';
import { type RequestHead, readHead } from '../../message/request-head.js';
import { joinSockets } from '../../message/tunnel.js';
import { capacity } from '../../share/capacity.js';
import type { Share } from '../../share/share.js';
import type { Incoming } from './incoming.js';

const PLAIN_REASON = /^[\t\x20-\x7e\x80-\xff]*$/;
const MAX_UNREAD_INTERIM_BYTES = 1024 * 1024;

/** The client's side of one HTTP/1 exchange. */
export class Reply implements Client {
  status = 0;
  private hasContinued = false;
  private endsByClosing = false;

  constructor(
    private readonly request: Incoming,
    private readonly response: ServerResponse,
    readonly peer: Peer,
    private readonly connection: Pick<Listener, 'isDraining'>,
  ) {}

  get body(): Incoming {
    return this.request;
  }

  get trailers(): HeaderList {
    return this.request.rawTrailers;
  }

  readHead(): RequestHead | OwnResponse {
    const { httpVersionMajor, httpVersionMinor, socket } = this.request;
    if (httpVersionMajor !== 1) return FAILURES.badVersion;
    const own =
      httpVersionMinor > 0
        ? undefined
        : formatAddress({ host: socket.localAddress ?? '', port: socket.localPort ?? 0 });
    return readHead(this.request, this.peer, own, false);
  }

  sendInterim({ status, reason, headers }: ResponseHead): void {
    const { socket, httpVersionMinor } = this.request;
    if (httpVersionMinor === 0 || this.status !== 0 || socket.writableLength > MAX_UNREAD_INTERIM_BYTES) return;
    if (status !== 100) {
      socket.write(formatHead(status, safeReason(status, reason), responseHeaders(status, headers, false)), 'latin1');
    } else if (!this.hasContinued) {
      this.hasContinued = true;
      this.response.writeContinue();
    }
  }

  sendHead({ status, reason, headers }: ResponseHead, added: HeaderList): void {
    const { request, response } = this;
    const isOpenEnded =
      request.method !== 'HEAD' &&
      status !== 204 &&
      status !== 304 &&
      headerValue(headers, 'content-length') === undefined;
    const canChunk = request.httpVersionMinor > 0;
    const all = responseHeaders(status, headers, isOpenEnded && canChunk);
    if (added.length > 0) all.unshift(...added);
    const required = status === 426 ? headerValue(headers, 'upgrade') : undefined;
    if (required) all.unshift('Upgrade', required, 'Connection', 'upgrade, close');
    this.endsByClosing = isOpenEnded && !canChunk;
    response.useChunkedEncodingByDefault = canChunk;
    this.writeHead(status, safeReason(status, reason), all);
    // Unlike flushHeaders(), this keeps the bytes as they are, and shares a packet with a body that is already here.
    response.write('', 'latin1');
  }

  sendBody(chunk: Buffer, resume: () => void, release?: () => void): boolean {
    const { response } = this;
    // A large chunk mostly goes to the kernel at once, but node:http would keep it until the next tick.
    if (release) response.cork();
    const hasRoom = response.write(chunk, release && ((error): unknown => error || release()));
    if (release) response.uncork();
    if (hasRoom || (response.writableLength < RELAY_BYTES && !capacity.isCrowded)) return true;
    this.response.once('drain', resume);
    return false;
  }

  end(trailers: HeaderList): void {
    if (trailers.length > 0) this.response.addTrailers(trailerPairs(trailers));
    this.response.end();
  }

  sendOwn({ status, headers, body }: OwnResponse, added: HeaderList = []): void {
    if (this.status !== 0) {
      this.abort();
      return;
    }
    const { 'content-length': length = '0', 'transfer-encoding': coding } = this.request.headers;
    const hasUnreadBody = !this.request.complete && (coding !== undefined || Number(length) > 0);
    if (hasUnreadBody || this.peer.slot.isClosing || status === 400 || status === 501 || status === 505)
      this.response.shouldKeepAlive = false;
    this.writeHead(status, STATUS_CODES[status] ?? '', [...added, ...headers]);
    this.response.end(body);
  }

  /** Ends the connection so that the client cannot take a part of a body for the whole. */
  private abort(): void {
    const { socket } = this.request;
    if (this.response.writableEnded || socket.destroyed) return;
    if (this.endsByClosing) this.cut();
    else socket.end(() => socket.destroy());
  }

  cut(): void {
    const { socket } = this.request;
    // Under TLS, a close without its farewell says the same. A socket that is shutting down cannot be reset.
    if (this.peer.tlsNamespace !== undefined || socket.writableEnded) socket.destroy();
    else if (!socket.destroyed) socket.resetAndDestroy();
  }

  switchProtocols({ reason, headers }: ResponseHead, added: HeaderList, app: Socket, share: Share): Socket {
    const { socket } = this.request;
    const upgrade = ['Connection', 'Upgrade', 'Upgrade', headerValue(headers, 'upgrade') ?? ''];
    const all = [...upgrade, ...added, ...responseHeaders(101, headers, false)];
    this.status = 101;
    socket.write(formatHead(101, safeReason(101, reason), all), 'latin1');
    joinSockets(socket, app, share);
    return socket;
  }

  private writeHead(status: number, reason: string, headers: string[]): void {
    this.status = status;
    if (this.connection.isDraining || this.request.hasIgnoredOffer) this.response.shouldKeepAlive = false;
    this.response.writeHead(status, reason, headers);
  }
}

function safeReason(status: number, reason: string): string {
  return PLAIN_REASON.test(reason) ? reason : (STATUS_CODES[status] ?? '');
}
