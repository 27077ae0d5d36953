import { isSuspendedKind } from '../../settings/workload-names.js';
import { KINDS, type Kind, watchedKind } from '../api/kinds.js';
import type { KubeObject, Named } from '../api/objects.js';
import { mismatchWarnings } from '../check/ingress-warnings.js';
import type { Manifest } from '../check/manifest.js';
import { podWarnings } from '../check/pod-warnings.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import { frontOf, type Resolved, sliceName } from '../controller/traffic/index.js';
import { INGRESS_ROUTE } from '../integrations/policies.js';
import { managingToolOf } from '../integrations/reverts.js';
import type { Service } from '../interception/selector-mark.js';
import { planWiring } from '../interception/wiring-plan.js';
import { frontName, podsServiceName } from '../names.js';
import type { AppRecord } from '../record.js';
import type { Objects } from './objects.js';

export interface Change extends Named {
  readonly action: 'create' | 'change' | 'delete';
  readonly kind: string;
  readonly what: string;
}

export interface Path {
  readonly changes: readonly Change[];
  /** Those that come only if the app may sleep. */
  readonly safetyNet: readonly Change[];
  readonly warnings: readonly string[];
}

/** Kinds that Wakegate does not watch or rewire, and that can still be in an app's way. */
const NEIGHBOURS: readonly Kind[] = [
  watchedKind('NetworkPolicy', 'networking.k8s.io', 'v1'),
  watchedKind('PeerAuthentication', 'security.istio.io', 'v1', 'v1beta1'),
  watchedKind('HTTPProxy', 'projectcontour.io', 'v1'),
  watchedKind('Route', 'route.openshift.io', 'v1'),
  watchedKind('VirtualServer', 'k8s.nginx.org', 'v1'),
  INGRESS_ROUTE,
];

const manifestOf = (kind: string, object: KubeObject): Manifest => ({ ...object, kind, file: '', line: 0 });

/** What putting the proxies into this Service's path changes, and what does not go along. It adds to the record's obstacles. */
export async function planPath(
  service: Service,
  { settings, interception, record, fronted }: Resolved,
  cluster: Cluster,
  objects: Objects,
): Promise<Path> {
  if (!settings || !interception || fronted.length === 0) return { changes: [], safetyNet: [], warnings: [] };
  const { routes } = cluster;
  const { namespace, name } = record;
  const facts = { service, settings, routes: routes.naming(record), isPinned: interception.isPinned };
  const wiring = planWiring(
    { ...facts, controllerOfClass: routes.controllerOfClass, mayReach: routes.mayReach.bind(routes) },
    new Map(),
    0,
  );
  record.obstacles.push(...wiring.blockers);

  const changes: Change[] = [];
  const add = (action: Change['action'], kind: string, own: string, what: string): number =>
    changes.push({ action, kind, namespace, name: own, what });
  const slicesOf = (of: string, what: string): Change[] =>
    (service.spec.ipFamilies ?? ['IPv4']).map((family) => ({
      action: 'create',
      kind: 'EndpointSlice',
      namespace,
      name: sliceName(of, family),
      what,
    }));
  if (!frontOf(record, cluster)) {
    add('create', 'Service', frontName(name), 'its front Service');
    changes.push(...slicesOf(frontName(name), 'lists the proxies for the front Service'));
  }
  for (const { route } of wiring.toWire)
    changes.push({
      action: 'change',
      kind: route.kind,
      namespace: route.metadata.namespace,
      name: route.metadata.name,
      what: `names ${frontName(name)} instead of ${name}`,
    });
  if (interception.takesSelector && service.liveSelector) {
    add('change', 'Service', name, 'its selector moves into an annotation');
    add('create', 'Service', podsServiceName(name), 'selects the pods instead');
    add('delete', 'Endpoints', name, 'with the EndpointSlices that Kubernetes made for it');
  }
  if (interception.own === 'always') changes.push(...slicesOf(name, 'lists the proxies'));
  const safetyNet = interception.own === 'safety-net' ? slicesOf(name, 'the safety net, while the app is idle') : [];

  const found = await Promise.all(
    routes.concerning(record).map(async (route) => ({
      route,
      manifest: manifestOf(route.kind, (await objects.get(KINDS[route.kind], route.metadata)) ?? route),
    })),
  );
  const others = await Promise.all(
    NEIGHBOURS.map(async (kind) => (await objects.list(kind, namespace)).map((one) => manifestOf(kind.kind, one))),
  );
  const workload = record.workload && cluster.workload(namespace, record.workload);
  // Only its labels: the live object's replica count says nothing of its manifest.
  const pods = workload
    ? [{ ...manifestOf(workload.ref.kind, workload), spec: { template: { metadata: { labels: workload.podLabels } } } }]
    : [];
  const whole = { ...service, metadata: (await objects.get(KINDS.Service, record))?.metadata ?? service.metadata };
  const subject = { at: manifestOf('Service', whole), service: whole, settings, others: [...others.flat(), ...pods] };
  const warnings = [
    ...mismatchWarnings(subject, { found, interception, wiring, isKeptAwake: record.obstacles.length > 0 }),
    ...podWarnings(subject),
  ];
  return { changes, safetyNet, warnings: warnings.map(({ at, text }) => `${at.kind} ${at.metadata.name}: ${text}`) };
}

/** Whether the workload's manifest sets the field cannot be told from the cluster. */
export async function revertWarnings({ namespace, workload }: AppRecord, objects: Objects): Promise<string[]> {
  const live = workload && (await objects.get(KINDS[workload.kind], { namespace, name: workload.name }));
  if (!workload || !live || managingToolOf(live.metadata) !== 'gitops') return [];
  const field = isSuspendedKind(workload.kind) ? 'whether it is suspended' : '`replicas`';
  return [
    `${workload.kind} ${workload.name}: Argo CD or Flux undoes each sleep if the manifest sets ${field}; leave that out`,
  ];
}
