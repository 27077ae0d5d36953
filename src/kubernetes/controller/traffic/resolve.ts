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
import {
  BUILT_IN_KINDS,
  describeUnknownKind,
  isSameWorkload,
  workloadNamedBy,
} from '../../../settings/workload-names.js';
import { printable } from '../../../support/text.js';
import { keyOf, type Named, type ServicePort } from '../../api/objects.js';
import { DOWNSCALED, STOPS_UNASKED } from '../../integrations/other-scalers.js';
import { isGitOps } from '../../integrations/reverts.js';
import { blockers, type PathBlocker, TRY_SELECTOR_TAKEOVER } from '../../interception/blockers.js';
import { chooseInterception, type Interception } from '../../interception/mode.js';
import { lastingSelector, type Service } from '../../interception/selector.js';
import { LABELS } from '../../names.js';
import type { AppRecord } from '../../record.js';
import { restoreIn } from '../../restore-mark.js';
import { backendsNaming, describeRoute, isWiredFor } from '../../routes/route.js';
import { recordedReadiness } from '../../workloads/probes.js';
import type { Cluster, Worker } from '../cluster/cluster.js';
import { type Workload, workloadKey } from '../cluster/workloads.js';
import { whyNoFallback } from './fallback.js';
import { backendPortOf } from './services.js';
import { ignoredObjectOf, whyEnvoyKeyRefused } from './tenancy.js';

/** An app that is opted in. Its record lacks what `desired.ts` adds. */
export type Resolved = Fronted | { readonly record: AppRecord; readonly interception?: undefined };

/** A Service whose annotations have once been free of mistakes, in terms of the objects around it. */
export interface Fronted {
  readonly record: AppRecord;
  readonly service: Service;
  readonly settings: ClusterSettings;
  /** The Service that selects the pods: the app's own, unless `backend-service` names another. */
  readonly backend: Service | undefined;
  readonly interception: Interception;
  readonly fronted: readonly ServicePort[];
  readonly blockers: readonly PathBlocker[];
}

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
    ...emptyRecord(service.metadata, backendName),
    annotations,
    selector: lastingSelector(backend?.spec.selector),
    addressType: backend?.spec.ipFamilies?.[0] ?? 'IPv4',
    problems: (reading.validationErrors ?? [])
      .slice(0, MOST_VALIDATION_ERRORS)
      .map(({ key, cause }) => printable(`${ANNOTATION_PREFIX}${key}${placeOf(key)}: ${cause}. ${outcome}`)),
    affinity: cluster.stickinessAround(service),
  };
  for (const key of UNINHERITED_KEYS.filter((one) => cluster.namespaces.defaultsIn(namespace)?.has(one)))
    record.problems.push(`${ANNOTATION_PREFIX}${key} on its Namespace: ${UNINHERITED}`);
  if (!settings) return { record };

  const found = backend
    ? findWorkload(record, settings, cluster)
    : `there is no Service ${backendName} with a selector, to be the backend`;
  if (typeof found === 'string') record.problems.push(found);
  // The last good workload stays, or a sleeping app could be neither woken nor restored.
  const workload =
    typeof found === 'string' ? previous?.workload && cluster.workload(namespace, previous.workload) : found;
  if (workload) {
    const isSame = isSameWorkload(previous?.workload, workload.ref);
    record.workload = workload.ref;
    record.originalReplicas =
      (isSame ? previous?.originalReplicas : undefined) ??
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
  const { fallback } = settings;
  const noFallback = fallback === undefined ? undefined : whyNoFallback(service, fallback, cluster);
  if (noFallback) record.problems.push(printable(`fallback names ${fallback}, ${noFallback}`));
  else record.fallback = fallback;
  const fronted = frontedPorts(settings, service.spec);
  for (const port of backend ? fronted.filter((one) => !backendPortOf(one, backend)) : []) {
    record.problems.push(`the Service ${backendName} has no port with the name or number of port ${port.port}`);
  }
  if (fronted.length === 0) return { record };
  const keepsRewiring = isRewiringKept(previous, cluster);
  const mayChoose = annotations?.['traffic-autowire'] === undefined && !keepsRewiring;
  const interception = chooseInterception(service, settings, cluster.relatedObjectsOf(service, workload), mayChoose);
  // Clients of a Service that always routes to the proxies do not go around them.
  const unseen = interception.own === 'always' && backend === service ? undefined : backend;
  const ignored = ignoredObjectOf(record, cluster);
  if (ignored) record.problems.push(ignored);
  const envoyRefusal = whyEnvoyKeyRefused(record, settings, cluster);
  return {
    record: {
      ...record,
      mode: interception.mode,
      keepsRewiring: keepsRewiring || undefined,
      isEnvoyKeyRefused: envoyRefusal !== undefined || undefined,
    },
    service,
    settings,
    backend,
    interception,
    fronted,
    blockers: [
      ...interception.blockers,
      ...blockers('OtherPath', ...uninterceptedPaths(service, unseen, workload, cluster)),
      ...blockers('MetricsRefused', envoyRefusal),
    ],
  };
}

/** A workload that has no Service gets a record with no ports. It is then scaled, shown and detached as any app is. */
export function resolveWorker(app: Named, { workload, primaries }: Worker, cluster: Cluster): Resolved {
  const { namespace, name } = app;
  const cooldownMs = Math.max(...primaries.map(({ cooldownPeriod }) => cooldownPeriod));
  const cost = cluster.namespaces.defaultsIn(namespace)?.get('replica-cost-per-hour');
  const annotations = {
    enabled: 'true',
    'safety-net': 'false',
    'cooldown-period': `${cooldownMs}ms`,
    ...(primaries.some(({ wakeOnDeploy }) => !wakeOnDeploy) && { 'wake-on-deploy': 'false' }),
    ...(cost && { 'replica-cost-per-hour': cost }),
  };
  const scaler = cluster.scalerOf(namespace, workload.ref)?.summary;
  const known = cluster.published(app)?.app;
  // A workload that was created with no replicas waits to be woken. One that was changed since may have been stopped on purpose.
  const mayBeStopped = !known && !scaler && !workload.suspension && workload.generation > 1;
  const originalReplicas =
    known?.originalReplicas ??
    (workload.replicas ||
      sleepingCount(workload, cluster) ||
      cluster.markedCount(namespace, workload.ref) ||
      (mayBeStopped ? 0 : undefined));
  const { ref, recreateGraceMs } = workload;
  return {
    record: { ...emptyRecord(app, name), annotations, workload: ref, originalReplicas, recreateGraceMs, scaler },
  };
}

/** An app that slept under an earlier release, with a route of a GitOps tool's rewired, stays so until the tool fights that. */
function isRewiringKept(previous: AppRecord | undefined, cluster: Cluster): boolean {
  if (!previous || previous.mode) return previous?.keepsRewiring === true && !previous.pauses;
  const isWired = cluster.routes.naming(previous).some((route) => isGitOps(route) && isWiredFor(route, previous));
  return isWired && previous.obstacles.length === 0;
}

function emptyRecord({ namespace, name }: Named, backend: string): AppRecord {
  const none = { ports: [], claims: [], probes: [], problems: [], obstacles: [] };
  return { namespace, name, backend, selector: {}, addressType: 'IPv4', ...none, isWiring: false };
}

function whyNotWoken(app: Named, cluster: Cluster): string | undefined {
  const ref = workloadNamedBy(app.name);
  if (!ref) return cluster.managedService(app) ? undefined : 'which is no opted-in Service of this namespace';
  const workload = cluster.workload(app.namespace, ref);
  const unknown = whyUnknown(ref.kind, cluster);
  if (unknown) return `but ${unknown}`;
  return workload ? cluster.whyNoWorker(workload) : 'which is not in this namespace';
}

function whyUnknown(kind: string, { workloads }: Cluster): string | undefined {
  if (workloads.informerOf({ kind })) return undefined;
  if (BUILT_IN_KINDS.includes(kind)) return 'the chart value controller.suspend is off';
  const known = workloads.adapters.map(({ resource }) => resource.kind);
  return `${describeUnknownKind(kind, known)}; add it to the chart value workloadKinds`;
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
  const unknown = named?.kind && whyUnknown(named.kind, cluster);
  if (unknown) return unknown;
  if (named?.kind && cluster.workload(namespace, { ...named, kind: named.kind }))
    return `a ${named.kind} has no pods that a Service could lead to; name it in wake-with`;
  const kinds = named?.kind ?? 'Deployment, StatefulSet or Rollout';
  return `no ${kinds} in this namespace ${named ? `is named ${named.name}` : 'has pods that the Service selects'}`;
}

/** What the workload's other Services know of it. */
function sleepingCount({ metadata, ref }: Workload, cluster: Cluster): number {
  const others = cluster.recordsByWorkload(workloadKey(metadata.namespace, ref));
  return Math.max(0, ...others.map(({ app, sleep }) => sleep?.replicas ?? app?.originalReplicas ?? 0));
}

/** What the front Service remembers of a sleeping app whose ConfigMap was lost. */
function survivingCount(service: Service, cluster: Cluster): number {
  const restore = restoreIn(cluster.frontOf(service.metadata));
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
  const isOurs = ({ metadata: { labels }, isTakenOver }: Service): boolean =>
    labels?.[LABELS.frontOf] !== undefined && (isTakenOver || labels[LABELS.frontOf] === service.metadata.name);
  const others = (workload ? cluster.servicesSelecting(workload) : []).filter(
    (one) => !cluster.managedService(one.metadata) && !isOurs(one),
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
  if (!service.spec.selector && slices.ofOthers(keyOf(service.metadata)).length > 0) {
    paths.push('the Service still has Endpoints or EndpointSlices from when it had a selector; delete them');
  }
  return paths;
}
