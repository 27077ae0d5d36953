import type { Service } from '../api/objects.js';
import type { Pod } from '../pods.js';
import type { AppRecord } from '../record.js';
import type { Cluster } from './cluster.js';
import { type Lead, type LeadsTo, leadToPods, syncSlices, whereItLeads } from './front-slices.js';
import type { Resolved } from './resolve.js';

export interface Steering {
  /** Whether the app's traffic is to go around the proxies. */
  goesDirect(app: AppRecord): boolean;
  proxiesServing(app: AppRecord): readonly Pod[];
}

/** Points the front Service, and in service mode the app's own, at the proxies or at the app's pods. */
export async function steer(
  service: Service,
  front: Service,
  { record, fronted, backend, settings }: Resolved,
  cluster: Cluster,
  steering: Steering,
): Promise<LeadsTo | undefined> {
  const families = front.spec.ipFamilies ?? [];
  const proxies = steering.proxiesServing(record).filter((pod) => families.every((family) => pod.entries.has(family)));
  const before = whereItLeads(front.metadata, cluster);
  const goesDirect = steering.goesDirect(record) || (proxies.length === 0 && before === 'pods');
  // The last proxies may only be slow to answer, and are better than none. If they are gone, the bypass follows.
  if (!goesDirect && proxies.length === 0) return undefined;
  const lead: Lead = goesDirect
    ? leadToPods(fronted, backend, cluster)
    : {
        to: 'proxies',
        ports: fronted,
        pods: proxies,
        portOn: (_, port) => record.ports[fronted.indexOf(port)]?.proxyPort,
      };
  await syncSlices(front, service, [lead], cluster);
  if (settings?.backendService) {
    const others = service.spec.ports?.filter((port) => !fronted.includes(port)) ?? [];
    await syncSlices(
      service,
      service,
      others.length > 0 ? [lead, leadToPods(others, backend, cluster)] : [lead],
      cluster,
    );
  } else if (whereItLeads(service.metadata, cluster)) await syncSlices(service, service, [], cluster);
  return lead.to;
}
