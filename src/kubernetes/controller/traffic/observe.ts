import { ANNOTATION_PREFIX } from '../../../settings/cluster-settings.js';
import { keyOf, type Named } from '../../api/objects.js';
import { selectorKeyOf } from '../../integrations/argo-cd.js';
import { controllerOf, type IngressController } from '../../integrations/ingress-controllers.js';
import { type Service, selectsPods } from '../../interception/selector.js';
import type { WiringFacts } from '../../interception/wiring-plan.js';
import { frontName, LABELS, podsServiceName } from '../../names.js';
import type { Pod, Slices } from '../../pods.js';
import type { AppRecord, ProxyPort, Published } from '../../record.js';
import { type Restore, restoreOf } from '../../restore-mark.js';
import { backendsNaming, isWiredFor, ourBackends, type Route } from '../../routes/route.js';
import { isReplica } from '../../workloads/replicas.js';
import { markedKeysOf } from '../cluster/app-keys.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Workload } from '../cluster/workloads.js';
import type { ServingProxy } from '../load/index.js';
import { type Count, countsToRestore, hasOtherWorkload, restoreMarkOf, suspendableOf } from './counts.js';
import type { Resolved } from './resolve.js';

/** What the controller knows of the proxies and of the load. */
export interface Proxies {
  /** Whether the app's traffic is to go around the proxies. */
  goesDirect(app: AppRecord): boolean;
  /** Undefined until the app has been judged. */
  wantsSafetyNet(app: AppRecord): boolean | undefined;
  proxiesServing(app: AppRecord, ports: readonly ProxyPort[]): readonly ServingProxy[];
}

/** For a command, which cannot ask the proxies. It leaves their endpoints as they are until the pods are ready. */
export const NO_PROXIES: Proxies = {
  goesDirect: () => false,
  wantsSafetyNet: () => undefined,
  proxiesServing: () => [],
};

/** All that the decisions on one app's traffic path know of the cluster. */
export interface Observed extends Pick<WiringFacts, 'routes' | 'controllerOfClass' | 'mayReach'> {
  readonly app: Named;
  /** Missing for an app that is being detached. */
  readonly resolved: Resolved | undefined;
  readonly published: Published | undefined;
  readonly ownNamespace: string;
  readonly service: Service | undefined;
  readonly backend: Service | undefined;
  readonly front: Service | undefined;
  readonly podsService: Service | undefined;
  /** The names of those two that somebody else's Service has. */
  readonly takenNames: readonly string[];
  readonly slices: Pick<Slices, 'of' | 'ours' | 'ofKubernetes' | 'ofOthers' | 'whereItRoutes'>;
  readonly workload: Workload | undefined;
  /** The replicas that the backend lists. */
  readonly pods: readonly Pod[];
  readonly proxies: Proxies;
  /** The name of a NetworkPolicy that shuts the proxies out of them. */
  policyAgainstProxies(): string | undefined;
  /** Those that name the front Service, whoever has pointed them there. */
  readonly frontRoutes: readonly Route[];
  readonly isFrontNamedByOwner: boolean;
  readonly ingressControllers: readonly (IngressController | undefined)[];
  /** A kind of policy that could not be read yet. */
  readonly unreadPolicies: string | undefined;
  /** What the front Service is to remember. */
  readonly restoreMark: Restore | undefined;
  /** The workloads that Wakegate no longer looks after for this app. */
  readonly counts: readonly Count[];
  /** Whether the record is about to name another workload. */
  readonly hasOtherWorkload: boolean;
  readonly areDeletionsUnderWay: boolean;
  readonly yieldsReplicas: boolean;
  /** Whether Argo CD manages the Service, and is known to ignore the key in its selector. */
  readonly isKeyIgnored: boolean;
}

export function observe(app: Named, resolved: Resolved | undefined, cluster: Cluster, proxies: Proxies): Observed {
  const { namespace, name } = app;
  const { routes, services, slices } = cluster;
  const [published, front, podsService] = [cluster.published(app), cluster.frontOf(app), cluster.podsServiceOf(app)];
  const record = resolved?.record ?? published?.app;
  const { backend: backendName = name, workload: ref } = record ?? restoreOf(published, front) ?? {};
  const found = services.get(keyOf(app));
  const service = found && withLostSelector(found, cluster);
  const backend = resolved?.interception
    ? resolved.backend
    : backendName === name
      ? service
      : services.get(`${namespace}/${backendName}`);
  const frontId = { namespace, name: frontName(name) };
  const workload = suspendableOf(app, cluster) ?? (ref && cluster.workload(namespace, ref));
  const isTaken = (own: string, ours: Service | undefined): boolean => !ours && !!services.get(`${namespace}/${own}`);
  return {
    app: { namespace, name },
    resolved,
    published,
    ownNamespace: cluster.scope.namespace,
    service: resolved?.interception ? resolved.service : service,
    backend,
    front,
    podsService,
    takenNames: [
      ...(isTaken(frontId.name, front) ? [frontId.name] : []),
      ...(resolved?.interception?.takesSelector && isTaken(podsServiceName(name), podsService)
        ? [podsServiceName(name)]
        : []),
    ],
    slices,
    workload,
    policyAgainstProxies: () => workload && cluster.networkPolicies.againstProxies(workload)?.metadata.name,
    pods: backend
      ? slices.pods(keyOf(backend.metadata)).filter((pod) => isReplica(pod, record ?? { workload: ref }))
      : [],
    proxies,
    routes: routes.naming(app),
    controllerOfClass: routes.controllerOfClass,
    mayReach: (route, target) => routes.mayReach(route, target),
    frontRoutes: routes.concerning(frontId),
    isFrontNamedByOwner:
      routes.naming(frontId).some((route) => backendsNaming(route, frontId).length > ourBackends(route, app).length) ||
      cluster.hasUneditedRoute(frontId),
    ingressControllers: cluster.routesTo(app).map(({ ingress }) => controllerOf(ingress, routes.controllerOfClass)),
    unreadPolicies: cluster.unreadPoliciesFor(app),
    restoreMark: resolved?.interception && restoreMarkOf(resolved, cluster),
    counts: countsToRestore(app, resolved?.record, cluster),
    hasOtherWorkload: resolved !== undefined && hasOtherWorkload(published?.app, resolved.record, cluster),
    areDeletionsUnderWay: !resolved && !cluster.isUninstalled && cluster.deletions.areUnderWayIn(namespace),
    yieldsReplicas: cluster.scope.yieldsReplicas !== false,
    isKeyIgnored: service?.managingTool === 'argo-cd' && cluster.argoCd.ignores(selectorKeyOf(name)) === true,
  };
}

/** A Service that an earlier release took over may have lost the annotation with its selector. Our own Service has a copy. */
export function withLostSelector(service: Service, cluster: Cluster): Service {
  const podsService = cluster.podsServiceOf(service.metadata);
  if (service.spec.selector || !podsService || cluster.published(service.metadata)?.app?.mode) return service;
  if (service.metadata.annotations?.[`${ANNOTATION_PREFIX}backend-service`] !== undefined) return service;
  const spec = { ...service.spec, selector: podsService.spec.selector };
  return { ...service, spec, isTakenOver: true, needsMigration: true };
}

/** Whether anything of Wakegate's is left to undo for this app. A namespace that is being deleted takes its objects along. */
export function hasTraces(app: Named, cluster: Cluster): boolean {
  if (cluster.published(app)) return true;
  if (cluster.namespaces.isEnding(app.namespace)) return false;
  const [service, front, suspendable] = [
    cluster.services.get(keyOf(app)),
    cluster.frontOf(app),
    suspendableOf(app, cluster),
  ];
  const hasOurSlices = ({ metadata }: Service): boolean =>
    cluster.slices.ours(keyOf(metadata)).some((slice) => slice.metadata.ownerReferences?.[0]?.name === app.name);
  return Boolean(
    (suspendable && markedKeysOf(suspendable).length > 0) ||
      (front && (!selectsPods(front) || hasOurSlices(front))) ||
      (service &&
        !service.metadata.labels?.[LABELS.frontOf] &&
        (service.isTakenOver || service.needsMigration || hasOurSlices(service))) ||
      cluster.podsServiceOf(app) ||
      cluster.routes.naming(app).some((route) => isWiredFor(route, app)),
  );
}
