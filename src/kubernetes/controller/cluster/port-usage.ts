import type { Lookup, Store } from '../../api/store.js';
import type { Service } from '../../interception/selector.js';
import { type Published, proxyPortsOf } from '../../record.js';

/** Who has which of the proxies' ports. */
export class PortUsage {
  total = 0;
  readonly recordsOn: Lookup<Published>;
  /** Some ingresses would send such a Service's requests to that port of the proxies. */
  readonly servicesTargeting: Lookup<Service>;
  private readonly byNamespace = new Map<string, number>();

  constructor(records: Store<Published>, services: Store<Service>) {
    const portsOf = (one?: Published): string[] =>
      (one?.app ? proxyPortsOf(one.app) : []).map(({ proxyPort }) => String(proxyPort));
    this.recordsOn = records.index(portsOf);
    this.servicesTargeting = services.index(
      ({ spec }) => spec.ports?.map(({ targetPort }) => String(targetPort)) ?? [],
    );
    records.onChange((now, before) => {
      const { namespace = '' } = now?.app ?? before?.app ?? {};
      const change = portsOf(now).length - portsOf(before).length;
      this.total += change;
      this.byNamespace.set(namespace, this.countIn(namespace) + change);
      if (this.countIn(namespace) === 0) this.byNamespace.delete(namespace);
    });
  }

  countIn(namespace: string): number {
    return this.byNamespace.get(namespace) ?? 0;
  }

  isTaken(port: number): boolean {
    return this.recordsOn(String(port)).length > 0;
  }

  isTargeted(port: number): boolean {
    return this.servicesTargeting(String(port)).length > 0;
  }
}
