import type { Address } from '../support/address.js';
import { ignore } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { waitUntil } from '../support/wait.js';
import { logAccess } from './access-log.js';
import type { Handling } from './connection.js';
import { Exchange, type Outcome } from './exchange.js';
import { FAILURES, type OwnAnswer } from './failures.js';
import { DEFAULT_LIMITS, Listener, type ListenerLimits, type OpenPort } from './listener.js';
import type { Reply } from './reply.js';
import { readHead } from './request-head.js';
import { type Destination, type LostClaim, OwnPortRoutes, Router, type Routes } from './router.js';

export interface ProxyOptions {
  readonly log: Log;
  readonly onRequestEnded?: (outcome: Outcome) => void;
  readonly limits?: ListenerLimits;
}

const QUIET_MS = 100;
const ANSWERED: Handling = { fail: ignore, close: ignore };

/** The data plane: ports in front, apps behind. */
export class ProxyServer {
  hasAccessLog = false;
  /** Requests that have not ended, health checks included. */
  openRequests = 0;
  private readonly listener: Listener;
  private router = new Router([]);

  constructor(private readonly options: ProxyOptions) {
    this.listener = new Listener(options.limits ?? DEFAULT_LIMITS, options.log);
  }

  /** Sets who is served on the shared ports, oldest first. */
  setSharedRoutes(destinations: Iterable<Destination>): readonly LostClaim[] {
    this.router = new Router(destinations);
    return this.router.lostClaims;
  }

  openSharedPort(address: Address): Promise<OpenPort> {
    return this.listener.open(address, (reply, client) => this.handle(reply, client, this.router));
  }

  openOwnPort(address: Address, destination: Destination): Promise<OpenPort> {
    const routes = new OwnPortRoutes(destination);
    return this.listener.open(address, (reply, client) => this.handle(reply, client, routes));
  }

  /** Goes on serving, but has each client close its connection after the next answer. */
  shedConnections(): void {
    this.listener.shedConnections();
  }

  stopAccepting(): void {
    this.listener.stopAccepting();
  }

  /** Resolves true once no request has been open for a moment, in which one that is on its way can arrive. */
  whenIdle(limitMs: number): Promise<boolean> {
    let busyAt = performance.now();
    return waitUntil(() => {
      if (this.openRequests > 0) busyAt = performance.now();
      return performance.now() - busyAt >= QUIET_MS;
    }, limitMs).then(() => this.openRequests === 0);
  }

  /** Cuts whatever is still open. */
  destroy(): void {
    this.listener.destroy();
  }

  private handle(reply: Reply, clientAddress: string, routes: Routes): Handling {
    const head = readHead(reply.request, clientAddress);
    if ('status' in head) return answerAtOnce(reply, head);
    const route = routes.find(head.host, head.path);
    if (!route) {
      const { status } = FAILURES.noRoute;
      this.report({ head, route, clientAddress, status, durationMs: 0, heldMs: 0, isHealthCheck: false });
      return answerAtOnce(reply, FAILURES.noRoute);
    }
    const exchange = new Exchange(head, route, clientAddress, reply, this.onEnded);
    this.openRequests++;
    try {
      if (route.app.isRemoved) exchange.fail(FAILURES.noRoute);
      else exchange.start();
    } catch (error) {
      this.options.log.error({ err: error }, 'a request failed inside the proxy');
      exchange.fail(FAILURES.internal);
    }
    return exchange;
  }

  private readonly onEnded = (outcome: Outcome): void => {
    this.openRequests--;
    this.report(outcome);
  };

  private report(outcome: Outcome): void {
    if (this.hasAccessLog) logAccess(this.options.log, outcome);
    this.options.onRequestEnded?.(outcome);
  }
}

function answerAtOnce(reply: Reply, answer: OwnAnswer): Handling {
  reply.sendOwn(answer);
  return ANSWERED;
}
