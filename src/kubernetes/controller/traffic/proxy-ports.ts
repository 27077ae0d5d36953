import { isPort, tcpPorts } from '../../../settings/cluster-settings.js';
import type { ServicePort } from '../../api/objects.js';
import { isHttp2Port, isKnownHttp, isRelayedInFront, type PortFacts, schemeOf } from '../../integrations/protocols.js';
import { frontName } from '../../names.js';
import { type AppRecord, type ProxyPort, proxyPortsOf } from '../../record.js';
import { backendsNaming } from '../../routes/route.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Fronted } from './resolve.js';
import { backendPortOf } from './services.js';

/**
 * The app's ports on the proxies. The app's own Service has others than its front Service, which is how a
 * proxy knows that a client arrived through the safety net.
 */
export async function assignPorts(
  { service, record, settings, fronted, backend, interception }: Fronted,
  pool: { take(namespace: string, wanted: number): Promise<number> },
  cluster: Cluster,
): Promise<Pick<AppRecord, 'ports' | 'ownPorts'>> {
  const earlier = cluster.published(record)?.app;
  const front = cluster.frontOf(record);
  const backends = [record, { namespace: record.namespace, name: frontName(record.name) }].flatMap((named) =>
    cluster.routes.concerning(named).flatMap((route) => backendsNaming(route, named)),
  );
  const wanted = fronted.length + tcpPorts(service.spec).length - (earlier ? proxyPortsOf(earlier).length : 0);
  const entryFor = async (port: ServicePort, known: readonly ProxyPort[] = []): Promise<ProxyPort> => {
    const name = port.name ?? '';
    // A port that was only renamed is still the same port.
    const proxyPort = front?.spec.ports?.find((old) => old.port === port.port)?.targetPort;
    const formerly = earlier?.ports.find(
      (old) => old.proxyPort === proxyPort && !service.spec.ports?.some((one) => (one.name ?? '') === old.name),
    );
    const kept = known.find((old) => old.name === name) ?? known.find((old) => old.name === formerly?.name);
    const backendPort = (backend && backendPortOf(port, backend)) ?? port;
    const isHttp2 =
      isHttp2Port(port) || isHttp2Port(backendPort) || schemeOf(service.metadata.annotations, port) === 'h2c';
    return {
      name,
      backendPort: backendPort.name ?? '',
      proxyPort: kept?.proxyPort ?? (await pool.take(record.namespace, wanted)),
      isHttp2: isHttp2 || undefined,
    };
  };
  const all = tcpPorts(service.spec);
  const factsOf = (port: ServicePort): PortFacts => ({
    settings,
    isFronted: fronted.includes(port),
    isOnlyPort: all.length === 1,
    isRouted: backends.some(
      (one) => !one.streams && (one.port === undefined ? all.length === 1 : isPort(port, one.port)),
    ),
  });
  const ports: ProxyPort[] = [];
  for (const port of fronted) {
    const isShared = port === fronted[0] && settings.hosts.length > 0;
    const isTcp = (!isShared && isRelayedInFront(port, factsOf(port))) || undefined;
    ports.push({ ...(await entryFor(port, earlier?.ports)), isTcp });
  }

  const isNeeded = (port: ServicePort): boolean =>
    interception.own !== 'nothing' && (fronted.includes(port) ? !settings.backendService : settings.safetyNet);
  const ownPorts: NonNullable<AppRecord['ownPorts']> = [];
  for (const port of all) {
    if (!isNeeded(port)) {
      const spare = earlier?.ownPorts?.find(({ name }) => name === (port.name ?? ''));
      if (spare) ownPorts.push({ ...spare, isSpare: true });
      continue;
    }
    const facts = factsOf(port);
    const isTcp = !isKnownHttp(port, facts) || undefined;
    ownPorts.push({ ...(await entryFor(port, earlier?.ownPorts)), isFronted: facts.isFronted, isTcp });
  }
  return { ports, ownPorts };
}
