import type { Socket } from 'node:net';
import type { ResponseHead } from '../message/client.js';
import { isEventStream } from '../message/event-stream.js';
import { type HeaderList, headerValue, tokensOf } from '../message/headers.js';
import type { RequestHead } from '../message/request-head.js';
import type { Upload } from './upload.js';

export const CONNECT_TIMEOUT_MS = 3000;
export const CONTINUE: ResponseHead = { status: 100, reason: 'Continue', headers: [] };
/** Below the shortest default of common servers (2 s), so that an app seldom closes a connection as it is reused. */
export const IDLE_CONNECTION_MS = 1000;

/**
 * How far an attempt had come when it broke, which decides whether another is safe.
 * `unsent`: the app cannot have acted. `untrusted`: nor can it, but its TLS failed.
 * `unanswered`: it may have acted, but said nothing. `garbled`: it said something.
 */
export type Breakage = 'unsent' | 'untrusted' | 'unanswered' | 'garbled';

/** A request to send, which hears what becomes of the attempt. Nothing follows `onEnd`, `onBroken` or a `cancel`. */
export interface Outgoing {
  readonly head: RequestHead;
  /** Missing when there is no body. */
  readonly upload: Upload | undefined;
  /** An earlier attempt met a connection that was closing, so this one gets a new one. */
  readonly isRetry: boolean;
  readonly heldMs: number;
  onConnected(): void;
  onSent(): void;
  onInterim(head: ResponseHead): void;
  onHead(head: ResponseHead): void;
  /** False asks for no more until `resume` is called. `release` may be called once the chunk's memory is no longer needed. */
  onBody(chunk: Buffer, resume: () => void, release?: () => void): boolean;
  onEnd(trailers: HeaderList): void;
  onSwitch(head: ResponseHead, app: Socket): void;
  /** `header` is the one of the response that could not be read. */
  onBroken(breakage: Breakage, header?: string): void;
  /** A sender has refused the request as it is written. */
  onUnsendable(): void;
  /** An HTTP/2 app has reset this one stream. Nothing follows. */
  onReset(code: number): void;
}

export interface Attempt {
  cancel(): void;
}

export interface Sender {
  send(outgoing: Outgoing): Attempt;
}

/** What the parsers let through, but a gateway cannot pass on. */
export function isForwardable({ status, headers }: ResponseHead): boolean {
  const coding = headerValue(headers, 'transfer-encoding');
  return status >= 200 && (coding === undefined || tokensOf(coding).join() === 'chunked');
}

export function endsByClosing(headers: HeaderList): boolean {
  return (
    headerValue(headers, 'content-length') === undefined && headerValue(headers, 'transfer-encoding') === undefined
  );
}

/** llama.cpp closes a connection after an event stream without saying so, and a POST that followed at once would be lost. */
export function allowsReuse(head: ResponseHead): boolean {
  return !isEventStream(head.headers);
}
