import type { Socket } from 'node:net';
import type { Address } from '../support/address.js';
import { ignore } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { waitUntil } from '../support/wait.js';
import { logAccess } from './access-log.js';
import { Exchange, type Outcome } from './exchange.js';
import { Http1Server, type ListenerLimits } from './listen/http1/server.js';
import { Port, type PortOwner } from './listen/port.js';
import type { Caller, Handling } from './message/caller.js';
import { FAILURES, type OwnAnswer } from './message/failures.js';
import { Relay } from './relay.js';
import { type Destination, type LostClaim, OwnPortRoutes, type Route, Router, type Routes } from './route/router.js';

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
const ANSWERED: Handling = { fail: ignore, close: ignore };

/** The data plane: ports in front, apps behind. */
export class ProxyServer implements PortOwner {
  hasAccessLog = false;
  /** While set, it goes on serving, but has each client close its connection after the next answer. */
  isShedding = false;
  /** Requests that have not ended, health checks included. */
  openRequests = 0;
  readonly log: Log;
  readonly limits: ListenerLimits;
  readonly http1: Http1Server;
  private readonly ports = new Set<Port>();
  private router = new Router([]);
  private readonly sweeper = setInterval(() => {
    for (const port of this.ports) port.sweep();
  }, SWEEP_MS).unref();

  constructor(private readonly options: ProxyOptions) {
    this.log = options.log;
    this.limits = options.limits ?? DEFAULT_LIMITS;
    this.http1 = new Http1Server(this.limits);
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
    this.ports.delete(port);
  }

  handle(caller: Caller, routes: Routes): Handling {
    const head = caller.readHead();
    if ('status' in head) return answerAtOnce(caller, head);
    const route = routes.find(head.host, head.path);
    if (!route || route.app.isRemoved) {
      const { status } = FAILURES.noRoute;
      this.report({ head, route: undefined, caller, status, durationMs: 0, heldMs: 0, isHealthCheck: false });
      return answerAtOnce(caller, FAILURES.noRoute);
    }
    const exchange = new Exchange(head, route, caller, this.onEnded);
    this.openRequests++;
    try {
      exchange.start();
    } catch (error) {
      this.log.error({ err: error }, 'a request failed inside the proxy');
      exchange.fail(FAILURES.internal);
    }
    return exchange;
  }

  relay(socket: Socket, route: Route, clientAddress: string): void {
    this.openRequests++;
    socket.on('close', () => this.openRequests--);
    new Relay(socket, route, clientAddress).start();
  }

  private async open(address: Address, routes: () => Routes): Promise<Port> {
    const port = new Port(this, routes);
    await port.open(address);
    this.ports.add(port);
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

function answerAtOnce(caller: Caller, answer: OwnAnswer): Handling {
  caller.sendOwn(answer);
  return ANSWERED;
}
