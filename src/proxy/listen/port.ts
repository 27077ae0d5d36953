import { createServer, type Server, type Socket } from 'node:net';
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
import { serverNameIn } from './client-hello.js';
import type { Http1Server, ListenerLimits } from './http1/server.js';
import { Session } from './http2/session.js';
import { sniff } from './sniff.js';

export interface PortOwner {
  readonly http1: Http1Server;
  readonly limits: ListenerLimits;
  readonly log: Log;
  readonly isShedding: boolean;
  readonly trusted: TrustedProxies;
  handle(client: Client, routes: Routes): Handling;
  relay(socket: Socket, route: Route, peer: Peer): void;
  /** If not, the connection has been turned away. */
  admit(socket: Socket): boolean;
  refuseProxyProtocol(socket: Socket): void;
  onGone(port: Port): void;
}

interface HttpConnection {
  sweep(now: number): void;
  /** From this time its client is told to close it. */
  closesAt: number;
}

/** One TCP port. It speaks HTTP/1 and HTTP/2, in the clear and under TLS, whichever a client begins with. */
export class Port implements Listener {
  address: Address = { host: '', port: 0 };
  private readonly server: Server;
  private readonly sockets = new Map<Socket, HttpConnection | undefined>();
  private tls: { readonly server: TlsServer; readonly fallback: Certificate | undefined } | undefined;
  /** By the ends of the connection, which are all that a TLS socket shares with the one under it. */
  private readonly askedNames = new Map<string, string | undefined>();
  private isClosed = false;

  constructor(
    private readonly owner: PortOwner,
    private readonly routes: () => Routes,
  ) {
    const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: TCP_KEEPALIVE_MS };
    this.server = createServer(options, (socket) => this.accept(socket));
  }

  get isDraining(): boolean {
    return this.isClosed || this.owner.isShedding || this.routes().isShedding;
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

  /** Cuts those that are left. */
  destroy(): void {
    this.close();
    for (const socket of this.sockets.keys()) socket.destroy();
  }

  private accept(socket: Socket): void {
    if (!this.owner.admit(socket)) return;
    this.track(socket);
    const { whole } = this.routes();
    if (whole?.gate.link.protocol === 'tcp') {
      this.owner.relay(socket, whole, this.peerOf(socket));
      return;
    }
    const options = { timeoutMs: this.owner.limits.headersTimeoutMs, needsHello: !whole && this.routes().hasTls };
    sniff(socket, options, (protocol, seen) => {
      const isHttp = protocol === 'http1' || protocol === 'http2';
      if (protocol === 'tls' && this.routes().hasTls) this.beginTls(socket, seen);
      else if (protocol === 'proxy-protocol') this.owner.refuseProxyProtocol(socket);
      else if (!isHttp && whole?.gate.link.relaysOthers) this.owner.relay(socket, whole, this.peerOf(socket));
      else this.serve(socket, protocol === 'http2', undefined);
    });
  }

  private track(socket: Socket): void {
    this.sockets.set(socket, undefined);
    socket.on('error', ignore).on('close', () => this.sockets.delete(socket));
  }

  private peerOf(socket: Socket, tlsApp?: App, isMultiplexed = false): Peer {
    const address = (socket.remoteAddress ?? 'unknown').replace(/^::ffff:(?=\d+\.)/, '');
    return {
      address,
      connection: socket,
      isMultiplexed,
      tlsNamespace: tlsApp?.id.namespace,
      trusted: this.owner.trusted,
    };
  }

  private serve(socket: Socket, isHttp2: boolean, tlsApp: App | undefined): void {
    const { http1, limits } = this.owner;
    const peer = this.peerOf(socket, tlsApp, isHttp2);
    this.sockets.set(
      socket,
      isHttp2 ? new Session(socket, peer, this, limits.keepAliveMs) : http1.serve(socket, peer, this),
    );
  }

  private beginTls(socket: Socket, hello: Buffer): void {
    const key = endsOf(socket);
    this.askedNames.set(key, serverNameIn(hello));
    socket.on('close', () => this.askedNames.delete(key));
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
      const app = this.routes().tlsApp(socket.servername || this.askedNames.get(endsOf(socket)) || '');
      this.track(socket);
      if (app) this.serve(socket, socket.alpnProtocol === 'h2', app);
      else socket.destroy();
    });
    this.tls = { server, fallback };
    return server;
  }
}

function endsOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
