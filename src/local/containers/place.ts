import type { Place } from '../replicas/instance.js';
import type { Config, Container } from './objects.js';

/** Where Wakegate stands. */
export interface Standpoint {
  /** Its own container, if it runs in one. */
  readonly self: Container | undefined;
  readonly ownAddresses: readonly string[];
}

/** The port that a container or an image says it serves. Throws if it names several. */
export function declaredPort({ Env, ExposedPorts }: Config, published: readonly string[] = []): number | undefined {
  const tcp = (names: readonly string[]): number[] =>
    names.filter((name) => !/\/(?!tcp)/.test(name)).map((name) => Number.parseInt(name, 10));
  const exposed = tcp(Object.keys(ExposedPorts));
  const variable = Env.findLast((entry) => /^PORT=\d+$/.test(entry));
  if (variable) return Number(variable.slice('PORT='.length));
  const ports = tcp(published).length === 1 ? tcp(published) : exposed;
  if (ports.length > 1) throw new Error(`it exposes the ports ${ports.join(', ')}; name one in "port"`);
  return ports[0];
}

/** A container's own address is the better way: a published port may be a relay's, and moves at each start. */
export function placeOf(container: Container, setPort: number | undefined, { self, ownAddresses }: Standpoint): Place {
  const { Networks, Ports } = container.NetworkSettings;
  const published = Object.keys(Ports).filter((name) => Ports[name]?.length);
  const port = setPort ?? declaredPort(container.Config, published);
  if (port === undefined) return { port, addresses: [], isRelayed: false };
  const isOnHost = !self || self.HostConfig.NetworkMode === 'host';
  if (isOnHost && container.HostConfig.NetworkMode === 'host')
    return { port, addresses: ['127.0.0.1', '::1'].map((host) => ({ host, port })), isRelayed: false };
  const [, direct] =
    Object.entries(Networks).find(
      ([name, { IPAddress, Gateway }]) =>
        IPAddress && (isOnHost ? ownAddresses.includes(Gateway) : name in self.NetworkSettings.Networks),
    ) ?? [];
  if (direct) return { port, addresses: [{ host: direct.IPAddress, port }], isRelayed: false };
  if (!isOnHost)
    throw new Error(`it shares no network with Wakegate's container; add it to ${networksOf(self).join(' or ')}`);
  const addresses = (Ports[`${port}/tcp`] ?? []).map(({ HostIp, HostPort }) => ({
    host: { '': '127.0.0.1', '0.0.0.0': '127.0.0.1', '::': '::1' }[HostIp] ?? HostIp,
    port: Number(HostPort),
  }));
  if (addresses.length === 0) throw new Error(`its address cannot be reached from here; publish its port ${port}`);
  return { port, addresses, isRelayed: true };
}

export function networksOf(container: Container): string[] {
  return Object.keys(container.NetworkSettings.Networks);
}
