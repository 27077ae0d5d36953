import { createServer, type Server, type ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Listener } from '../../message/client.js';
import { MAX_HEADER_BYTES } from '../../message/limits.js';
import type { Peer } from '../../message/peer.js';
import { Connection } from './connection.js';
import { Incoming } from './incoming.js';

export interface ListenerLimits {
  readonly headersTimeoutMs: number;
  readonly keepAliveMs: number;
  /** For how long a client may read none of a response. */
  readonly unreadMs?: number;
}

/** One node:http server for the HTTP/1 connections of every port, without the defaults that a gateway must not keep. */
export class Http1Server {
  private readonly http: Server<typeof Incoming>;
  private readonly connections = new WeakMap<Duplex, Connection>();

  constructor(limits: ListenerLimits) {
    this.http = createServer({
      IncomingMessage: Incoming,
      maxHeaderSize: MAX_HEADER_BYTES,
      insecureHTTPParser: false,
      requireHostHeader: false,
      requestTimeout: 0,
      keepAliveTimeout: limits.keepAliveMs,
      connectionsCheckingInterval: Math.min(1000, limits.headersTimeoutMs / 4),
    });
    this.http.headersTimeout = limits.headersTimeoutMs;
    this.http.maxHeadersCount = 0;
    for (const event of ['request', 'checkContinue', 'checkExpectation']) {
      this.http.on(event, (request: Incoming, response: ServerResponse) => {
        this.connections.get(request.socket)?.onRequest(request, response);
      });
    }
    for (const event of ['upgrade', 'connect']) {
      this.http.on(event, (request: Incoming, socket: Duplex, earlyBytes: Buffer) => {
        this.connections.get(socket)?.onUpgrade(request, earlyBytes);
      });
    }
    this.http.on('clientError', (error, socket) => this.connections.get(socket)?.onClientError(error));
    // node:http starts to enforce its timeouts on this event.
    this.http.emit('listening');
  }

  serve(socket: Socket, peer: Peer, listener: Listener): Connection {
    const connection = new Connection(socket, peer, listener);
    this.connections.set(socket, connection);
    socket.pause = pauseAnew;
    this.http.emit('connection', socket);
    socket.resume();
    return connection;
  }

  close(): void {
    this.http.close();
  }
}

/**
 * node:http stops reading on the `pause` event. A socket whose first bytes were put back starts reading again by itself
 * while it counts as paused, and without a second event would take a whole held body into memory.
 */
function pauseAnew(this: Socket): Socket {
  if (this.readableFlowing === false) this.emit('pause');
  return Socket.prototype.pause.call(this);
}
