import { createServer, type Server, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createServer as createTlsServer, type TLSSocket, type Server as TlsServer } from 'node:tls';
import { type Address, listen } from '../../support/address.js';
import { ignore } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { Client, Handling, Listener } from '../message/client.js';
import { TCP_KEEPALIVE_MS } from '../message/limits.js';
import type { Peer, TrustedProxies } from '../message/peer.js';
import type { App } from '../route/app.js';
import type { Certificate } from '../route/certificate.js';
import type { Route, Routes } from '../route/router.js';
import type { Slot } from '../share/slot.js';
import { serverNameIn } from './client-hello.js';
import type { Http1Server, ListenerLimits } from './http1/server.js';
import { Session } from './http2/session.js';
import { sniff } from './sniff.js';

export interface PortOwner {
  readonly http1: Http1Server;
  readonly limits: ListenerLimits;
  readonly log: Log;
  readonly isLeaving: boolean;
  readonly trusted: TrustedProxies;
  handle(client: Client, routes: Routes): Handling;
  relay(socket: Socket, route: Route, peer: Peer): void;
  /** Undefined if the connection has been turned away. `app` is missing on a shared port. */
  admit(socket: Socket, app: App | undefined): Slot | undefined;
  refuseProxyProtocol(socket: Socket): void;
  onGone(port: Port): void;
}

interface HttpConnection {
  sweep(now: number): void;
  /** From this time its client is told to close it. */
  closesAt: number;
}

/** What a connection costs beyond one of plain HTTP/1. */
const TLS_BYTES = 48 * 1024;
const HTTP2_BYTES = 64 * 1024;
/** Under a stream of new connections the listen queue is never empty. */
const MOST_LAST_TURNS = 4096;

/** One TCP port. It speaks HTTP/1 and HTTP/2, in the clear and under TLS, whichever a client begins with. */
export class Port implements Listener {
  address: Address = { host: '', port: 0 };
  private readonly server: Server;
  private readonly sockets = new Map<Socket, HttpConnection | undefined>();
  private tls: { readonly server: TlsServer; readonly fallback: Certificate | undefined } | undefined;
  /** By the ends of the connection, which are all that a TLS socket shares with the one under it. */
  private readonly handshakes = new Map<string, { readonly name: string | undefined; readonly slot: Slot }>();
  private accepted = 0;
  private isClosed = false;

  constructor(
    private readonly owner: PortOwner,
    private readonly routes: () => Routes,
  ) {
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: TCP_KEEPALIVE_MS };
    this.server = createServer(options, (socket) => this.accept(socket));
  }

  get isDraining(): boolean {
    return this.isClosed || this.owner.isLeaving || this.routes().isShedding;
  }

  async open(address: Address): Promise<void> {
    this.address = await listen(this.server, address);
    this.server.on('error', (error) => this.owner.log.error(`cannot accept a connection: ${error.message}`));
  }

  handle(client: Client): Handling {
    return this.owner.handle(client, this.routes());
  }

  /** Has each open connection closed at a time of its own. */
  renewConnections(timeOf: () => number): void {
    for (const connection of this.sockets.values())
      if (connection) connection.closesAt = Math.min(connection.closesAt, timeOf());
  }

  sweep(now: number): void {
    for (const connection of this.sockets.values()) connection?.sweep(now);
    if (this.isClosed && this.sockets.size === 0) this.owner.onGone(this);
  }

  /** Stops accepting. Connections that are open are told to close with their next response. */
  close(): void {
    if (!this.isClosed) this.server.close();
    this.isClosed = true;
  }

  /** The same, after it has accepted those in the listen queue, which closing would reset. Node takes one in each turn. */
  async closeWhenAccepted(): Promise<void> {
    for (let turns = 0, before = -1; before < this.accepted && turns < MOST_LAST_TURNS; turns++) {
      before = this.accepted;
      await nextTurn();
      await nextTurn();
    }
    this.close();
  }

  /** Cuts those that are left. */
  destroy(): void {
    this.close();
    for (const socket of this.sockets.keys()) socket.destroy();
  }

  private accept(socket: Socket): void {
    const { whole } = this.routes();
    const slot = this.owner.admit(socket, whole?.app);
    this.accepted++;
    if (!slot) return;
    this.track(socket);
    if (whole?.gate.link.protocol === 'tcp') {
      this.owner.relay(socket, whole, this.peerOf(socket, slot));
      return;
    }
    const options = { timeoutMs: this.owner.limits.headersTimeoutMs, needsHello: !whole && this.routes().hasTls };
    sniff(socket, options, (protocol, seen) => {
      const isHttp = protocol === 'http1' || protocol === 'http2';
      if (protocol === 'tls' && this.routes().hasTls) this.beginTls(socket, slot, seen);
      else if (protocol === 'proxy-protocol') this.owner.refuseProxyProtocol(socket);
      else if (!isHttp && whole?.gate.link.relaysOthers) this.owner.relay(socket, whole, this.peerOf(socket, slot));
      else this.serve(socket, slot, protocol === 'http2', undefined);
    });
  }

  private track(socket: Socket): void {
    this.sockets.set(socket, undefined);
    socket.on('error', ignore).on('close', () => this.sockets.delete(socket));
  }

  private peerOf(socket: Socket, slot: Slot, tlsApp?: App, isMultiplexed = false): Peer {
    const address = (socket.remoteAddress ?? 'unknown').replace(/^::ffff:(?=\d+\.)/, '');
    return {
      address,
      connection: socket,
      slot,
      isMultiplexed,
      tlsNamespace: tlsApp?.id.namespace,
      trusted: this.owner.trusted,
    };
  }

  private serve(socket: Socket, slot: Slot, isHttp2: boolean, tlsApp: App | undefined): void {
    const { http1, limits } = this.owner;
    const peer = this.peerOf(socket, slot, tlsApp, isHttp2);
    if (isHttp2) slot.addMemory(HTTP2_BYTES);
    this.sockets.set(
      socket,
      isHttp2 ? new Session(socket, peer, this, limits.keepAliveMs) : http1.serve(socket, peer, this),
    );
  }

  private beginTls(socket: Socket, slot: Slot, hello: Buffer): void {
    const key = endsOf(socket);
    slot.addMemory(TLS_BYTES);
    this.handshakes.set(key, { name: serverNameIn(hello), slot });
    socket.on('close', () => this.handshakes.delete(key));
    this.tlsServer().emit('connection', socket);
  }

  /** A client that names no host is shown the certificate of the app that takes every host, if there is one. */
  private tlsServer(): TlsServer {
    const fallback = this.routes().tlsApp('')?.certificate;
    if (this.tls && this.tls.fallback === fallback) return this.tls.server;
    const server = createTlsServer({
      cert: fallback?.pem.cert,
      key: fallback?.pem.key,
      ALPNProtocols: ['h2', 'http/1.1'],
      handshakeTimeout: this.owner.limits.headersTimeoutMs,
      SNICallback: (name, done) => {
        const context = this.routes().tlsApp(name)?.certificate?.context;
        done(context ? null : new Error('no certificate for this name'), context);
      },
    });
    server.on('tlsClientError', (_error, socket) => socket.destroy());
    server.on('secureConnection', (socket: TLSSocket) => {
      const { name, slot } = this.handshakes.get(endsOf(socket)) ?? {};
      const app = this.routes().tlsApp(socket.servername || name || '');
      this.track(socket);
      if (app && slot) this.serve(socket, slot, socket.alpnProtocol === 'h2', app);
      else socket.destroy();
    });
    this.tls = { server, fallback };
    return server;
  }
}

function endsOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
