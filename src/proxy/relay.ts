import type { Socket } from 'node:net';
import { AppSocket } from './forward/app-socket.js';
import type { Target } from './forward/target.js';
import type { Waiter } from './hold/gate.js';
import type { Permit } from './hold/pacer.js';
import { type Caller, callerOf } from './message/caller.js';
import { READ_BYTES } from './message/limits.js';
import type { Peer } from './message/peer.js';
import { joinSockets } from './message/tunnel.js';
import type { Affinity } from './route/affinity.js';
import type { Route } from './route/router.js';
import { Wait } from './share/wait.js';
import { WatchedStream } from './stream.js';

/** A load balancer's TCP probe says nothing, and has closed by then. A client that waits to be greeted has not. */
const PROBE_MS = 250;
/**
 * A server may allow few connections that have not logged in, as sshd does, and nothing shows when one has. So held
 * connections are let out at about twice the pace at which they came.
 */
const GAPS_TO_LOG_IN = 4;
const LONGEST_LOGIN_MS = 2000;

/** One connection whose bytes pass as they are. It is held like a request, and counts as one until it closes. */
export class Relay implements Waiter {
  readonly avoided = undefined;
  readonly isRepeatable = false;
  readonly mayTry = false;
  readonly status = 0;
  private stream: WatchedStream | undefined;
  readonly startedAt = performance.now();
  private isCounted = false;
  private target: Target | undefined;
  private upstream: Socket | undefined;
  private timer: NodeJS.Timeout | undefined;
  private wait: Wait | undefined;
  private loginMs = 0;
  private onLoggedIn: (() => void) | undefined;

  constructor(
    private readonly client: Socket,
    private readonly route: Route,
    private readonly peer: Peer,
    readonly binding: Affinity | undefined,
  ) {}

  get caller(): Caller {
    return callerOf(this.peer);
  }

  start(): void {
    const { client, route } = this;
    client.on('close', () => this.close()).on('end', () => client.bytesRead === 0 && !this.target && client.destroy());
    if (route.gate.isOpen || client.bytesRead > 0 || !route.app.settings.ignoreProbes) {
      this.admit();
      return;
    }
    const goOn = (chunk?: Buffer): void => {
      clearTimeout(this.timer);
      client.off('data', goOn).pause();
      if (chunk) client.unshift(chunk);
      this.admit();
    };
    client.on('data', goOn);
    this.timer = setTimeout(goOn, PROBE_MS);
  }

  forward(target: Target, permit?: Permit): void {
    const { app, gate } = this.route;
    this.target = target;
    this.wait?.end();
    app.occupy(target.replica);
    target.replica.openEnded++;
    this.binding?.settle(target.replica, gate.usable);
    this.upstream = AppSocket.open(target, (error, socket) => {
      if (!error && !this.client.destroyed) this.onLoggedIn = permit?.linger(this.loginMs);
      if (!error) permit?.onConnected();
      permit?.release();
      if (this.client.destroyed) return;
      if (error) {
        target.suspend();
        this.hold(true);
        return;
      }
      clearTimeout(this.timer);
      this.upstream = undefined;
      joinSockets(this.client, socket, app.share, app.settings.responseTimeout);
      this.stream = new WatchedStream(app, target.replica, this).watchBytes(this.client, socket);
    });
  }

  /** Bytes of an unknown protocol can carry no error of ours. */
  fail(): void {
    this.route.gate.leave(this);
    this.client.destroy();
  }

  private admit(): void {
    const { app, gate, rule } = this.route;
    if (app.isRemoved || app.settings.maintenance || !app.share.admits('memory')) {
      this.fail();
      return;
    }
    this.isCounted = true;
    const now = performance.now();
    app.clients.onArrival(this, app.meter.idleMs(now), gate.targets.length === 0 && gate.held === 0, now);
    app.meter.begin(rule, now);
    this.timer = setTimeout(() => {
      this.timer = setTimeout(() => this.fail(), app.extraHoldMs());
    }, app.settings.holdTimeout);
    const target = gate.admit(this);
    if (target) this.forward(target);
    else if (app.held >= app.settings.maxHeld) this.fail();
    else this.hold(false);
  }

  private hold(hasReturned: boolean): void {
    const { app, gate } = this.route;
    if (!hasReturned) {
      const gapMs = gate.isOpen ? 0 : this.startedAt - gate.relayHeldAt;
      this.loginMs = Math.max(0, Math.min(LONGEST_LOGIN_MS, GAPS_TO_LOG_IN * gapMs));
      gate.relayHeldAt = this.startedAt;
    }
    this.wait ??= new Wait(app.share, () => this.fail());
    this.wait.begin(READ_BYTES);
    gate.hold(this, hasReturned);
    app.onHeld(performance.now());
    this.leaveTarget();
    if (gate.isOpen) gate.release();
    else app.askToWake();
  }

  private leaveTarget(): void {
    const { target } = this;
    this.target = undefined;
    if (!target) return;
    target.replica.openEnded--;
    this.route.app.vacate(target.replica);
  }

  private close(): void {
    const { app, gate, rule } = this.route;
    const now = performance.now();
    clearTimeout(this.timer);
    gate.leave(this);
    this.wait?.end();
    this.onLoggedIn?.();
    this.upstream?.destroy();
    this.leaveTarget();
    this.stream?.close();
    if (!this.isCounted) return;
    const wasProbe = app.settings.ignoreProbes && this.client.bytesRead === 0 && now - this.startedAt < PROBE_MS;
    app.meter.end(rule, now, !wasProbe);
    if (wasProbe) return;
    gate.usedAt = now;
    app.clients.onEnd(this, now);
  }
}
