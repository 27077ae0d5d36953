import { STATUS_CODES } from 'node:http';
import { type ClientHttp2Session, type ClientHttp2Stream, constants, type IncomingHttpStatusHeader } from 'node:http2';
import type { ConnectionOptions } from 'node:tls';
import { ignore } from '../../support/errors.js';
import type { ResponseHead } from '../message/client.js';
import { remainingTimeout } from '../message/grpc.js';
import { type HeaderList, trailerPairs } from '../message/headers.js';
import { END_STREAM, plainHeaders, toFields } from '../message/http2-fields.js';
import { AppSession, type Readiness, STREAMS_UNTIL_KNOWN } from './app-session.js';
import { type Attempt, type Breakage, CONTINUE, type Outgoing, type Sender } from './transport.js';
import type { Upstream } from './upstream.js';

/** Sends requests to one address as HTTP/2 streams, over as few connections as the app allows. */
export class StreamSender implements Sender {
  private sessions: AppSession[] = [];

  constructor(
    private readonly upstream: Upstream,
    private readonly trust: ConnectionOptions | undefined,
  ) {}

  send(outgoing: Outgoing): Attempt {
    return new StreamAttempt(this.sessionWithRoom, outgoing, this.trust ? 'https' : 'http');
  }

  private readonly sessionWithRoom = (): AppSession => {
    const found = this.sessions.find(({ hasRoom }) => hasRoom);
    if (found) return found;
    const limit = Math.min(STREAMS_UNTIL_KNOWN, ...this.sessions.map((known) => known.limit));
    const session = new AppSession(this.upstream, this.trust, limit);
    this.sessions = [...this.sessions.filter(({ isOver }) => !isOver), session];
    return session;
  };

  close(): void {
    for (const session of this.sessions) session.close();
  }
}

class StreamAttempt implements Attempt {
  private isOver = false;
  private session: AppSession;
  private stream: ClientHttp2Stream | undefined;
  private hasHeard = false;
  /** Of a declared length. */
  private unreadBytes = Number.POSITIVE_INFINITY;
  /** Set once the app has ended its side in a way that a reset cannot be mistaken for. */
  private trailers: HeaderList | undefined;

  constructor(
    private readonly sessionWithRoom: () => AppSession,
    private readonly outgoing: Outgoing,
    private readonly scheme: string,
  ) {
    this.session = sessionWithRoom();
    this.session.join(this.onReady);
  }

  cancel(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.outgoing.upload?.stop();
    const isOpen = this.stream?.closed === false;
    if (isOpen) this.stream?.close(constants.NGHTTP2_CANCEL);
    this.stream?.resume();
    this.session.leave(this.onReady, isOpen);
  }

  private readonly onReady = (result: Readiness): void => {
    if (this.isOver) return;
    if (result === 'full') {
      const full = this.session;
      this.session = this.sessionWithRoom();
      full.leave(this.onReady, false);
      this.session.join(this.onReady);
      return;
    }
    try {
      if (typeof result === 'string') this.breakOff(result);
      else this.begin(result);
    } catch {
      this.breakOff(this.session.isOver ? 'unsent' : 'garbled');
    }
  };

  private begin(session: ClientHttp2Session): void {
    const { head, upload, heldMs } = this.outgoing;
    const { host, ...fields } = toFields(head.headers);
    const timeout = fields['grpc-timeout'];
    if (typeof timeout === 'string') fields['grpc-timeout'] = remainingTimeout(timeout, heldMs);
    const pseudo = { ':method': head.method, ':scheme': this.scheme, ':authority': host, ':path': head.target };
    // Waiting for trailers also keeps node:http2 from ending the body cleanly when the stream is cancelled.
    const stream = session.request(
      { ...pseudo, ...fields },
      { endStream: !upload, waitForTrailers: upload !== undefined },
    );
    this.stream = stream;
    this.listen(stream);
    this.outgoing.onConnected();
    if (head.expectsContinue) this.outgoing.onInterim(CONTINUE);
    if (!upload) this.outgoing.onSent();
    const onEnd = (trailers: HeaderList): void => {
      stream.once('wantTrailers', () => stream.closed || stream.sendTrailers(toFields(trailerPairs(trailers).flat())));
      stream.end();
      this.outgoing.onSent();
    };
    upload?.sendTo(stream, onEnd, true);
  }

  private listen(stream: ClientHttp2Stream): void {
    const { outgoing } = this;
    const resume = (): unknown => stream.resume();
    stream.on('error', ignore);
    // node:http2 ends a body alike for END_STREAM and for a reset with no error. Only the first comes while it is open.
    let hasAll = false;
    const push = stream.push.bind(stream);
    stream.push = (chunk): boolean => {
      if (chunk === null && !stream.closed && !stream.destroyed) {
        this.trailers ??= [];
        // The rest is at most one window. Left in the stream, it would be lost if the app closed the connection.
        hasAll = true;
        stream.resume();
      }
      return push(chunk);
    };
    stream.on('headers', (fields: IncomingHttpStatusHeader, _flags: number, raw: string[] = []) => {
      if (!this.isOver) outgoing.onInterim(headOf(fields, raw, false));
    });
    stream.on('response', (fields: IncomingHttpStatusHeader, flags: number, raw: string[] = []) => {
      const isWhole = (flags & END_STREAM) !== 0;
      this.hasHeard = true;
      outgoing.upload?.forget();
      if (isWhole) this.trailers = [];
      if (!outgoing.head.isGrpc) this.unreadBytes = Number(Reflect.get(fields, 'content-length') ?? Infinity);
      if ((fields[':status'] ?? 0) < 200) this.breakOff('garbled');
      if (!this.isOver) outgoing.onHead(headOf(fields, raw, isWhole));
    });
    stream.on('trailers', (_fields: unknown, _flags: number, raw: string[] = []) => {
      this.trailers = raw;
    });
    stream.on('data', (chunk: Buffer) => {
      this.unreadBytes -= chunk.length;
      if (!this.isOver && !outgoing.onBody(chunk, hasAll ? ignore : resume) && !hasAll) stream.pause();
    });
    stream.on('end', () => this.conclude(stream, true));
    stream.on('close', () => this.conclude(stream, stream.readableLength === 0 && this.trailers !== undefined));
  }

  private conclude(stream: ClientHttp2Stream, isAllRead: boolean): void {
    if (this.isOver) return;
    // Node resets a stream whose request it has not read, and under load that can overtake the stream's end.
    if (this.unreadBytes === 0 || (this.hasHeard && isAllRead && this.trailers)) {
      this.isOver = true;
      this.outgoing.upload?.stop();
      if (!stream.writableEnded) stream.close(constants.NGHTTP2_CANCEL);
      this.session.leave(this.onReady, !stream.writableEnded);
      this.outgoing.onEnd(this.trailers ?? []);
      return;
    }
    // With this code the app promises that it has not acted, as when it shuts down while the request is on its way.
    const isRefused =
      stream.rstCode === constants.NGHTTP2_REFUSED_STREAM && this.outgoing.upload?.isRepeatable !== false;
    if (this.session.isBroken || (isRefused && !this.hasHeard)) {
      this.breakOff(this.hasHeard ? 'garbled' : isRefused ? 'unsent' : 'unanswered');
      return;
    }
    this.cancel();
    this.outgoing.onReset(stream.rstCode ?? constants.NGHTTP2_NO_ERROR);
  }

  private breakOff(breakage: Breakage): void {
    if (this.isOver) return;
    this.cancel();
    this.outgoing.onBroken(breakage);
  }
}

function headOf(fields: IncomingHttpStatusHeader, raw: HeaderList, isWhole: boolean): ResponseHead {
  const status = fields[':status'] ?? 0;
  return { status, reason: STATUS_CODES[status] ?? '', headers: plainHeaders(raw), isWhole };
}
