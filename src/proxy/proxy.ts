import type { Socket } from 'node:net';
import type { Address } from '../support/address.js';
import { ignore } from '../support/errors.js';
import { describeLimit } from '../support/limits.js';
import type { Log } from '../support/log.js';
import { waitUntil } from '../support/wait.js';
import { logAccess } from './access-log.js';
import { Exchange } from './exchange.js';
import { Http1Server, type ListenerLimits } from './listen/http1/server.js';
import { Port, type PortOwner } from './listen/port.js';
import type { Client, Handling } from './message/client.js';
import { asLastMessage, FAILURES, type OwnResponse } from './message/failures.js';
import { type Peer, TrustedProxies } from './message/peer.js';
import type { Outcome } from './outcome.js';
import { Relay } from './relay.js';
import { affinityOf } from './route/affinity.js';
import type { App } from './route/app.js';
import { type Destination, type LostClaim, OwnPortRoutes, type Route, Router, type Routes } from './route/router.js';
import { SessionTable } from './route/session-table.js';
import { capacity, type Resource } from './share/capacity.js';
import { fittingBudget, spareDescriptors } from './share/limits.js';
import { Share } from './share/share.js';
import { Slot } from './share/slot.js';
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
const REMEDIES = { descriptors: 'the limit of open files (ulimit -n)', memory: 'the memory budget' };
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
  /** The connections to a shared port that have named no app yet. */
  private readonly unrouted = new Share();
  /** By what a warning is about: when it was last logged. */
  private readonly warnedAt = new WeakMap<object, number>();
  private router = new Router([]);
  private readonly sweeper = setInterval(() => {
    for (const port of this.ports) port.sweep(performance.now());
    capacity.sweep(performance.now());
  }, SWEEP_MS).unref();

  constructor(private readonly options: ProxyOptions) {
    this.log = options.log;
    this.limits = options.limits ?? DEFAULT_LIMITS;
    this.http1 = new Http1Server(this.limits);
    capacity.limits.descriptors = capacity.used.descriptors + spareDescriptors();
  }

  /** In bytes. A container's memory limit may lower it. */
  setMemoryBudget(bytes: number): void {
    capacity.limits.memory = fittingBudget(bytes);
  }

  /** Has every client connect anew, each at a random time in this span from now, so that new proxies get a share. */
  spreadConnections(fromMs: number, toMs: number): void {
    const now = performance.now();
    for (const port of this.ports) port.renewConnections(() => now + fromMs + Math.random() * (toMs - fromMs));
  }

  admit(socket: Socket, app: App | undefined): Slot | undefined {
    const share = app?.share ?? this.unrouted;
    const slot = new Slot(socket, share);
    const short = this.shortageFor(app, true);
    if (!short) return slot;
    slot.closeSoon();
    socket.resume().end(asLastMessage(app ? FAILURES.overShare(short) : FAILURES.tooManyClients));
    return undefined;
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

  async stopAccepting(): Promise<void> {
    this.isLeaving = true;
    await Promise.all([...this.ports].map((port) => port.closeWhenAccepted()));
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
    for (const port of this.ports) {
      port.destroy();
      this.onGone(port);
    }
  }

  onGone(port: Port): void {
    if (this.ports.delete(port)) capacity.limits.descriptors++;
  }

  handle(client: Client, routes: Routes): Handling {
    try {
      return this.route(client, routes);
    } catch (error) {
      this.logFault(error);
      return respondAtOnce(client, FAILURES.internal);
    }
  }

  relay(socket: Socket, route: Route, peer: Peer): void {
    this.openRequests++;
    peer.slot.beginRequest(route.app.share);
    socket.on('close', () => this.openRequests--);
    new Relay(socket, route, peer, affinityOf(route.app, this.sessions, peer)).start();
  }

  refuseProxyProtocol(socket: Socket): void {
    this.warn(FAILURES.proxyProtocol, `refusing ${socket.remoteAddress}: ${FAILURES.proxyProtocol.cause}`);
    socket.resume().end(asLastMessage(FAILURES.proxyProtocol));
    setTimeout(() => socket.destroy(), SWEEP_MS).unref();
  }

  private route(client: Client, routes: Routes): Handling {
    const head = client.readHead();
    if ('status' in head) return respondAtOnce(client, head);
    const route = routes.find(head);
    if (!route || route.app.isRemoved) {
      const { status } = FAILURES.noRoute;
      this.report({ head, route: undefined, client, status, durationMs: 0, heldMs: 0, isHealthCheck: false });
      return respondAtOnce(client, FAILURES.noRoute);
    }
    const { share } = route.app;
    const trace = this.tracer?.(head, route);
    const onEnded = (outcome: Outcome): void => {
      this.openRequests--;
      client.peer.slot.endRequest(performance.now());
      this.report(outcome, trace);
    };
    const exchange = new Exchange(trace?.head ?? head, route, client, this.sessions, onEnded, this.limits.unreadMs);
    this.openRequests++;
    const isNewConnection = client.peer.slot.beginRequest(share) && !client.peer.isMultiplexed;
    const short =
      exchange.isHealthCheck && !exchange.isIgnored ? undefined : this.shortageFor(route.app, isNewConnection);
    if (short) exchange.onOverShare(short);
    else if (share.takeTurn(1)) this.start(exchange);
    else {
      exchange.buffers.holdRequest();
      share.defer(1, () => this.start(exchange));
    }
    return exchange;
  }

  private start(exchange: Exchange): void {
    try {
      exchange.start();
    } catch (error) {
      this.logFault(error);
      exchange.fail(FAILURES.internal);
    }
  }

  /** What there is too little of for this app to have more. A request on an open connection can wait for a descriptor. */
  private shortageFor(app: App | undefined, isNewConnection: boolean): Resource | undefined {
    const share = app?.share ?? this.unrouted;
    const short =
      isNewConnection && !share.admits('descriptors') ? 'descriptors' : share.admits('memory') ? undefined : 'memory';
    if (short) {
      const cause = app ? describeLimit(short) : 'too many are open that have sent no request';
      this.warn(share, `refusing ${app ? 'requests' : 'connections'}: ${cause}; raise ${REMEDIES[short]}`, app);
    }
    return short;
  }

  private warn(subject: object, message: string, app?: App): void {
    const now = performance.now();
    if (now - (this.warnedAt.get(subject) ?? -Infinity) < WARN_EVERY_MS) return;
    this.warnedAt.set(subject, now);
    this.log.warn(app ? { namespace: app.id.namespace, app: app.id.name } : {}, '%s', message);
  }

  private logFault(err: unknown): void {
    this.log.error({ err }, 'a request failed inside the proxy');
  }

  private async open(address: Address, routes: () => Routes): Promise<Port> {
    const port = new Port(this, routes);
    await port.open(address);
    this.ports.add(port);
    capacity.limits.descriptors--;
    return port;
  }

  /** The connection's next request may be another app's, and must not depend on this. */
  private report(outcome: Outcome, trace?: ReturnType<Tracer>): void {
    const { route, badHeader } = outcome;
    try {
      if (route && badHeader) this.warn(route.app, FAILURES.badHeader(badHeader).cause ?? '', route.app);
      if (this.hasAccessLog) logAccess(this.log, outcome);
      this.options.onRequestEnded?.(outcome);
      trace?.end(outcome);
    } catch (error) {
      this.logFault(error);
    }
  }
}

function respondAtOnce(client: Client, response: OwnResponse): Handling {
  client.sendOwn(response);
  return ANSWERED;
}
