import type { Socket } from 'node:net';
import { ignore } from '../support/errors.js';
import { Buffers, type BuffersOwner } from './buffers.js';
import { Login } from './forward/login.js';
import type { Replica } from './forward/replica.js';
import type { Target } from './forward/target.js';
import type { Attempt, Breakage, Outgoing } from './forward/transport.js';
import { Upload, type UploadOwner } from './forward/upload.js';
import { pickTarget } from './hold/balance.js';
import type { Waiter } from './hold/gate.js';
import type { Permit } from './hold/pacer.js';
import { type Caller, callerOf } from './message/caller.js';
import type { Client, Handling, ResponseHead } from './message/client.js';
import { isEventStream } from './message/event-stream.js';
import { FAILURES, HEALTHY, NO_METRICS, type OwnResponse, redirectTo } from './message/failures.js';
import type { HeaderList } from './message/headers.js';
import { REFRESH_SECONDS } from './message/pages.js';
import type { RequestHead } from './message/request-head.js';
import type { Hold, Outcome } from './outcome.js';
import { type Affinity, affinityOf } from './route/affinity.js';
import { fallbackRoute, SERVED_BY } from './route/fallback.js';
import { type HealthCheck, healthCheckOf } from './route/health-check.js';
import { slashedLocation, withoutPrefix } from './route/prefix.js';
import type { Route } from './route/router.js';
import type { SessionTable } from './route/session-table.js';
import type { Resource } from './share/capacity.js';
import { BYTES_A_REQUEST } from './share/turns.js';
import { reopensStream, type StreamOwner, WatchedStream } from './stream.js';
import { Verdict } from './verdict.js';

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);
const BROKEN = { untrusted: FAILURES.untrusted, unanswered: FAILURES.noResponse, garbled: FAILURES.badResponse };
const FAULTS = { untrusted: 'garbles', unanswered: 'closes', garbled: 'garbles' } as const;
const MAX_RETRIES = 2;
const SLOW_CONNECT_MS = 500;
/** How often a held request looks whether its fallback can take it. */
const FALLBACK_MS = 250;
const MOST_HOLDS = 8;
/** For how long a client may read none of its response. */
const UNREAD_MS = 15 * 60_000;
const CLIENT_LEFT = 499;
const NO_HEADERS: HeaderList = [];

/** One request's life: counted, perhaps held, forwarded, perhaps tried again, and ended exactly once. */
export class Exchange implements Handling, Waiter, Outgoing, UploadOwner, BuffersOwner, StreamOwner, Outcome {
  readonly head: RequestHead;
  readonly upload: Upload | undefined;
  readonly binding: Affinity | undefined;
  readonly login: Login | undefined;
  readonly mayTry = true;
  avoided: Replica[] | undefined;
  status = 0;
  durationMs = 0;
  heldMs = 0;
  holds: Hold[] | undefined;
  badHeader: string | undefined;
  readonly buffers: Buffers;
  private resume: () => void = ignore;
  private isOver = false;
  readonly startedAt = performance.now();
  private readonly healthCheck: HealthCheck | undefined;
  private readonly location: string | undefined;
  private isCounted = false;
  private isOpenEnded = false;
  private heldSince: number | undefined;
  private isConnecting = false;
  private retries = 0;
  private extraHoldMs = 0;
  private verdict: Verdict | undefined;
  private target: Target | undefined;
  private attempt: Attempt | undefined;
  private permit: Permit | undefined;
  private fallbackTimer: NodeJS.Timeout | undefined;
  /** Set once the fallback has taken the request. It then stands in for this exchange. */
  private successor: Exchange | undefined;
  private stream: WatchedStream | undefined;
  /** The deadline for a replica while held, and for the response while forwarded. */
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly received: RequestHead,
    readonly route: Route,
    readonly client: Client,
    readonly sessions: SessionTable,
    private readonly onEnded: (outcome: Outcome) => void,
    private readonly unreadMs = UNREAD_MS,
    /** A fallback gets the request as the first app would have, and passes it on to no other. */
    private readonly isFallback = false,
  ) {
    const head = received;
    this.healthCheck = isFallback ? undefined : healthCheckOf(route.app.settings, head);
    this.binding =
      this.healthCheck === undefined || this.isIgnored ? affinityOf(route.app, sessions, client.peer, head) : undefined;
    const { stripPrefix, pathPrefixes } = route.app.settings;
    const own = stripPrefix && !isFallback ? withoutPrefix(head, pathPrefixes) : head;
    this.location = own === head ? undefined : slashedLocation(head, own);
    this.head = this.binding?.forApp(own) ?? own;
    this.login = Login.of(client.peer, head);
    this.upload = head.body === 'none' ? undefined : new Upload(client, this, IDEMPOTENT.has(head.method));
    this.buffers = new Buffers(head, route.app.share, this, unreadMs);
  }

  get caller(): Caller {
    return callerOf(this.client.peer, this.received);
  }

  get isHealthCheck(): boolean {
    return this.healthCheck !== undefined;
  }

  get isIgnored(): boolean {
    return this.healthCheck === 'ignored';
  }

  get isRepeatable(): boolean {
    return IDEMPOTENT.has(this.head.method) && this.upload?.isRepeatable !== false;
  }

  get isRetry(): boolean {
    return this.retries > 0;
  }

  start(): void {
    const { app, gate, rule } = this.route;
    const { tlsNamespace } = this.client.peer;
    // It may have ended while it waited for its turn.
    if (this.isOver) return;
    this.buffers.releaseRequest();
    if (tlsNamespace !== undefined && !this.isFallback && (!app.isTlsOnly || tlsNamespace !== app.id.namespace))
      this.fail(FAILURES.misdirected);
    else if (this.isHealthCheck && !this.isIgnored) this.passHealthCheck();
    else if (app.isTlsOnly && tlsNamespace === undefined) this.fail(FAILURES.needsTls);
    else if (app.settings.maintenance) this.fail(app.maintenanceResponse);
    else if (this.location !== undefined) this.fail(redirectTo(this.location));
    else if (this.isIgnored) this.passIgnored();
    else if (gate.targets.length === 0 && reopensStream(app, this.head, this)) this.fail(FAILURES.streamClosed);
    else {
      this.isCounted = true;
      app.clients.onArrival(
        this,
        app.meter.idleMs(this.startedAt),
        gate.targets.length === 0 && gate.held === 0,
        this.startedAt,
      );
      app.meter.begin(rule, this.startedAt);
      gate.usedAt = this.startedAt;
      const target = gate.admit(this);
      if (target) this.forward(target);
      else this.wait();
    }
  }

  forward(target: Target, permit?: Permit): void {
    this.stopWaiting();
    this.isConnecting = true;
    this.target = target;
    this.permit = permit;
    const { app, gate } = this.route;
    app.occupy(target.replica);
    if (this.isCounted) this.verdict = new Verdict(app.outliers, target.replica, this, this.startedAt + this.heldMs);
    else this.noteOpenEnded();
    this.binding?.settle(target.replica, gate.usable);
    try {
      const attempt = this.login ? this.login.send(target, this, gate.link) : target.send(this, gate.link);
      // It may have broken at once, and been followed by another.
      if (this.target === target) this.attempt ??= attempt;
    } catch {
      this.onUnsendable();
    }
  }

  onUnsendable(): void {
    this.fail(FAILURES.badRequest('the request cannot be forwarded as it is written'));
  }

  onOverShare(resource: Resource): void {
    const { isMultiplexed, slot } = this.client.peer;
    if (resource === 'descriptors' && !isMultiplexed) slot.closeSoon();
    this.fail(FAILURES.overShare(resource));
  }

  onUnread(): void {
    this.letGo();
    this.client.cut();
  }

  fail(response: OwnResponse): void {
    if (this.successor) {
      this.successor.fail(response);
      return;
    }
    this.isOver = true;
    this.letGo();
    this.client.sendOwn(response, this.addedHeaders());
  }

  close(): void {
    if (this.successor) {
      this.successor.close();
      return;
    }
    const now = performance.now();
    const { app, rule } = this.route;
    // Clients that give up before the connection times out would otherwise keep going to a pod on a lost node.
    if (this.isConnecting && now - this.startedAt - this.heldMs > SLOW_CONNECT_MS) this.target?.suspend();
    if (this.client.status !== 0) this.verdict?.credit();
    else if (this.upload?.isComplete !== false) this.verdict?.onGivenUp(now);
    this.isOver = true;
    this.letGo();
    this.buffers.close();
    this.status = this.client.status || CLIENT_LEFT;
    this.durationMs = now - this.startedAt;
    this.stream?.close();
    if (this.isCounted) {
      app.meter.end(rule, now);
      app.clients.onEnd(this, now);
    }
    if (!this.isHealthCheck) rule.record(this.status);
    this.onEnded(this);
  }

  setCounted(isCounted: boolean): void {
    const { app, rule } = this.route;
    this.isCounted = isCounted;
    if (isCounted) app.meter.resume(rule, performance.now());
    else app.meter.end(rule, performance.now(), false);
  }

  onConnected(): void {
    this.isConnecting = false;
    this.permit?.onConnected();
  }

  onSent(): void {
    this.awaitApp();
  }

  onInterim(head: ResponseHead): void {
    try {
      this.client.sendInterim(head);
    } catch {
      this.fail(FAILURES.badResponse);
    }
  }

  onHead(head: ResponseHead): void {
    clearTimeout(this.timer);
    this.route.gate.responses++;
    if (this.target) this.target.replica.responses++;
    this.verdict?.onHead(head.status);
    this.login?.onHead(head);
    try {
      this.client.sendHead(this.binding?.forClient(head) ?? head, this.addedHeaders());
    } catch {
      this.verdict?.blame('garbles');
      this.fail(FAILURES.badResponse);
    }
    if (isEventStream(head.headers)) this.watch()?.watchEvents(this.head, head.headers, () => this.onEnd(NO_HEADERS));
    this.permit?.release();
  }

  onBody(chunk: Buffer, resume: () => void, release?: () => void): boolean {
    this.resume = resume;
    this.stream?.onBody(chunk);
    const { share } = this.route.app;
    const cost = Math.floor(chunk.length / BYTES_A_REQUEST);
    const hasRoom = this.client.sendBody(chunk, this.onDrain, release);
    if (hasRoom && (cost === 0 || share.takeTurn(cost))) return true;
    if (hasRoom) share.defer(cost, this.onDrain);
    this.buffers.holdResponse(chunk);
    return false;
  }

  private readonly onDrain = (): void => {
    this.buffers.releaseResponse();
    this.resume();
  };

  onEnd(trailers: HeaderList): void {
    this.verdict?.credit();
    this.client.end(trailers);
    this.letGo();
  }

  onSwitch(head: ResponseHead, app: Socket): void {
    clearTimeout(this.timer);
    this.verdict?.credit();
    this.noteOpenEnded();
    const socket = this.client.switchProtocols?.(
      this.binding?.forClient(head) ?? head,
      this.addedHeaders(),
      app,
      this.route.app.share,
    );
    if (socket) this.watch()?.watchTunnel(this.head, head.headers, socket, app);
    this.permit?.release();
  }

  onBroken(breakage: Breakage, header?: string): void {
    if (breakage === 'unsent') this.target?.suspend();
    else {
      const goesOn = breakage === 'unanswered' && this.mayRetry();
      // A session's second try at home is judged in place of its first.
      if (!goesOn || this.avoided) this.verdict?.blame(FAULTS[breakage], goesOn);
      if (!goesOn) {
        this.badHeader = this.client.status === 0 ? header : undefined;
        this.fail(this.badHeader ? FAILURES.badHeader(this.badHeader) : BROKEN[breakage]);
        return;
      }
    }
    this.tryAgain();
  }

  onReset(code: number): void {
    // For gRPC a reset is a response, with a status of its own.
    if (this.head.isGrpc) this.fail(FAILURES.grpcReset(code));
    else this.onBroken(this.client.status === 0 ? 'unanswered' : 'garbled');
  }

  onUploadWaits(side: 'app' | 'client'): void {
    const { uploadIdleTimeout } = this.route.app.settings;
    if (side === 'app' && !this.upload?.isComplete) this.buffers.holdRequest();
    else this.buffers.releaseRequest();
    if (side === 'app') this.awaitApp();
    else clearTimeout(this.timer);
    const isTimed = side === 'client' && this.head.body === 'sized' && !this.head.isGrpc;
    this.upload?.limitSilence(isTimed ? uploadIdleTimeout : undefined);
  }

  onUploadSilent(): void {
    this.fail(FAILURES.uploadTimeout(this.route.app.settings.uploadIdleTimeout));
  }

  private wait(): void {
    const { app, gate } = this.route;
    const { waitingPage, maxHeld, fallback, fallbackAfter } = app.settings;
    const hasFallback = fallback !== undefined && !this.isFallback;
    const isFull = app.held >= maxHeld;
    if (hasFallback && (isFull || (!gate.isOpen && fallbackAfter === 0)) && this.fallBack()) return;
    if (waitingPage && this.head.isPageLoad && !gate.isOpen) this.showWaitingPage();
    else if (isFull) this.fail(FAILURES.tooManyHeld);
    else {
      if (hasFallback) this.fallBackLater(fallbackAfter || FALLBACK_MS);
      this.hold(false);
    }
  }

  /** Only while it is held for the first time, so that no app has seen any of it. */
  private fallBackLater(ms: number): void {
    this.fallbackTimer = setTimeout(() => {
      if (this.route.gate.isOpen || !this.fallBack()) this.fallBackLater(FALLBACK_MS);
    }, ms);
  }

  private fallBack(): boolean {
    const { received, client } = this;
    const { app, gate, rule } = this.route;
    const route = fallbackRoute(this.route, received, client.peer);
    if (!route) return false;
    const now = performance.now();
    if (!gate.isOpen) app.awaitStart(now);
    this.isOver = true;
    this.letGo();
    this.buffers.close();
    app.meter.end(rule, now);
    const head = app.settings.stripPrefix ? withoutPrefix(received, app.settings.pathPrefixes) : received;
    this.successor = new Exchange(head, route, client, this.sessions, this.onEnded, this.unreadMs, true);
    this.successor.start();
    return true;
  }

  private watch(): WatchedStream | undefined {
    if (this.isCounted && this.target) this.stream = new WatchedStream(this.route.app, this.target.replica, this);
    return this.stream;
  }

  private mayRetry(): boolean {
    if (!this.isRepeatable || ++this.retries > MAX_RETRIES) return false;
    // A session gives its own replica a second chance, on a new connection.
    const staysHome = this.binding?.wasBound && this.retries === 1;
    if (this.target && !staysHome) this.avoided = [...(this.avoided ?? []), this.target.replica];
    return true;
  }

  private tryAgain(): void {
    const { app } = this.route;
    if (app.isRemoved) this.fail(FAILURES.removed);
    else if (this.isHealthCheck) {
      this.letGo();
      if (this.isIgnored) this.passIgnored();
      else this.passHealthCheck();
    } else if (app.settings.maintenance) this.fail(app.maintenanceResponse);
    else this.hold(true);
  }

  /** The response timeout runs while it is the app's turn: it has the whole request, or takes no more of it. */
  private awaitApp(): void {
    clearTimeout(this.timer);
    if (this.client.status !== 0) return;
    const { responseTimeout } = this.route.app.settings;
    const trialMs = this.verdict?.trialMs;
    const limitMs = trialMs !== undefined && this.isRepeatable ? Math.min(trialMs, responseTimeout) : responseTimeout;
    this.timer = setTimeout(() => {
      this.verdict?.blame('hangs');
      if (trialMs !== undefined && this.mayRetry()) this.tryAgain();
      else this.fail(FAILURES.responseTimeout(responseTimeout));
    }, limitMs);
  }

  private passHealthCheck(): void {
    const { app, gate } = this.route;
    const { healthcheckResponse, maintenance } = app.settings;
    // Anyone can send a probe's header, so it gets nobody past maintenance, TLS or the cap.
    const isByPath = this.healthCheck === 'path';
    const isGuarded = maintenance || (app.isTlsOnly && this.client.peer.tlsNamespace === undefined);
    const isStatic =
      healthcheckResponse === 'static' || (app.isTlsOnly && !app.certificate) || (isGuarded && !isByPath);
    const target = isStatic ? undefined : pickTarget(gate.usable, isByPath);
    if (target) this.forward(target);
    else this.client.sendOwn(this.healthCheck === 'scraper' ? NO_METRICS : HEALTHY);
  }

  private passIgnored(): void {
    const { app, gate } = this.route;
    const target = gate.admit(this);
    if (target) this.forward(target);
    else if (!gate.isOpen) this.fail(FAILURES.asleep);
    else if (app.held >= app.settings.maxHeld) this.fail(FAILURES.tooManyHeld);
    else this.hold(false);
  }

  private noteOpenEnded(): void {
    if (this.target && !this.isOpenEnded) this.target.replica.openEnded++;
    this.isOpenEnded = this.target !== undefined;
  }

  private showWaitingPage(): void {
    const { app } = this.route;
    // The browser is sure to come back, so not even the shortest cooldown may pass before it does.
    app.meter.stayActiveUntil(this.startedAt + (REFRESH_SECONDS + 1) * 1000);
    app.askToWake();
    this.fail(app.waitingResponse(performance.now()));
  }

  private hold(hasReturned: boolean): void {
    const { app, gate } = this.route;
    const holdTimeout = app.settings.holdTimeout + this.extraHoldMs;
    const now = performance.now();
    clearTimeout(this.timer);
    // After a failed attempt the deadline runs on, so that no request goes round for ever.
    const leftMs = hasReturned ? holdTimeout - (now - this.startedAt) : holdTimeout;
    if (leftMs <= 0 && this.retries === 0) {
      this.fail(FAILURES.holdTimeout(holdTimeout));
      return;
    }
    this.heldSince = now;
    this.timer = setTimeout(() => this.onHoldTimeout(holdTimeout), Math.max(1, Math.ceil(leftMs)));
    this.buffers.holdRequest();
    gate.hold(this, hasReturned);
    app.onHeld(now);
    // In the queue before its old place is given up, so that no younger request takes that place.
    if (hasReturned) this.leaveTarget();
    // Those ahead of it may be waiting for other replicas than it needs.
    if (gate.isOpen) gate.release();
    else app.askToWake();
  }

  private onHoldTimeout(heldMs: number): void {
    const extraMs = this.extraHoldMs > 0 ? 0 : this.route.app.extraHoldMs();
    this.extraHoldMs += extraMs;
    if (extraMs > 0) this.timer = setTimeout(() => this.onHoldTimeout(heldMs + extraMs), extraMs);
    else this.fail(FAILURES.holdTimeout(heldMs));
  }

  private stopWaiting(): void {
    clearTimeout(this.timer);
    clearTimeout(this.fallbackTimer);
    this.buffers.releaseRequest();
    if (this.heldSince === undefined) return;
    const { gate } = this.route;
    const [from, to] = [this.heldSince, performance.now()];
    gate.leave(this);
    this.heldMs += to - from;
    const wakeEndedAt = gate.targets.length === 0 ? to : gate.filledAt > from ? gate.filledAt : undefined;
    this.holds = [...(this.holds?.slice(-MOST_HOLDS) ?? []), { from, to, wakeEndedAt }];
    this.heldSince = undefined;
  }

  private letGo(): void {
    this.stopWaiting();
    this.leaveTarget();
  }

  private leaveTarget(): void {
    const { attempt, target, permit } = this;
    this.verdict?.withhold();
    this.attempt = this.target = this.permit = this.verdict = undefined;
    attempt?.cancel();
    this.login?.release();
    if (target && this.isOpenEnded) target.replica.openEnded--;
    this.isOpenEnded = false;
    if (target) this.route.app.vacate(target.replica);
    permit?.release();
  }

  private addedHeaders(): HeaderList {
    const { id, settings } = this.route.app;
    const timing = this.heldMs >= 0.5 ? ['Server-Timing', `wake;dur=${Math.round(this.heldMs)}`] : NO_HEADERS;
    return this.isFallback || settings.fallback !== undefined ? [...timing, SERVED_BY, id.name] : timing;
  }
}
