import type { AppSettings } from '../../settings/app-settings.js';
import type { AffinityKind } from '../../settings/network-values.js';
import type { OwnPages } from '../../settings/pages.js';
import { formatAddress } from '../../support/address.js';
import type { Link } from '../forward/link.js';
import { Replica } from '../forward/replica.js';
import { Target } from '../forward/target.js';
import type { Pool } from '../hold/balance.js';
import { Gate } from '../hold/gate.js';
import { Outliers } from '../hold/outliers.js';
import { FAILURES, type OwnResponse } from '../message/failures.js';
import { Share } from '../share/share.js';
import type { Certificate } from './certificate.js';
import { type Ejected, ejectedOf } from './ejected.js';
import { Meter } from './meter.js';
import { OpenStreams } from './open-streams.js';
import { Peak } from './peak.js';
import { RecentClients } from './recent-clients.js';

export interface AppId {
  readonly namespace: string;
  readonly name: string;
}

/** A replica that may be sent requests. */
export interface Endpoint {
  readonly id: string;
  /** For people; by default its id. */
  readonly name?: string | undefined;
  /** How it fails the platform's own check. It then gets requests only while no sibling can. */
  readonly unready?: string | undefined;
  readonly host: string;
  /** Port numbers by the name of the app's port. */
  readonly ports: ReadonlyMap<string, number>;
}

/** Sets each replica's `limit`, where several proxies share `max-concurrency`. */
export interface Arbiter {
  /** The queue, the replicas or their requests have changed. */
  onChange(): void;
}

/** The proxy's view of one app. Its platform says where the replicas are, and is told when one is needed. */
export class App implements Pool {
  readonly meter = new Meter(performance.now());
  readonly clients = new RecentClients(() => this.current.cooldownPeriod);
  readonly streams: OpenStreams = new OpenStreams(this);
  readonly peakHeld = new Peak();
  readonly outliers = new Outliers();
  readonly share = new Share();
  readonly unready = new Map<Replica, string>();
  isRemoved = false;
  /** While set, clients on its own ports are told to close their connections. */
  isShedding = false;
  /** Whether it is served over TLS. Without a certificate it is then not served at all. */
  isTlsOnly = false;
  /** What its Service or its routes ask for, where its settings say nothing. */
  impliedAffinity: AffinityKind = 'off';
  certificate: Certificate | undefined;
  pages: OwnPages = {};
  /** For the waiting page: since when it has been wanted and had no replica, and whether a start has failed meanwhile. */
  wakingSince: number | undefined;
  hasFailedStart = false;
  /** Asked when a request has been held for `hold-timeout`: how much longer it is worth holding. */
  extraHoldMs = (): number => 0;
  arbiter: Arbiter | undefined;
  /** The app and port that take a request for this port while there is no replica. */
  fallbackOf = (_port: string): { readonly app: App; readonly port: string } | undefined => undefined;
  /** Until when a request that has gone to the fallback still asks for a replica. */
  private awaitedUntil = 0;
  private linkOf: (port: string) => Link = () => ({ protocol: undefined, trust: undefined });
  private readonly gates = new Map<string, Gate>();
  private endpoints = new Map<string, Endpoint>();
  /** The listed replicas, and those that still have requests. */
  private readonly replicas = new Map<string, Replica>();

  /** `askToWake` is called for each request that finds no replica, so it must be cheap to repeat. */
  constructor(
    readonly id: AppId,
    private current: AppSettings,
    readonly askToWake: () => void,
  ) {}

  get settings(): AppSettings {
    return this.current;
  }

  get affinity(): AffinityKind {
    return this.current.affinity ?? this.impliedAffinity;
  }

  get maintenanceResponse(): OwnResponse {
    return FAILURES.maintenance(this.id.name, this.pages.maintenance);
  }

  waitingResponse(now: number): OwnResponse {
    this.wakingSince ??= now;
    const waitedMs = now - this.wakingSince;
    return FAILURES.waking(this.id.name, { waitedMs, isFailing: this.hasFailedStart }, this.pages.waiting);
  }

  /** Those that are listed, and those that still have requests. */
  get allReplicas(): Iterable<Replica> {
    return this.replicas.values();
  }

  /** When its oldest held request arrived. Infinity while none is held. */
  get heldSince(): number {
    let since = Number.POSITIVE_INFINITY;
    for (const gate of this.gates.values()) since = Math.min(since, gate.heldSince);
    return since;
  }

  /** Whether a start is wanted for requests that the fallback has taken. */
  get isAwaited(): boolean {
    return this.awaitedUntil > 0 && performance.now() < this.awaitedUntil;
  }

  get held(): number {
    let held = 0;
    for (const gate of this.gates.values()) held += gate.held;
    return held;
  }

  /** Whether requests wait for a replica to come, and not just for their turn. */
  get isStarved(): boolean {
    return this.isAwaited || [...this.gates.values()].some((gate) => gate.held > 0 && !gate.isOpen);
  }

  /** The wake goes on for as long as the request would have waited for it. */
  awaitStart(now: number): void {
    if (this.endpoints.size === 0) this.awaitedUntil = now + this.current.holdTimeout;
    this.askToWake();
  }

  onHeld(now: number): void {
    this.peakHeld.note(this.held, now);
    this.arbiter?.onChange();
  }

  release(): void {
    for (const gate of this.gates.values()) gate.release();
  }

  configure(settings: AppSettings): void {
    this.current = settings;
    this.streams.review();
    if (settings.maintenance) this.awaitedUntil = 0;
    if (this.arbiter) this.arbiter.onChange();
    else for (const replica of this.replicas.values()) replica.limit = settings.maxConcurrency;
    for (const gate of this.gates.values()) {
      if (settings.maintenance) gate.turnAway(this.maintenanceResponse);
      else gate.release();
    }
  }

  /** Says how each port is spoken to. Connections are kept for as long as that stays the same. */
  setLinks(linkOf: (port: string) => Link): void {
    this.linkOf = linkOf;
    for (const [port, gate] of this.gates) {
      const link = linkOf(port);
      const { protocol, trust, relaysOthers } = gate.link;
      if (link.protocol !== protocol || link.trust !== trust || link.relaysOthers !== relaysOthers) gate.link = link;
    }
  }

  gate(port: string): Gate {
    let gate = this.gates.get(port);
    if (!gate) {
      gate = new Gate(this, this.share);
      gate.link = this.linkOf(port);
      this.gates.set(port, gate);
      this.fill(gate, port);
    }
    return gate;
  }

  setEndpoints(endpoints: readonly Endpoint[]): void {
    if (endpoints.length === 0 && this.endpoints.size > 0 && this.meter.inFlight === 0) this.clients.clear();
    this.endpoints = new Map(endpoints.map((endpoint) => [endpoint.id, endpoint]));
    for (const [port, gate] of this.gates) this.fill(gate, port);
    for (const replica of this.replicas.values()) this.forgetIfGone(replica);
    this.arbiter?.onChange();
    this.release();
    if (endpoints.length > 0) [this.wakingSince, this.awaitedUntil] = [undefined, 0];
    else if (this.current.ignorePaths.length > 0)
      for (const gate of this.gates.values()) gate.turnAway(FAILURES.asleep, ({ isIgnored = false }) => isIgnored);
    this.streams.review();
    if (this.isStarved) this.askToWake();
  }

  hasEndpoint(id: string): boolean {
    return this.endpoints.has(id);
  }

  /** Undefined for a port that nobody has called. */
  useOf(port: string): Pick<Gate, 'usedAt' | 'responses'> | undefined {
    return this.gates.get(port);
  }

  inFlightOn(endpointId: string): number {
    return this.replicas.get(endpointId)?.inFlight ?? 0;
  }

  /** Without tunnels, TCP connections, and requests that do not count. */
  requestsOn(endpointId: string): number {
    return this.inFlightOn(endpointId) - (this.replicas.get(endpointId)?.openEnded ?? 0);
  }

  /** What stopping a replica would disturb; the least is stopped first. */
  busynessOf(endpointId: string, now: number): number {
    return this.replicas.get(endpointId)?.busyness(now) ?? 0;
  }

  ejected(now: number): Ejected[] {
    if (this.endpoints.size < 2) return [];
    return ejectedOf(
      [...this.gates.values()].map(({ targets }) => targets),
      this,
      now,
    );
  }

  occupy(replica: Replica): void {
    replica.inFlight++;
    this.share.addForwarded(1);
  }

  /** A request has left a replica. */
  vacate(replica: Replica): void {
    if (--replica.inFlight === 0) this.forgetIfGone(replica);
    this.share.addForwarded(-1);
    this.arbiter?.onChange();
    this.release();
  }

  remove(): void {
    this.isRemoved = true;
    this.awaitedUntil = 0;
    for (const gate of this.gates.values()) gate.turnAway(FAILURES.removed);
    this.setEndpoints([]);
  }

  private forgetIfGone(replica: Replica): void {
    if (this.endpoints.has(replica.id)) return;
    this.outliers.forget(replica);
    this.unready.delete(replica);
    if (replica.inFlight === 0) this.replicas.delete(replica.id);
  }

  private fill(gate: Gate, portName: string): void {
    const old = new Map(gate.targets.map((target) => [target.replica.id + formatAddress(target.address), target]));
    const targets: Target[] = [];
    for (const { id, name = id, unready, host, ports } of this.endpoints.values()) {
      const port = ports.get(portName);
      if (port === undefined) continue;
      const replica =
        this.replicas.get(id) ??
        Object.assign(new Replica(id, name), { limit: this.arbiter ? 0 : this.current.maxConcurrency });
      if (unready === undefined) this.unready.delete(replica);
      else this.unready.set(replica, unready);
      this.replicas.set(id, replica);
      const key = id + formatAddress({ host, port });
      targets.push(old.get(key) ?? new Target(replica, { host, port }, this.share, () => gate.release()));
      old.delete(key);
    }
    for (const target of old.values()) target.retire();
    gate.setTargets(targets);
  }
}
