import { Agent, type ClientRequest, type IncomingMessage, request as startRequest } from 'node:http';
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { ignore } from '../../support/errors.js';
import type { ResponseHead } from '../message/client.js';
import { headerValue, trailerPairs } from '../message/headers.js';
import { MAX_HEADER_BYTES } from '../message/limits.js';
import type { RequestHead } from '../message/request-head.js';
import { AppSocket } from './app-socket.js';
import { ResponseHeads } from './response-heads.js';
import { breakageBeforeSending, openSecure } from './secure-socket.js';
import {
  type Attempt,
  allowsReuse,
  CONTINUE,
  endsByClosing,
  IDLE_CONNECTION_MS,
  isForwardable,
  type Outgoing,
  type Sender,
} from './transport.js';
import type { Upstream } from './upstream.js';

/** An app that ignores `Expect` waits for the body, so the client is told to go on after this long. */
const CONTINUE_AFTER_MS = 500;
/** As in IIS. A client whose connection has been closed is asked to log in again. */
const IDLE_LOGIN_MS = 120_000;

const HEADS = new WeakMap<Socket, ResponseHeads>();

/** undici cannot send trailers, `Expect`, `OPTIONS *` or a GET's `Content-Length: 0`, nor relay the refusal of an upgrade. */
export function needsDirectSender({ body, expectsContinue, upgrade, target, method, headers }: RequestHead): boolean {
  const hasOddLength = body === 'none' && headers.at(-2) === 'Content-Length' && !/^(POST|PUT|PATCH)$/.test(method);
  return body === 'chunked' || expectsContinue || upgrade !== undefined || target === '*' || hasOddLength;
}

function withHeadsMended(socket: Socket): Socket {
  const heads = new ResponseHeads(false);
  const push = socket.push.bind(socket);
  socket.push = (read: Buffer | null): boolean => {
    const chunk = read && heads.filter(read);
    return chunk?.length === 0 || push(chunk);
  };
  HEADS.set(socket, heads);
  return socket;
}

/** Sends requests to one address through node:http. */
export class DirectSender implements Sender {
  private readonly agent: Agent;
  private readonly createConnection = (): Socket =>
    withHeadsMended(
      this.trust ? openSecure(this.upstream, this.trust, 'http/1.1') : AppSocket.open(this.upstream, ignore),
    );

  constructor(
    private readonly upstream: Upstream,
    private readonly trust: ConnectionOptions | undefined,
    private readonly isPrivate: boolean,
  ) {
    const limits = isPrivate ? { timeout: IDLE_LOGIN_MS, maxSockets: 1 } : { timeout: IDLE_CONNECTION_MS };
    this.agent = new Agent({ keepAlive: true, scheduling: 'lifo', ...limits });
    Object.assign(this.agent, { createConnection: this.createConnection });
  }

  send(outgoing: Outgoing): Attempt {
    const { head, isRetry } = outgoing;
    const needsOwn = !this.isPrivate && (isRetry || head.upgrade !== undefined);
    const request = startRequest({
      ...this.upstream.address,
      ...(needsOwn ? { createConnection: this.createConnection } : { agent: this.agent }),
      method: head.method,
      path: head.target,
      headers: [...connectionHeaders(head), ...head.headers],
      maxHeaderSize: MAX_HEADER_BYTES,
      insecureHTTPParser: false,
    });
    request.maxHeadersCount = 0;
    // A login would be lost with its connection.
    if (!this.isPrivate)
      request.on('response', (response) => {
        request.shouldKeepAlive &&= allowsReuse(headOf(response));
      });
    return new DirectAttempt(request, outgoing, this.trust ? 'secureConnect' : 'connect');
  }

  destroy(): void {
    this.agent.destroy();
  }
}

function connectionHeaders(head: RequestHead): string[] {
  const headers: string[] = [];
  if (head.upgrade !== undefined) headers.push('Connection', 'Upgrade', 'Upgrade', head.upgrade);
  if (head.expectsContinue) headers.push('Expect', '100-continue');
  if (head.body === 'chunked') headers.push('Transfer-Encoding', 'chunked');
  // Given no length, node:http would announce a chunked body.
  else if (/^P/.test(head.method) && !headerValue(head.headers, 'content-length')) headers.push('Content-Length', '0');
  return headers;
}

class DirectAttempt implements Attempt {
  private isOver = false;
  private socket: Socket | undefined;
  private response: IncomingMessage | undefined;
  private continueTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly request: ClientRequest,
    private readonly outgoing: Outgoing,
    readyEvent: string,
  ) {
    request.on('socket', (socket) => {
      if (!request.reusedSocket) socket.once(readyEvent, () => this.onConnected(socket));
      else if (!socket.destroyed) this.onConnected(socket);
    });
    request.on('finish', () => this.isOver || outgoing.onSent());
    request.on('information', ({ statusCode, statusMessage, rawHeaders }) => {
      if (!this.isOver) outgoing.onInterim({ status: statusCode, reason: statusMessage, headers: rawHeaders });
    });
    request.on('response', (response) => this.onResponse(response));
    request.on('upgrade', (response, socket, earlyBytes) => this.onUpgrade(response, socket, earlyBytes));
    // What follows a whole response spoils the connection, but not the response.
    request.on('error', (error) => this.response?.complete || this.breakOff(error));
  }

  cancel(): void {
    if (this.isOver) return;
    this.finish();
    this.request.destroy();
  }

  private onConnected(socket: Socket): void {
    if (this.isOver) return;
    const { request } = this;
    const { head, upload } = this.outgoing;
    this.socket = socket;
    HEADS.get(socket)?.expectResponse();
    this.outgoing.onConnected();
    if (head.expectsContinue) {
      this.continueTimer = setTimeout(() => this.outgoing.onInterim(CONTINUE), CONTINUE_AFTER_MS);
    }
    if (!upload) {
      request.end();
      return;
    }
    request.write('', 'latin1');
    upload.sendTo(request, (trailers) => {
      request.addTrailers(trailerPairs(trailers));
      request.end();
    });
  }

  private onResponse(response: IncomingMessage): void {
    this.response = response;
    const head = headOf(response);
    const resume = (): unknown => response.resume();
    response.on('error', () => this.breakOff());
    if (this.isOver || !isForwardable(head)) {
      this.breakOff();
      return;
    }
    this.outgoing.onHead(head);
    response.on('data', (chunk: Buffer) => this.isOver || this.outgoing.onBody(chunk, resume) || response.pause());
    response.on('end', () => {
      const wasReset = this.socket instanceof AppSocket && this.socket.wasReset;
      if (wasReset && endsByClosing(head.headers)) this.breakOff();
      if (this.isOver) return;
      if (this.request.writableEnded) this.finish();
      else this.cancel();
      this.outgoing.onEnd(response.rawTrailers);
    });
  }

  private onUpgrade(response: IncomingMessage, socket: Socket, earlyBytes: Buffer): void {
    if (this.isOver || this.outgoing.head.upgrade === undefined || response.statusCode !== 101) {
      socket.destroy();
      this.breakOff();
      return;
    }
    this.finish();
    if (earlyBytes.length > 0) socket.unshift(earlyBytes);
    this.outgoing.onSwitch(headOf(response), socket);
  }

  private breakOff(error?: Error): void {
    if (this.isOver) return;
    const heads = this.socket && HEADS.get(this.socket);
    this.cancel();
    if (!heads) this.outgoing.onBroken(breakageBeforeSending(error));
    else this.outgoing.onBroken(heads.hasHeard ? 'garbled' : 'unanswered', heads.badHeader);
  }

  private finish(): void {
    this.isOver = true;
    clearTimeout(this.continueTimer);
    this.outgoing.upload?.stop();
  }
}

function headOf({ statusCode = 0, statusMessage = '', rawHeaders }: IncomingMessage): ResponseHead {
  return { status: statusCode, reason: statusMessage, headers: rawHeaders };
}
