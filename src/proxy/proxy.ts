import type { Socket } from 'node:net';
import type { Address } from '../support/address.js';
import { ignore } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { waitUntil } from '../support/wait.js';
import { logAccess } from './access-log.js';
import { Exchange } from './exchange.js';
import { descriptors } from './hold/descriptors.js';
import { Http1Server, type ListenerLimits } from './listen/http1/server.js';
import { Port, type PortOwner } from './listen/port.js';
import type { Client, Handling } from './message/client.js';
import { asLastMessage, FAILURES, type OwnResponse } from './message/failures.js';
import { type Peer, TrustedProxies } from './message/peer.js';
import type { Outcome } from './outcome.js';
import { Relay } from './relay.js';
import { affinityOf } from './route/affinity.js';
import { type Destination, type LostClaim, OwnPortRoutes, type Route, Router, type Routes } from './route/router.js';
import { SessionTable } from './route/session-table.js';
import type { Tracer } from './tracer.js';

export interface ProxyOptions {
  readonly log: Log;
  readonly onRequestEnded?: (outcome: Outcome) => void;
  readonly limits?: ListenerLimits;
}

export type OpenPort = Pick<Port, 'address' | 'close' | 'destroy'>;

// Longer than cloud load balancers keep an idle connection (at most 4000 s on AWS), so that they close it and not we.
const DEFAULT_LIMITS: ListenerLimits = { headersTimeoutMs: 60_000, keepAliveMs: 70 * 60_000 };
const SWEEP_MS = 1000;
const QUIET_MS = 100;
const WARN_EVERY_MS = 10_000;
const MOST_LINGERING = 8;
const ANSWERED: Handling = { fail: ignore, close: ignore };

/** The data plane: ports in front, apps behind. */
export class ProxyServer implements PortOwner {
  hasAccessLog = false;
  tracer: Tracer | undefined;
  /** Set at a shutdown, while it still serves. */
  isLeaving = false;
  readonly trusted = new TrustedProxies();
  readonly sessions = new SessionTable();
  /** Requests that have not ended, health checks included. */
  openRequests = 0;
  readonly log: Log;
  readonly limits: ListenerLimits;
  readonly http1: Http1Server;
  private readonly ports = new Set<Port>();
  private lingeringRefusals = 0;
  private warnedAt = Number.NEGATIVE_INFINITY;
  private proxyProtocolAt = Number.NEGATIVE_INFINITY;
  private router = new Router([]);
  private readonly sweeper = setInterval(() => {
    for (const port of this.ports) port.sweep(performance.now());
  }, SWEEP_MS).unref();

  constructor(private readonly options: ProxyOptions) {
    this.log = options.log;
    this.limits = options.limits ?? DEFAULT_LIMITS;
    this.http1 = new Http1Server(this.limits);
    descriptors.measure();
  }

  /** While so, each client is told to close its connection after the next response. */
  get isShedding(): boolean {
    return this.isLeaving || !descriptors.mayAccept;
  }

  /** Has every client connect anew, each at a random time in this span from now, so that new proxies get a share. */
  spreadConnections(fromMs: number, toMs: number): void {
    const now = performance.now();
    for (const port of this.ports) port.renewConnections(() => now + fromMs + Math.random() * (toMs - fromMs));
  }

  admit(socket: Socket): boolean {
    if (!descriptors.mayAccept) {
      this.refuse(socket);
      return false;
    }
    descriptors.clients++;
    socket.on('close', descriptors.onClientGone);
    return true;
  }

  /** Sets who is served on the shared ports, oldest first. */
  setSharedRoutes(destinations: Iterable<Destination>): readonly LostClaim[] {
    this.router = new Router(destinations);
    return this.router.lostClaims;
  }

  openSharedPort(address: Address): Promise<OpenPort> {
    return this.open(address, () => this.router);
  }

  openOwnPort(address: Address, destination: Destination): Promise<OpenPort> {
    const routes = new OwnPortRoutes(destination);
    return this.open(address, () => routes);
  }

  stopAccepting(): void {
    for (const port of this.ports) port.close();
  }

  /** Resolves true once no request has been open for a moment, in which one that is on its way can arrive. */
  async whenIdle(limitMs: number): Promise<boolean> {
    let busyAt = performance.now();
    await waitUntil(() => {
      if (this.openRequests > 0) busyAt = performance.now();
      return performance.now() - busyAt >= QUIET_MS;
    }, limitMs);
    return this.openRequests === 0;
  }

  /** Cuts whatever is still open. */
  destroy(): void {
    clearInterval(this.sweeper);
    this.http1.close();
    for (const port of this.ports) port.destroy();
  }

  onGone(port: Port): void {
    if (this.ports.delete(port)) descriptors.ports--;
  }

  handle(client: Client, routes: Routes): Handling {
    const head = client.readHead();
    if ('status' in head) return respondAtOnce(client, head);
    const route = routes.find(head);
    if (!route || route.app.isRemoved) {
      const { status } = FAILURES.noRoute;
      this.report({ head, route: undefined, client, status, durationMs: 0, heldMs: 0, isHealthCheck: false });
      return respondAtOnce(client, FAILURES.noRoute);
    }
    const trace = this.tracer?.(head, route);
    const onEnded = trace
      ? (outcome: Outcome): void => {
          this.onEnded(outcome);
          trace.end(outcome);
        }
      : this.onEnded;
    const exchange = new Exchange(trace?.head ?? head, route, client, this.sessions, onEnded);
    this.openRequests++;
    try {
      exchange.start();
    } catch (error) {
      this.log.error({ err: error }, 'a request failed inside the proxy');
      exchange.fail(FAILURES.internal);
    }
    return exchange;
  }

  relay(socket: Socket, route: Route, peer: Peer): void {
    this.openRequests++;
    socket.on('close', () => this.openRequests--);
    new Relay(socket, route, affinityOf(route.app, this.sessions, peer)).start();
  }

  refuseProxyProtocol(socket: Socket): void {
    const now = performance.now();
    if (now - this.proxyProtocolAt > WARN_EVERY_MS) {
      this.proxyProtocolAt = now;
      this.log.warn('%s', `refusing ${socket.remoteAddress}: ${FAILURES.proxyProtocol.cause}`);
    }
    socket.resume().end(asLastMessage(FAILURES.proxyProtocol));
    setTimeout(() => socket.destroy(), SWEEP_MS).unref();
  }

  /** A few at a time stay open for a moment, as closing with a request unread would destroy the response. */
  private refuse(socket: Socket): void {
    const now = performance.now();
    if (now - this.warnedAt > WARN_EVERY_MS) {
      this.warnedAt = now;
      const { clients, limit } = descriptors;
      this.log.warn(
        `refusing connections: ${clients} clients use up the limit of ${limit} open files; raise it (ulimit -n)`,
      );
    }
    socket.on('error', ignore).write(asLastMessage(FAILURES.tooManyClients));
    if (this.lingeringRefusals >= MOST_LINGERING) {
      socket.destroy();
      return;
    }
    this.lingeringRefusals++;
    socket
      .on('close', () => this.lingeringRefusals--)
      .resume()
      .end();
    setTimeout(() => socket.destroy(), QUIET_MS).unref();
  }

  private async open(address: Address, routes: () => Routes): Promise<Port> {
    const port = new Port(this, routes);
    await port.open(address);
    this.ports.add(port);
    descriptors.ports++;
    return port;
  }

  private readonly onEnded = (outcome: Outcome): void => {
    this.openRequests--;
    this.report(outcome);
  };

  private report(outcome: Outcome): void {
    if (this.hasAccessLog) logAccess(this.log, outcome);
    this.options.onRequestEnded?.(outcome);
  }
}

function respondAtOnce(client: Client, response: OwnResponse): Handling {
  client.sendOwn(response);
  return ANSWERED;
}
