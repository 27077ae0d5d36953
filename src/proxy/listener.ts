import { createServer as createHttpServer, type Server as HttpServer, type ServerResponse } from 'node:http';
import { createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type Address, listen } from '../support/address.js';
import type { Log } from '../support/log.js';
import { Connection, type Handler } from './connection.js';
import { Incoming } from './incoming.js';
import { MAX_HEADER_BYTES, TCP_KEEPALIVE_MS } from './transport.js';

export interface ListenerLimits {
  readonly headersTimeoutMs: number;
  readonly keepAliveMs: number;
}

export interface OpenPort {
  readonly address: Address;
  /** Stops accepting. Connections that are open are told to close with their next answer. */
  close(): void;
  /** Cuts those that are left. */
  destroy(): void;
}

// Longer than cloud load balancers keep an idle connection (at most 4000 s on AWS), so that they close it and not we.
export const DEFAULT_LIMITS: ListenerLimits = { headersTimeoutMs: 60_000, keepAliveMs: 70 * 60_000 };

interface PortState {
  /** While set, every answer tells its client to close the connection. */
  isDraining: boolean;
}

const SWEEP_MS = 1000;

/** Any number of ports, in front of one HTTP server. */
export class Listener {
  private isShedding = false;
  private readonly http: HttpServer<typeof Incoming>;
  private readonly ports = new Map<Server, PortState>();
  private readonly connections = new Map<Duplex, Connection>();
  private readonly sweep = setInterval(() => {
    for (const connection of this.connections.values()) connection.checkForReset();
  }, SWEEP_MS).unref();

  constructor(
    limits: ListenerLimits,
    private readonly log: Log,
  ) {
    this.http = createHttpServer({
      IncomingMessage: Incoming,
      maxHeaderSize: MAX_HEADER_BYTES,
      insecureHTTPParser: false,
      requireHostHeader: false,
      requestTimeout: 0,
      keepAliveTimeout: limits.keepAliveMs,
      connectionsCheckingInterval: Math.min(SWEEP_MS, limits.headersTimeoutMs / 4),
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

  async open(address: Address, handler: Handler): Promise<OpenPort> {
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: TCP_KEEPALIVE_MS };
    const state: PortState = { isDraining: this.isShedding };
    const server = createServer(options, (socket) => this.accept(socket, handler, state));
    const bound = await listen(server, address);
    server.on('error', (error) => this.log.error(`cannot accept a connection: ${error.message}`));
    this.ports.set(server, state);
    const destroy = (): void => {
      for (const [socket, connection] of this.connections) if (connection.port === state) socket.destroy();
    };
    return { address: bound, close: (): void => this.closePort(server), destroy };
  }

  shedConnections(): void {
    this.isShedding = true;
    for (const state of this.ports.values()) state.isDraining = true;
  }

  stopAccepting(): void {
    for (const server of this.ports.keys()) this.closePort(server);
  }

  destroy(): void {
    this.stopAccepting();
    clearInterval(this.sweep);
    this.http.close();
    for (const socket of this.connections.keys()) socket.destroy();
  }

  private closePort(server: Server): void {
    const state = this.ports.get(server);
    if (!state) return;
    state.isDraining = true;
    this.ports.delete(server);
    server.close();
  }

  private accept(socket: Socket, handler: Handler, port: PortState): void {
    this.connections.set(socket, new Connection(socket, handler, port));
    socket.on('close', () => this.connections.delete(socket));
    this.http.emit('connection', socket);
  }
}
