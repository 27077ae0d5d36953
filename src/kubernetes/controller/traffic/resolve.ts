import {
  ANNOTATION_PREFIX,
  type ClusterSettings,
  frontedPorts,
  ownAnnotations,
  readAccepted,
  readService,
  UNINHERITED,
  UNINHERITED_KEYS,
} from '../../../settings/cluster-settings.js';
import { workloadNamedBy } from '../../../settings/workload-names.js';
import { printable } from '../../../support/text.js';
import { keyOf, type Named } from '../../api/objects.js';
import { DOWNSCALED, STOPS_UNASKED } from '../../integrations/other-scalers.js';
import { chooseInterception, TRY_SELECTOR_TAKEOVER } from '../../interception/modes.js';
import { lastingSelector, type Service } from '../../interception/selector-mark.js';
import { LABELS } from '../../names.js';
import type { AppRecord } from '../../record.js';
import { restoreOf } from '../../restore-mark.js';
import { backendsNaming, describeRoute } from '../../routes/route.js';
import { recordedReadiness } from '../../workloads/probes.js';
import type { Cluster } from '../cluster/cluster.js';
import { type Workload, workloadKey } from '../cluster/workloads.js';
import { frontOf } from './front-service.js';
import { backendPortOf, type Resolved } from './resolved.js';
import { ignoredObjectOf, whyEnvoyKeyRefused } from './tenancy.js';

const MOST_VALIDATION_ERRORS = 5;

export function resolveApp(service: Service, previous: AppRecord | undefined, cluster: Cluster): Resolved {
  const { namespace, name } = service.metadata;
  const written = cluster.environments.writtenFor(service);
  const own = ownAnnotations(service.metadata.annotations);
  const placeOf = (key: string): string => (written.has(key) && !own.has(key) ? ' on its Namespace' : '');
  const reading = readService(written, service.spec);
  const annotations = reading.settings ? Object.fromEntries(written) : previous?.annotations;
  const settings = reading.settings ?? (annotations && readAccepted(annotations));
  const backendName = settings?.backendService ?? name;
  const named = cluster.services.get(`${namespace}/${backendName}`);
  const backend = named?.spec.selector ? named : undefined;
  const outcome = annotations ? 'The last good settings stay' : 'The Service is not routed through Wakegate yet';
  const record: AppRecord = {
    namespace,
    name,
    annotations,
    backend: backendName,
    selector: lastingSelector(backend?.spec.selector),
    addressType: backend?.spec.ipFamilies?.[0] ?? 'IPv4',
    ports: [],
    claims: [],
    probes: [],
    problems: (reading.validationErrors ?? [])
      .slice(0, MOST_VALIDATION_ERRORS)
      .map(({ key, cause }) => printable(`${ANNOTATION_PREFIX}${key}${placeOf(key)}: ${cause}. ${outcome}`)),
    obstacles: [],
    isWiring: false,
    affinity: cluster.stickinessAround(service),
  };
  for (const key of UNINHERITED_KEYS.filter((one) => cluster.namespaces.defaultsIn(namespace)?.has(one)))
    record.problems.push(`${ANNOTATION_PREFIX}${key} on its Namespace: ${UNINHERITED}`);
  if (!settings) return { settings, backend, interception: undefined, fronted: [], record };

  const found = backend
    ? findWorkload(record, settings, cluster)
    : `there is no Service ${backendName} with a selector, to be the backend`;
  if (typeof found === 'string') record.problems.push(found);
  // The last good workload stays, or a sleeper could be neither woken nor restored.
  const workload =
    typeof found === 'string' ? previous?.workload && cluster.workload(namespace, previous.workload) : found;
  if (workload) {
    const isSame = previous?.workload?.kind === workload.ref.kind && previous.workload.name === workload.ref.name;
    record.workload = workload.ref;
    record.originalReplicas =
      (isSame ? previous.originalReplicas : undefined) ??
      (workload.replicas || sleepingCount(workload, cluster) || survivingCount(service, cluster));
    record.recreateGraceMs = workload.recreateGraceMs;
    const scaler = cluster.scalerOf(namespace, workload.ref);
    record.scaler = scaler?.summary;
    if (scaler?.stopsUnasked) record.problems.push(`the HPA ${scaler.summary.name} ${STOPS_UNASKED}`);
    if (workload.isDownscaled) record.problems.push(DOWNSCALED);
    const isDataStore = cluster.environments.profileOf(workload).role === 'data-store';
    const isAskedFor = annotations?.['early-ready'] !== undefined;
    Object.assign(record, recordedReadiness(workload.readiness, { isDataStore, isAskedFor }));
  }
  for (const other of settings.wakeWith.slice(0, 100)) {
    const problem = whyNotWoken({ namespace, name: other }, cluster);
    if (problem) record.problems.push(`wake-with names ${other}, ${problem}`);
  }
  const fronted = frontedPorts(settings, service.spec);
  for (const port of backend ? fronted.filter((one) => !backendPortOf(one, backend)) : []) {
    record.problems.push(`the Service ${backendName} has no port with the name or number of port ${port.port}`);
  }
  const interception = chooseInterception(service, settings, cluster.relatedObjectsOf(service.metadata, workload));
  // Clients of a Service that always routes to the proxies do not go around them.
  const unseen = interception.own === 'always' && backend === service ? undefined : backend;
  record.obstacles = [...interception.blockers, ...uninterceptedPaths(service, unseen, workload, cluster)];
  const ignored = ignoredObjectOf(record, cluster);
  if (ignored) record.problems.push(ignored);
  const envoyRefusal = whyEnvoyKeyRefused(record, settings, cluster);
  if (envoyRefusal) record.obstacles.push(envoyRefusal);
  record.isEnvoyKeyRefused = envoyRefusal !== undefined || undefined;
  return { settings, backend, interception, fronted, record };
}

function whyNotWoken(app: Named, cluster: Cluster): string | undefined {
  const ref = workloadNamedBy(app.name);
  if (!ref) return cluster.managedService(app) ? undefined : 'which is no opted-in Service of this namespace';
  const workload = cluster.workload(app.namespace, ref);
  if (!cluster.workloads.informerOf(ref)) return `but the chart value controller.suspend is off`;
  return workload ? cluster.whyNoWorker(workload) : 'which is not in this namespace';
}

/** The workload, or why there is none. */
function findWorkload(
  { namespace, selector }: AppRecord,
  settings: ClusterSettings,
  cluster: Cluster,
): Workload | string {
  const named = settings.workload;
  const found = cluster.workloads.behind(namespace, selector, named);
  const [first, second] = found.sort((a, b) => (a.ref.kind + a.ref.name < b.ref.kind + b.ref.name ? -1 : 1));
  if (first && !second) return first;
  if (first && second) {
    const both = [first, second].map(({ ref }) => `${ref.kind}/${ref.name}`).join(' and ');
    return `both ${both} could be the workload; name one in ${ANNOTATION_PREFIX}workload`;
  }
  const kinds = named?.kind ?? 'Deployment, StatefulSet or Rollout';
  return `no ${kinds} in this namespace ${named ? `is named ${named.name}` : 'has pods that the Service selects'}`;
}

/** What the workload's other Services know of it. */
function sleepingCount({ metadata, ref }: Workload, cluster: Cluster): number {
  const others = cluster.recordsByWorkload(workloadKey(metadata.namespace, ref));
  return Math.max(0, ...others.map(({ app, sleep }) => sleep?.replicas ?? app?.originalReplicas ?? 0));
}

/** What the front Service remembers of a sleeper whose ConfigMap was lost. */
function survivingCount(service: Service, cluster: Cluster): number {
  const restore = restoreOf(undefined, frontOf(service.metadata, cluster));
  return Math.max(restore?.replicas ?? 0, restore?.atLeast ?? 0);
}

/** Ways to the pods that go around Wakegate, other than routes that name the app's own Service. */
function uninterceptedPaths(
  service: Service,
  backend: Service | undefined,
  workload: Workload | undefined,
  cluster: Cluster,
): string[] {
  const { routes, slices } = cluster;
  const paths: string[] = [];
  const others = (workload ? cluster.servicesSelecting(workload) : []).filter(
    ({ metadata }) => !cluster.managedService(metadata) && metadata.labels?.[LABELS.frontOf] !== service.metadata.name,
  );
  for (const { metadata, spec } of new Set([...(backend ? [backend] : []), ...others])) {
    if (spec.type === 'LoadBalancer' || spec.externalIPs?.length) {
      paths.push(
        `the Service ${metadata.name} takes traffic from outside straight to the pods; opt it in with ${TRY_SELECTOR_TAKEOVER}`,
      );
    }
    for (const route of metadata.uid === service.metadata.uid ? [] : routes.concerning(metadata)) {
      if (backendsNaming(route, metadata).length === 0) continue;
      paths.push(
        `${describeRoute(route)} reaches the pods through the Service ${metadata.name}, which is not opted in`,
      );
    }
  }
  if (!service.spec.selector && slices.foreign(keyOf(service.metadata)).length > 0) {
    paths.push('the Service still has Endpoints or EndpointSlices from when it had a selector; delete them');
  }
  return paths;
}
