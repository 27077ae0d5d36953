import { ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { codeOf } from '../../../support/errors.js';
import type { Handling, Listener } from '../../message/client.js';
import { asLastMessage, FAILURES, type OwnResponse } from '../../message/failures.js';
import { bytesOf } from '../../message/headers.js';
import { MAX_HEADER_BYTES } from '../../message/limits.js';
import type { Peer } from '../../message/peer.js';
import type { Incoming } from './incoming.js';
import { Reply } from './reply.js';

const MAX_PIPELINED = 1024;
const MAX_PIPELINED_BYTES = 16 * 2 ** 20;
/** Closing with unread bytes sends a reset, which can destroy a response on its way. So those are read for a while. */
const LINGER_MS = 5000;

/** One client's connection. Its requests are handled one at a time, in order. */
export class Connection {
  closesAt = Number.POSITIVE_INFINITY;
  private isDue = false;
  private pipelinedBytes = 0;
  private unanswered = 0;
  /** What had been read when the last request ended, and how much of the next head has come since. */
  private bytesSettled = 0;
  private bytesAhead = 0;
  private current: { readonly request: Incoming; readonly handling: Handling } | undefined;
  private afterLastResponse: (() => void) | undefined;
  private parseFailure: OwnResponse | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly peer: Peer,
    private readonly listener: Listener,
  ) {
    // node:http calls this after the last answer on a connection.
    socket.destroySoon = (): void => this.linger();
  }

  get isDraining(): boolean {
    return this.isDue || this.listener.isDraining;
  }

  onRequest(request: Incoming, response: ServerResponse): void {
    if (this.socket.writableEnded) request.resume();
    else if (++this.unanswered > MAX_PIPELINED) this.socket.destroy();
    else if (response.socket) this.begin(request, response);
    else {
      // The answer before this one has yet to report its end.
      const bytes = bytesOf(request.rawHeaders);
      this.peer.slot.addMemory(bytes);
      this.pipelinedBytes += bytes;
      if (this.pipelinedBytes > MAX_PIPELINED_BYTES) this.socket.destroy();
      response.once('socket', () => {
        this.peer.slot.addMemory(-bytes);
        this.pipelinedBytes -= bytes;
        setImmediate(() => this.begin(request, response));
      });
    }
  }

  onUpgrade(request: Incoming, earlyBytes: Buffer): void {
    const { socket } = this;
    if (earlyBytes.length > 0) socket.unshift(earlyBytes);
    this.whenAnswered(() => {
      const response = new ServerResponse(request);
      response.shouldKeepAlive = false;
      response.assignSocket(socket);
      // node:http has let go of this socket, so what it would do for a response is done here.
      response.on('finish', () => this.linger(true));
      socket.on('drain', () => response.emit('drain'));
      socket.on('end', () => socket.readableFlowing === null && socket.destroy());
      this.unanswered++;
      this.begin(request, response);
    });
  }

  onClientError(error: Error): void {
    const failure = failureFor(codeOf(error) ?? '', this.socket.bytesRead);
    if (!failure) this.socket.destroy();
    // The parser repeats its error for all that follows.
    if (!failure || this.parseFailure) return;
    this.parseFailure = failure;
    if (this.current && !this.current.request.complete) this.current.handling.fail(failure);
    this.whenAnswered(() => {
      this.socket.write(asLastMessage(failure));
      this.linger();
    });
  }

  /** A socket that is not being read reports no reset, but a write does. */
  sweep(now: number): void {
    const { socket } = this;
    this.isDue = now >= this.closesAt;
    this.countPartialHead(this.unanswered > 0 ? 0 : Math.min(MAX_HEADER_BYTES, socket.bytesRead - this.bytesSettled));
    if (this.current && socket.readableFlowing !== true && socket.writable && socket.writableLength === 0) {
      socket.write('');
    }
  }

  private begin(request: Incoming, response: ServerResponse): void {
    if (!this.socket.writable) return;
    const reply = new Reply(request, response, this.peer, this);
    if (this.parseFailure && !request.complete) {
      reply.sendOwn(this.parseFailure);
      return;
    }
    const handling = this.listener.handle(reply);
    this.current = { request, handling };
    response.on('close', () => {
      this.current = undefined;
      this.bytesSettled = this.socket.bytesRead;
      handling.close();
      if (!request.complete) this.discardRest(request);
      if (--this.unanswered === 0 && this.afterLastResponse) this.whenAnswered(this.afterLastResponse);
    });
  }

  private countPartialHead(bytes: number): void {
    if (bytes !== this.bytesAhead) this.peer.slot.addMemory(bytes - this.bytesAhead);
    this.bytesAhead = bytes;
  }

  private whenAnswered(action: () => void): void {
    this.afterLastResponse = this.unanswered > 0 ? action : undefined;
    if (this.unanswered === 0 && this.socket.writable) action();
  }

  private discardRest(request: Incoming): void {
    if (this.socket.destroyed) return;
    request.resume();
    setTimeout(() => request.complete || this.socket.destroy(), LINGER_MS).unref();
  }

  private linger(mustRead = false): void {
    const { socket } = this;
    if (mustRead) socket.resume();
    // A callback of `end` would be given an error, with a costly stack, whenever the client has closed first.
    socket.end().once('finish', () => {
      const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
      socket.once('close', () => clearTimeout(timer));
      socket.end = endAgain;
    });
  }
}

/** node:http ends a socket once more when the client closes, and Node would make an error for that which nobody reads. */
function endAgain(this: Socket, ...args: unknown[]): Socket {
  return args.length === 0 ? this : Reflect.apply(Socket.prototype.end, this, args);
}

/** Undefined when nobody is there to read a response. */
function failureFor(code: string, bytesRead: number): OwnResponse | undefined {
  // A load balancer that opened a connection ahead of need would take a 408 for the response to its first request.
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return bytesRead > 0 ? FAILURES.slowHeaders : undefined;
  if (code === 'HPE_HEADER_OVERFLOW') return FAILURES.largeHeaders;
  if (!code.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') return undefined;
  return FAILURES.badRequest(`the request is not valid HTTP (${code})`);
}
