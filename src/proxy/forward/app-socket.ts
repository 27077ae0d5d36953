import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import { codeOf } from '../../support/errors.js';
import { TCP_KEEPALIVE_MS } from '../message/limits.js';
import { CONNECT_TIMEOUT_MS } from './transport.js';
import type { Upstream } from './upstream.js';

type WriteCallback = (error?: Error | null) => void;

/** A connection to a replica. */
export class AppSocket extends Socket {
  private hasMetReset = false;

  // Node's types leave these two options out.
  constructor(options?: SocketConstructorOpts & { onread?: OnReadOpts; writableHighWaterMark?: number }) {
    super(options);
  }

  /** `done` is called once, with an error if no connection was made. */
  static open<T extends AppSocket>(
    this: new () => T,
    upstream: Upstream,
    done: (error: Error | undefined, socket: T) => void,
  ): T {
    const socket = new this();
    upstream.share.track(socket);
    const timer = setTimeout(() => socket.destroy(new Error('the connection timed out')), CONNECT_TIMEOUT_MS);
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      socket.off('connect', settle).off('close', onClose);
      done(error, socket);
    };
    const onClose = (): void => settle(socket.errored ?? new Error('the connection was given up'));
    // Errors surface through `close`, or through the HTTP client that takes the socket over.
    socket.on('error', () => clearTimeout(timer));
    socket.on('connect', settle).on('close', onClose);
    // Header text stands for bytes, one to a character.
    socket.setDefaultEncoding('latin1');
    return socket.setNoDelay(true).setKeepAlive(true, TCP_KEEPALIVE_MS).connect(upstream.address);
  }

  get wasReset(): boolean {
    return this.hasMetReset || codeOf(this.errored) === 'ECONNRESET';
  }

  /** Node 20 takes a reset that comes with the last bytes for an orderly close. The socket then no longer has a peer. */
  override push(chunk: unknown, encoding?: BufferEncoding): boolean {
    if (chunk === null && !this.writableEnded && this.remoteAddress === undefined) this.hasMetReset = true;
    return super.push(chunk, encoding);
  }

  override _write(chunk: unknown, encoding: BufferEncoding, done: WriteCallback): void {
    super._write(chunk, encoding, (error) => this.afterWrite(error, done));
  }

  override _writev(chunks: { chunk: unknown; encoding: BufferEncoding }[], done: WriteCallback): void {
    super._writev?.(chunks, (error) => this.afterWrite(error, done));
  }

  /** An app may refuse an upload and close. Its answer is still there to be read, so the socket must outlive the write. */
  private afterWrite(error: Error | null | undefined, done: WriteCallback): void {
    const isPeerGone = codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET';
    if (isPeerGone) this.hasMetReset = true;
    done(isPeerGone ? null : error);
  }
}
