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
  private linkOf: (port: string) => Link = () => ({ protocol: undefined, trust: undefined });
  private proxies = 1;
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

  get limitPerReplica(): number {
    return Math.max(1, Math.floor(this.current.maxConcurrency / this.proxies));
  }

  get held(): number {
    let held = 0;
    for (const gate of this.gates.values()) held += gate.held;
    return held;
  }

  /** Whether requests wait for a replica to come, and not just for their turn. */
  get isStarved(): boolean {
    return [...this.gates.values()].some((gate) => gate.held > 0 && !gate.isOpen);
  }

  configure(settings: AppSettings): void {
    this.current = settings;
    this.streams.review();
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

  /** With several proxies, each may use its share of `max-concurrency`. */
  shareWith(proxies: number): void {
    this.proxies = proxies;
    for (const gate of this.gates.values()) gate.release();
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
    for (const gate of this.gates.values()) gate.release();
    if (endpoints.length > 0) this.wakingSince = undefined;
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
    for (const gate of this.gates.values()) gate.release();
  }

  remove(): void {
    this.isRemoved = true;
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
      const replica = this.replicas.get(id) ?? new Replica(id, name);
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
