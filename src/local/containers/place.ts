import type { Place } from '../replicas/instance.js';
import type { Config, Container } from './objects.js';

/** Where Wakegate stands. */
export interface Standpoint {
  /** Its own container, if it runs in one. */
  readonly self: Container | undefined;
  /** None where the engine's networks are not this machine's, whatever their addresses. */
  readonly ownAddresses: readonly string[];
  readonly isRemote?: boolean;
}

/** The ports that a container or an image says it serves, or the one of them that is plainly meant. */
export function declaredPorts({ Env, ExposedPorts }: Config, published: readonly string[] = []): number[] {
  const tcp = (names: readonly string[]): number[] =>
    names.filter((name) => !/\/(?!tcp)/.test(name)).map((name) => Number.parseInt(name, 10));
  const variable = Env.findLast((entry) => /^PORT=\d+$/.test(entry));
  if (variable) return [Number(variable.slice('PORT='.length))];
  return tcp(published).length === 1 ? tcp(published) : tcp(Object.keys(ExposedPorts));
}

export function severalPorts(ports: readonly number[]): string {
  return `it exposes the ports ${ports.join(', ')}; name one in "port"`;
}

/** A container's own address is the better way: a published port may be a relay's, and moves at each start. */
export function placeOf(
  container: Container,
  setPort: number | undefined,
  { self, ownAddresses, isRemote }: Standpoint,
): Place {
  const { Networks, Ports } = container.NetworkSettings;
  const published = Object.keys(Ports).filter((name) => Ports[name]?.length);
  const ports = setPort === undefined ? declaredPorts(container.Config, published) : [setPort];
  const [port] = ports;
  const nowhere = { port: undefined, addresses: [], isRelayed: false };
  if (port === undefined) return nowhere;
  if (ports.length > 1) return { ...nowhere, blocker: severalPorts(ports) };
  if (isRemote && !self) return { ...nowhere, blocker: 'its engine is on another machine; run Wakegate there' };
  const isOnHost = !self || self.HostConfig.NetworkMode === 'host';
  if (isOnHost && container.HostConfig.NetworkMode === 'host')
    return { port, addresses: ['127.0.0.1', '::1'].map((host) => ({ host, port })), isRelayed: false };
  const [, direct] =
    Object.entries(Networks).find(
      ([name, { IPAddress, Gateway }]) =>
        IPAddress && (isOnHost ? ownAddresses.includes(Gateway) : name in self.NetworkSettings.Networks),
    ) ?? [];
  if (direct) return { port, addresses: [{ host: direct.IPAddress, port }], isRelayed: false };
  if (!isOnHost) return { ...nowhere, blocker: "it shares no network with Wakegate's container" };
  const addresses = (Ports[`${port}/tcp`] ?? [])
    .filter(({ HostPort }) => Number(HostPort) > 0)
    .map(({ HostIp, HostPort }) => ({
      host: { '': '127.0.0.1', '0.0.0.0': '127.0.0.1', '::': '::1' }[HostIp] ?? HostIp,
      port: Number(HostPort),
    }));
  if (addresses.length === 0)
    return { ...nowhere, blocker: `its address cannot be reached from here; publish its port ${port}` };
  return { port, addresses, isRelayed: true };
}
