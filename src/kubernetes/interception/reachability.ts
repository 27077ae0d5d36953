import type { TcpProbeResult } from '../../support/probe.js';

/** Whether one proxy gets through to an app's pods, by the name of the port. A port that it has not tried is missing. */
export type Reachability = Readonly<Record<string, boolean>>;

export interface Reporter {
  /** Missing from a proxy of a release that does not try. */
  readonly reach: Reachability | undefined;
}

export interface Tried {
  readonly tcpProbe: TcpProbeResult;
  /** Whether something is known to listen there: the kubelet probes this port, or it has accepted before. */
  readonly isListening: boolean;
}

/**
 * What one round of TCP probes on a ready pod shows. A refusal may be a firewall's, or come from a port that nobody uses,
 * or from an app that is called ready before it listens.
 */
export function judgeTcpProbes(
  tried: ReadonlyMap<string, Tried>,
  { isOpenElsewhere, mustListen }: { isOpenElsewhere: boolean; mustListen: boolean },
): Map<string, boolean | undefined> {
  const hasAccepted = isOpenElsewhere || [...tried.values()].some(({ tcpProbe }) => tcpProbe === 'accepted');
  const judge = ({ tcpProbe, isListening }: Tried): boolean | undefined => {
    if (tcpProbe !== 'refused') return tcpProbe === 'accepted';
    if (isListening) return false;
    return hasAccepted || (mustListen ? false : undefined);
  };
  return new Map([...tried].map(([port, result]) => [port, judge(result)]));
}

/** The ports that no proxy gets through to. One stays so until a proxy does. */
export function blockedPorts(
  ports: readonly string[],
  proxies: readonly Reporter[],
  before: readonly string[],
): string[] {
  return ports.filter((port) => {
    const results = proxies.map(({ reach }) => reach?.[port]);
    return !results.includes(true) && (results.includes(false) || before.includes(port));
  });
}

/** A proxy that does not get through to a port which another does, as when a firewall stands between the nodes. */
export function shutOutProxy<T extends Reporter>(ports: readonly string[], proxies: readonly T[]): T | undefined {
  const open = ports.filter((port) => proxies.some(({ reach }) => reach?.[port]));
  return proxies.find(({ reach }) => open.some((port) => reach?.[port] === false));
}

export function isProven({ reach }: Reporter, ports: readonly string[]): boolean {
  return !reach || ports.every((port) => reach[port] === true);
}

/** The proxies that may get traffic for these ports. Where there is a pod to try, a newcomer must first have reached it. */
export function admitted<T extends Reporter>(
  proxies: readonly T[],
  ports: readonly string[],
  { hasReadyPod, isListed }: { hasReadyPod: boolean; isListed(proxy: T): boolean },
): T[] {
  const hopeful = proxies.filter(({ reach }) => ports.every((port) => reach?.[port] !== false));
  return hopeful.filter((proxy) => !hasReadyPod || isProven(proxy, ports) || isListed(proxy));
}
