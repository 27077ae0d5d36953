import { isSuspendedKind, workloadNamedBy } from '../../../settings/workload-names.js';
import { isSameJson } from '../../../support/json.js';
import type { Named, OwnerReference, ServicePort } from '../../api/objects.js';
import { annotationChanges } from '../../integrations/annotations.js';
import type { Service } from '../../interception/selector-mark.js';
import { frontName, LABELS } from '../../names.js';
import { backendKeyOf } from '../../record.js';
import { RESTORE_ANNOTATION, restoreIn, restoreOf } from '../../restore-mark.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Resolved } from './resolved.js';
import { awaitedWorkers } from './restores.js';

/** The app's front Service, unless a Service of someone else's has its name. */
export function frontOf(app: Named, cluster: Cluster): Service | undefined {
  const front = cluster.services.get(`${app.namespace}/${frontName(app.name)}`);
  return front?.metadata.labels?.[LABELS.frontOf] === app.name ? front : undefined;
}

export function ownerOf({ metadata: { name, uid } }: Service): OwnerReference[] {
  return [{ apiVersion: 'v1', kind: 'Service', name, uid, controller: true }];
}

export function familiesOf(service: Service | undefined): object {
  const ipFamilies = service?.spec.ipFamilies;
  return { ipFamilies, ipFamilyPolicy: ipFamilies?.length === 2 ? 'PreferDualStack' : 'SingleStack' };
}

interface FrontPorts {
  readonly keepsPorts: boolean;
  /** By name, the ports that route straight to the pods. Some ingresses take the port from `targetPort`. */
  readonly podPorts: ReadonlyMap<string, number>;
}

/** It copies no label of the app's Service: a GitOps tool would take it for its own, and prune it. */
export async function ensureFront(
  service: Service,
  { fronted, backend, record, settings }: Resolved,
  cluster: Cluster,
  { keepsPorts, podPorts }: FrontPorts,
): Promise<void> {
  const { namespace, name } = service.metadata;
  const id = { namespace, name: frontName(name) };
  const existing = frontOf(service.metadata, cluster);
  if (!existing && cluster.services.get(`${namespace}/${id.name}`))
    throw new Error(`another Service is named ${id.name}`);
  // It has nothing to route to yet, and a restore from a backup would skip its own copy, which knows the replica count.
  if (!existing && !record.workload && backend && cluster.slices.pods(backendKeyOf(record)).length === 0) return;
  const own = (!record.workload && restoreIn(existing)) || restoreOf(cluster.published(service.metadata));
  const companions = (settings?.wakeWith ?? []).flatMap((other) => {
    const workload = workloadNamedBy(other);
    // It carries a mark of its own.
    if (isSuspendedKind(workload?.kind)) return [];
    const known = restoreOf(cluster.published({ namespace, name: other }))?.replicas;
    const replicas = workload && (known ?? cluster.markedCount(namespace, workload));
    return replicas ? [{ workload, replicas }] : [];
  });
  for (const one of awaitedWorkers(existing, cluster))
    if (!companions.some(({ workload }) => isSameJson(workload, one.workload))) companions.push(one);
  const restore = JSON.stringify(own && companions.length > 0 ? { ...own, companions } : own);
  const changes = annotationChanges(service.metadata.annotations, existing?.metadata.annotations);
  const metadata = { annotations: { ...changes, [RESTORE_ANNOTATION]: restore }, ownerReferences: ownerOf(service) };
  const wanted = fronted.map((port, index) => ({
    ...port,
    targetPort: podPorts.get(port.name ?? '') ?? record.ports[index]?.proxyPort,
  }));
  const spec = {
    // A cloud load balancer that reaches the app through node ports needs them here too.
    type: service.spec.type === 'NodePort' || service.spec.type === 'LoadBalancer' ? 'NodePort' : 'ClusterIP',
    ports: ((keepsPorts && existing?.spec.ports) || wanted).map(essentialsOf),
    trafficDistribution: service.spec.trafficDistribution,
    sessionAffinity: service.spec.sessionAffinity,
    sessionAffinityConfig: service.spec.sessionAffinityConfig,
  };
  if (!existing) {
    const created = {
      metadata: { ...id, ...metadata, labels: { [LABELS.frontOf]: name } },
      spec: { ...spec, ...familiesOf(backend) },
    };
    await cluster.services.create(created);
    return;
  }
  const { type, ports = [], selector, trafficDistribution, sessionAffinity, sessionAffinityConfig } = existing.spec;
  const isCurrent =
    Object.keys(changes).length === 0 &&
    isSameJson(
      { type, ports: ports.map(essentialsOf), selector, trafficDistribution, sessionAffinity, sessionAffinityConfig },
      spec,
    ) &&
    isSameJson(existing.metadata.ownerReferences, metadata.ownerReferences) &&
    existing.metadata.annotations?.[RESTORE_ANNOTATION] === restore;
  const removals = { selector: null, trafficDistribution: spec.trafficDistribution ?? null };
  if (!isCurrent) await cluster.services.patch(id, { metadata, spec: { ...spec, ...removals } });
}

export function essentialsOf({ name, port, protocol, appProtocol, targetPort }: ServicePort): ServicePort {
  return { name, port, protocol, appProtocol, targetPort };
}
