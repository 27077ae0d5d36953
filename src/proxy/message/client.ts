import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Share } from '../share/share.js';
import type { OwnResponse } from './failures.js';
import type { HeaderList } from './headers.js';
import type { Peer } from './peer.js';
import type { RequestHead } from './request-head.js';

export interface ResponseHead {
  readonly status: number;
  readonly reason: string;
  readonly headers: HeaderList;
  /** In HTTP/2, headers that end their stream. gRPC tells a response of only trailers by it. */
  readonly isWhole?: boolean;
}

/** The client's side of one exchange, in any version of HTTP. */
export interface Client {
  readonly peer: Peer;
  /** The final status that the client was sent; 0 until then. */
  readonly status: number;
  readonly body: Readable;
  /** Known once the body has ended. */
  readonly trailers: HeaderList;
  readHead(): RequestHead | OwnResponse;
  sendInterim(head: ResponseHead): void;
  sendHead(head: ResponseHead, added: HeaderList): void;
  /** When this returns false, `resume` is called once the client has caught up. */
  sendBody(chunk: Buffer, resume: () => void, release?: () => void): boolean;
  end(trailers: HeaderList): void;
  /** Gives a response of our own. If the app's has begun, breaks it off so that it cannot pass for whole. */
  sendOwn(response: OwnResponse, added?: HeaderList): void;
  /** Breaks the response off, and drops what the client has not read. */
  cut(): void;
  /** Only HTTP/1.1 has upgrades. Returns the client's end of the tunnel. */
  switchProtocols?(head: ResponseHead, added: HeaderList, app: Socket, share: Share): Socket;
}

/** What becomes of one request. */
export interface Handling {
  fail(response: OwnResponse): void;
  /** Called exactly once: when the response is complete, or the client has gone. */
  close(): void;
}

/** A port, as the connections on it see it. */
export interface Listener {
  /** While set, clients are told to close their connection. */
  readonly isDraining: boolean;
  handle(client: Client): Handling;
}
