import { ignore } from '../../../support/errors.js';
import { isSameJson } from '../../../support/json.js';
import { KINDS } from '../../api/kinds.js';
import { keyOf, type Named } from '../../api/objects.js';
import { readNetworkPolicy } from '../../integrations/network-policies.js';
import { type GuardedPort, guardedRules, openRules } from '../../integrations/proxy-policies.js';
import { APPS_POLICY } from '../../names.js';
import { type AppRecord, backendKeyOf, proxyPortsOf } from '../../record.js';
import type { Cluster } from '../cluster/cluster.js';

/**
 * Has the proxies' ports admit the clients that the apps' own NetworkPolicies do. There is one policy for the ports that are
 * open to all, and one for each namespace with others, so that no tenant's rules can be too many for the rest.
 */
export class ProxyPolicies {
  /** By namespace and app. */
  private readonly guarded = new Map<string, Map<string, readonly GuardedPort[]>>();
  /** The namespaces whose ports have changed since the policies were written. */
  private readonly stale = new Set<string>();
  private writing: Promise<unknown> = Promise.resolve();

  constructor(private readonly cluster: Cluster) {
    for (const { app } of cluster.records.values()) if (app) this.note(app, this.guardedPortsOf(app));
  }

  /** Resolves once the proxies may open this record's ports. */
  async guard(record: AppRecord): Promise<void> {
    this.note(record, this.guardedPortsOf(record));
    if (this.stale.has(record.namespace)) await this.inTurn(() => this.writeFor(record.namespace));
  }

  async forget(app: Named): Promise<void> {
    this.note(app, []);
    if (this.stale.has(app.namespace)) await this.inTurn(() => this.writeFor(app.namespace));
  }

  /** For a new leader, and for when somebody else has changed a policy. */
  async writeAll(): Promise<void> {
    const written = this.cluster.networkPolicies.own.flatMap(
      ({ metadata }) => metadata.name.split(`${APPS_POLICY}.`)[1] ?? [],
    );
    const namespaces = [...new Set([...written, ...this.guarded.keys()])];
    const writes = [...namespaces, undefined].map((namespace) => this.inTurn(() => this.write(namespace)));
    await Promise.all(writes);
  }

  private guardedPortsOf(record: AppRecord): readonly GuardedPort[] {
    const { cluster } = this;
    const backend = cluster.services.get(backendKeyOf(record));
    const workload = record.workload && cluster.workload(record.namespace, record.workload);
    // What is not known stays as it was.
    if (!backend || !cluster.networkPolicies.hasRead(record.namespace))
      return this.guarded.get(record.namespace)?.get(record.name) ?? [];
    return proxyPortsOf(record).flatMap(({ proxyPort, backendPort }) => {
      const port = backend.spec.ports?.find(({ name = '' }) => name === backendPort);
      const peers = port && cluster.networkPolicies.clientsOf(backend, workload, port);
      return peers ? [{ port: proxyPort, peers }] : [];
    });
  }

  private note({ namespace, name }: Named, ports: readonly GuardedPort[]): void {
    const apps = this.guarded.get(namespace) ?? new Map<string, readonly GuardedPort[]>();
    if (isSameJson(apps.get(name) ?? [], ports)) return;
    if (ports.length > 0) apps.set(name, ports);
    else apps.delete(name);
    if (apps.size > 0) this.guarded.set(namespace, apps);
    else this.guarded.delete(namespace);
    this.stale.add(namespace);
  }

  private inTurn(write: () => Promise<void>): Promise<void> {
    const written = this.writing.then(write);
    this.writing = written.catch(ignore);
    return written;
  }

  /** Ports are opened before they are closed, so that no client that stays admitted is refused in between. */
  private async writeFor(namespace: string): Promise<void> {
    const before = JSON.stringify(this.portsIn([namespace]));
    for (const one of this.guarded.has(namespace) ? [namespace, undefined] : [undefined, namespace])
      await this.write(one);
    if (JSON.stringify(this.portsIn([namespace])) === before) this.stale.delete(namespace);
  }

  private portsIn(namespaces: Iterable<string>): GuardedPort[] {
    return [...namespaces].flatMap((namespace) => [...(this.guarded.get(namespace)?.values() ?? [])].flat());
  }

  /** With no namespace, the policy of the open ports. */
  private async write(namespace: string | undefined): Promise<void> {
    const { networkPolicies, scope } = this.cluster;
    const { guard } = networkPolicies;
    if (!guard) return;
    const id = { namespace: scope.namespace, name: namespace ? `${APPS_POLICY}.${namespace}` : APPS_POLICY };
    const ingress = namespace ? guardedRules(this.portsIn([namespace])) : openRules(this.portsIn(this.guarded.keys()));
    const spec = { podSelector: guard.podSelector, policyTypes: ['Ingress'], ingress };
    const existing = networkPolicies.get(keyOf(id));
    // They go with the chart's, as by themselves they would close the admin port.
    const { apiVersion, kind } = KINDS.NetworkPolicy;
    const ownerReferences = [{ apiVersion, kind, name: guard.metadata.name, uid: guard.metadata.uid }];
    const wanted = { metadata: { ...id, ownerReferences }, spec };
    if (namespace && ingress.length === 0) await (existing && networkPolicies.remove(existing.metadata));
    else if (!existing) await networkPolicies.create(wanted);
    else if (!isSameJson(existing, readNetworkPolicy({ ...existing, spec }))) await networkPolicies.patch(id, wanted);
  }
}
