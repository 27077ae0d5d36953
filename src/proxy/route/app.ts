import type { AppSettings } from '../../settings/app-settings.js';
import { formatAddress } from '../../support/address.js';
import type { Link } from '../forward/link.js';
import { type ReplicaLoad, Target } from '../forward/target.js';
import { Gate } from '../hold/gate.js';
import { FAILURES } from '../message/failures.js';
import type { Certificate } from './certificate.js';
import { Meter } from './meter.js';

export interface AppId {
  readonly namespace: string;
  readonly name: string;
}

/** A replica that may be sent requests. */
export interface Endpoint {
  readonly id: string;
  readonly host: string;
  /** Port numbers by the name of the app's port. */
  readonly ports: ReadonlyMap<string, number>;
}

/** The proxy's view of one app. Its platform says where the replicas are, and is told when one is needed. */
export class App {
  readonly meter = new Meter(performance.now());
  isRemoved = false;
  /** While set, clients on its own ports are told to close their connections. */
  isShedding = false;
  /** Whether it is served over TLS. Without a certificate it is then not served at all. */
  isTlsOnly = false;
  /** Whether each client address keeps to one replica. */
  isSticky = false;
  certificate: Certificate | undefined;
  private linkOf: (port: string) => Link = () => ({ protocol: undefined, trust: undefined });
  private proxies = 1;
  private readonly gates = new Map<string, Gate>();
  private endpoints = new Map<string, Endpoint>();
  /** The listed replicas, and those that still have requests. */
  private readonly replicas = new Map<string, ReplicaLoad>();

  /** `askToWake` is called for each request that finds no replica, so it must be cheap to repeat. */
  constructor(
    readonly id: AppId,
    private current: AppSettings,
    readonly askToWake: () => void,
  ) {}

  get settings(): AppSettings {
    return this.current;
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
    for (const gate of this.gates.values()) {
      if (settings.maintenance) gate.turnAway(FAILURES.maintenance(this.id.name));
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
      gate = new Gate(this);
      gate.link = this.linkOf(port);
      this.gates.set(port, gate);
      this.fill(gate, port);
    }
    return gate;
  }

  setEndpoints(endpoints: readonly Endpoint[]): void {
    this.endpoints = new Map(endpoints.map((endpoint) => [endpoint.id, endpoint]));
    for (const [port, gate] of this.gates) this.fill(gate, port);
    for (const replica of this.replicas.values()) this.forgetIfGone(replica);
    for (const gate of this.gates.values()) gate.release();
    if (this.isStarved) this.askToWake();
  }

  /** Undefined for a port that nobody has called. */
  useOf(port: string): Pick<Gate, 'usedAt' | 'answers'> | undefined {
    return this.gates.get(port);
  }

  inFlightOn(endpointId: string): number {
    return this.replicas.get(endpointId)?.inFlight ?? 0;
  }

  /** A request has left a replica. */
  vacate(replica: ReplicaLoad): void {
    if (--replica.inFlight === 0) this.forgetIfGone(replica);
    for (const gate of this.gates.values()) gate.release();
  }

  remove(): void {
    this.isRemoved = true;
    for (const gate of this.gates.values()) gate.turnAway(FAILURES.removed);
    this.setEndpoints([]);
  }

  private forgetIfGone(replica: ReplicaLoad): void {
    if (replica.inFlight === 0 && !this.endpoints.has(replica.id)) this.replicas.delete(replica.id);
  }

  private fill(gate: Gate, portName: string): void {
    const old = new Map(gate.targets.map((target) => [target.replica.id + formatAddress(target.address), target]));
    const targets: Target[] = [];
    for (const { id, host, ports } of this.endpoints.values()) {
      const port = ports.get(portName);
      if (port === undefined) continue;
      const replica = this.replicas.get(id) ?? { id, inFlight: 0 };
      this.replicas.set(id, replica);
      const key = id + formatAddress({ host, port });
      targets.push(old.get(key) ?? new Target(replica, { host, port }, () => gate.release()));
      old.delete(key);
    }
    for (const target of old.values()) target.retire();
    gate.setTargets(targets);
  }
}
