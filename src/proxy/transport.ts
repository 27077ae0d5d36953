import type { Socket } from 'node:net';
import { type HeaderList, headerValue, tokensOf } from './headers.js';
import type { AnswerHead } from './reply.js';

export const MAX_HEADER_BYTES = 64 * 1024;
export const TCP_KEEPALIVE_MS = 30_000;
/** Below the shortest default of common servers (2 s), so that an app seldom closes a connection as it is reused. */
export const IDLE_CONNECTION_MS = 1000;

/**
 * How far an attempt had come when it broke, which decides whether another is safe.
 * `unsent`: no connection was made. `unanswered`: the app may have acted, but said nothing. `garbled`: it said something.
 */
export type Breakage = 'unsent' | 'unanswered' | 'garbled';

/** Hears what becomes of one attempt. Nothing follows `onEnd`, `onBroken` or the attempt's `cancel`. */
export interface Receiver {
  onConnected(): void;
  onSent(): void;
  onInterim(head: AnswerHead): void;
  onHead(head: AnswerHead): void;
  /** False asks for no more until `resume` is called. */
  onBody(chunk: Buffer, resume: () => void): boolean;
  onEnd(trailers: HeaderList): void;
  onSwitch(head: AnswerHead, app: Socket): void;
  onBroken(breakage: Breakage): void;
}

export interface Attempt {
  cancel(): void;
}

/** What the parsers let through, but a gateway cannot pass on. */
export function isForwardable({ status, headers }: AnswerHead): boolean {
  const coding = headerValue(headers, 'transfer-encoding');
  return status >= 200 && (coding === undefined || tokensOf(coding).join() === 'chunked');
}

export function endsByClosing(headers: HeaderList): boolean {
  return (
    headerValue(headers, 'content-length') === undefined && headerValue(headers, 'transfer-encoding') === undefined
  );
}
