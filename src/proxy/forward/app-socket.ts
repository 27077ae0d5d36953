import { Socket } from 'node:net';
import type { Address } from '../../support/address.js';
import { codeOf } from '../../support/errors.js';
import { TCP_KEEPALIVE_MS } from '../message/limits.js';
import { CONNECT_TIMEOUT_MS } from './transport.js';

type WriteCallback = (error?: Error | null) => void;

const CONTINUE = /^HTTP\/1\.[01] 100/;
/** What a 100 that nobody asked for is renumbered to. */
export const UNASKED_CONTINUE = 199;

/** A connection to a replica. */
export class AppSocket extends Socket {
  /** Set by undici's user while an answer is due: undici takes a 100 for an error, but skips other interim answers. */
  hidesContinue = false;
  private hasFailedWrite = false;

  /** `done` is called once, with an error if no connection was made. */
  static open(address: Address, done: (error: Error | undefined, socket: AppSocket) => void): AppSocket {
    const socket = new AppSocket();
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
    return socket.setNoDelay(true).setKeepAlive(true, TCP_KEEPALIVE_MS).connect(address);
  }

  get wasReset(): boolean {
    return this.hasFailedWrite || codeOf(this.errored) === 'ECONNRESET';
  }

  override push(chunk: Buffer | null): boolean {
    if (this.hidesContinue && chunk?.[9] === 0x31 && CONTINUE.test(chunk.toString('latin1', 0, 12))) {
      chunk.write(String(UNASKED_CONTINUE), 9);
    }
    return super.push(chunk);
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
    if (isPeerGone) this.hasFailedWrite = true;
    done(isPeerGone ? null : error);
  }
}
