import { type ClusterSettings, canBeFronted } from '../../../settings/cluster-settings.js';
import { defaultsFor, type NamespaceDefault } from '../../../settings/namespace-defaults.js';
import type { AffinityKind } from '../../../settings/network-values.js';
import { isSameWorkload, type WorkloadName, workloadNamedBy } from '../../../settings/workload-names.js';
import { createLog } from '../../../support/log.js';
import { ApiClient } from '../../api/client.js';
import { type AnyInformer, Informer, type Namespaces, sync } from '../../api/informer.js';
import { KINDS, type Kind } from '../../api/kinds.js';
import {
  type ConfigMap,
  hasLabels,
  type KubeObject,
  keyOf,
  type Named,
  type RawService,
  slim,
} from '../../api/objects.js';
import type { Connection } from '../../api/reflector.js';
import type { Lookup } from '../../api/store.js';
import { type OtherScaler, type RawScaler, readScaler } from '../../integrations/other-scalers.js';
import { INGRESS_ROUTE, POLICY_KINDS, type Policy, readIngressRoute, readPolicy } from '../../integrations/policies.js';
import { stickinessOf } from '../../integrations/stickiness.js';
import type { RelatedObjects } from '../../interception/mode.js';
import { asWritten, lastingSelector, type Service } from '../../interception/selector.js';
import type { KindScope, WorkloadRef } from '../../kinds/adapters.js';
import { frontName, LABELS, podsServiceName, RELEASED_NAME, recordName } from '../../names.js';
import { Slices } from '../../pods.js';
import { type Published, type Records, recordInformer } from '../../record.js';
import { restoreIn } from '../../restore-mark.js';
import type { Route } from '../../routes/route.js';
import { Routes } from '../../routes/routes.js';
import { type DisruptionBudget, readDisruptionBudget } from '../../standby/disruption-budget.js';
import type { StandbyPod } from '../../standby/standby-pod.js';
import { StandbyPods } from '../../standby/standby-pods.js';
import { stopOrderOf } from '../../workloads/profile.js';
import { ArgoCdRules } from './argo-cd-rules.js';
import { Deletions } from './deletions.js';
import { Environments } from './environments.js';
import { AMBIENT, NamespaceInformer } from './namespaces.js';
import { NetworkPolicies } from './network-policies.js';
import { Nodes } from './nodes.js';
import { PortUsage } from './port-usage.js';
import { WorkloadStore } from './workload-store.js';
import { isSelected, isSuspendedByOwner, labelKeys, oneLabelKey, type Workload, workloadKey } from './workloads.js';

export interface Scope extends KindScope {
  /** Where Wakegate itself is installed. */
  readonly namespace: string;
  readonly watchNamespaces?: Namespaces;
  /** Those whose routes and policies may name any namespace's Services. */
  readonly routeNamespaces?: readonly string[];
  readonly namespaceDefaults?: readonly NamespaceDefault[];
  /** Where `argocd-cm` is read. */
  readonly argoCdNamespace?: string;
  /** False where we may not write to workloads other than through `/scale`. */
  readonly yieldsReplicas?: boolean;
  /** Whether we may annotate pods, to say which should go first. */
  readonly setsDeletionCost?: boolean;
  /** Whether we may annotate a starting pod, so that the kubelet probes it. */
  readonly promptsProbes?: boolean;
  /** Whether we may watch, label and resize pods. */
  readonly resizesPods?: boolean;
}

/** A workload with no Service, and the settings of the apps that it wakes with. */
export interface Worker {
  readonly workload: Workload;
  readonly primaries: readonly ClusterSettings[];
}

export function workloadKeysOf(published: Published | undefined): string[] {
  const { app } = published ?? {};
  return app?.workload ? [workloadKey(app.namespace, app.workload)] : [];
}

export function standbyKeysOf(pod: StandbyPod | undefined): string[] {
  return pod?.mark && !pod.isTerminating ? [workloadKey(pod.metadata.namespace, pod.mark.workload)] : [];
}

function withFront({ namespace, name }: Named): Named[] {
  return [name, frontName(name)].map((one) => ({ namespace, name: one }));
}

/** Everything that the controller reads, kept current by watches. */
export class Cluster {
  /** The mark of `wakegate detach` also goes with an uninstall, a moment before the controllers do. */
  mayBeUninstalled = false;
  readonly api: ApiClient;
  readonly services: Informer<RawService, Service>;
  readonly namespaces: NamespaceInformer;
  /** Only a controller starts it. */
  readonly nodes: Nodes;
  readonly environments: Environments;
  readonly networkPolicies: NetworkPolicies;
  readonly argoCd: ArgoCdRules;
  readonly deletions: Deletions;
  readonly ports: PortUsage;
  readonly slices: Slices;
  readonly records: Records;
  readonly routes: Routes;
  readonly policies: readonly Informer<KubeObject, Policy>[];
  readonly ingressRoutes: Informer<KubeObject, Policy>;
  readonly ingressRoutesTo: Lookup<Policy>;
  readonly workloads: WorkloadStore;
  /** These stay empty unless the scope allows resizing. */
  readonly budgetsIn: Lookup<DisruptionBudget>;
  readonly standbyPods: StandbyPods;
  readonly standbyPodsOf: Lookup<StandbyPod>;
  /** KEDA first: it makes an HPA of its own. */
  readonly scalers: readonly Informer<RawScaler, OtherScaler>[];
  /** Holds the one ConfigMap that `wakegate detach` leaves, if it has run. */
  readonly uninstallMarks: Informer<ConfigMap>;
  readonly recordsByWorkload: Lookup<Published>;
  readonly recordsWithEnvoyKey: Lookup<Published>;
  private readonly budgets: Informer<KubeObject, DisruptionBudget>;
  private readonly recordsWaking: Lookup<Published>;
  private readonly frontsRestoring: Lookup<Service>;
  private readonly policiesByService: readonly Lookup<Policy>[];
  private readonly uneditedRoutesTo: readonly Lookup<Policy>[];
  private readonly stickyRoutesTo: Lookup<Policy>;
  private readonly servicesByLabel: Lookup<Service>;
  private readonly scalersByWorkload: readonly Lookup<OtherScaler>[];

  constructor(
    connection: Connection,
    readonly scope: Scope,
  ) {
    const { namespace, watchNamespaces: watched } = scope;
    this.api = connection.api;
    this.services = new Informer(connection, { kind: KINDS.Service, trim: asWritten }, watched);
    this.slices = new Slices(connection, watched, namespace);
    this.records = recordInformer(connection, namespace);
    this.routes = new Routes(connection, watched, [namespace, ...(scope.routeNamespaces ?? [])]);
    this.policies = POLICY_KINDS.map(
      (kind) => new Informer(connection, { kind, trim: (raw) => readPolicy(kind.kind, raw) }, watched),
    );
    this.policiesByService = this.policies.map((informer) => informer.index(({ services }) => services));
    this.ingressRoutes = new Informer(connection, { kind: INGRESS_ROUTE, trim: readIngressRoute }, watched);
    this.stickyRoutesTo = this.ingressRoutes.index(({ services }) => services);
    this.workloads = new WorkloadStore(connection, watched, scope);
    this.scalers = [KINDS.ScaledObject, KINDS.HorizontalPodAutoscaler].map(
      (kind) => new Informer(connection, { kind, trim: (raw: RawScaler) => readScaler(kind.kind, raw) }, watched),
    );
    const fieldSelector = `metadata.name=${RELEASED_NAME}`;
    this.uninstallMarks = new Informer<ConfigMap>(connection, { kind: KINDS.ConfigMap, fieldSelector, trim: slim }, [
      namespace,
    ]);
    this.servicesByLabel = this.services.index(({ metadata, spec }) =>
      oneLabelKey(metadata, lastingSelector(spec.selector)),
    );
    this.nodes = new Nodes(connection, watched);
    this.budgets = new Informer(connection, { kind: KINDS.PodDisruptionBudget, trim: readDisruptionBudget }, watched);
    this.budgetsIn = this.budgets.index(({ metadata }) => [metadata.namespace]);
    this.standbyPods = new StandbyPods(connection, watched);
    this.standbyPodsOf = this.standbyPods.index(standbyKeysOf);
    this.scalersByWorkload = this.scalers.map((informer) =>
      informer.index(({ metadata, target }) => [workloadKey(metadata.namespace, target)]),
    );
    this.recordsByWorkload = this.records.index(workloadKeysOf);
    this.recordsWithEnvoyKey = this.records.index(({ settings }) =>
      settings?.externalProxyMetricKey ? [settings.externalProxyMetricKey] : [],
    );
    this.ports = new PortUsage(this.records, this.services);
    this.recordsWaking = this.records.index(
      ({ app, settings }) => settings?.wakeWith.map((name) => `${app?.namespace}/${name}`) ?? [],
    );
    this.ingressRoutesTo = this.ingressRoutes.index(({ routesTo }) => routesTo);
    this.uneditedRoutesTo = [
      this.ingressRoutesTo,
      ...this.policies.map((informer) => informer.index(({ routesTo }) => routesTo)),
    ];
    this.frontsRestoring = this.services.index((service) => {
      const restore = restoreIn(service);
      const refs = [restore, ...(restore?.companions ?? [])].flatMap((one) => one?.workload ?? []);
      return refs.map((ref) => workloadKey(service.metadata.namespace, ref));
    });
    this.namespaces = new NamespaceInformer(connection, watched, (one) =>
      defaultsFor(scope.namespaceDefaults ?? [], one, namespace),
    );
    this.networkPolicies = new NetworkPolicies(connection, watched, namespace, this.namespaces);
    const { argoCdNamespace = '' } = scope;
    this.argoCd = new ArgoCdRules(connection, this.isWatched(argoCdNamespace) ? argoCdNamespace : undefined);
    this.environments = new Environments(this);
    this.deletions = new Deletions(this);
  }

  get isUninstalled(): boolean {
    return this.mayBeUninstalled || this.uninstallMarks.get(`${this.scope.namespace}/${RELEASED_NAME}`) !== undefined;
  }

  sync(limitMs?: number): Promise<void> {
    return sync([...this.informers(), ...(this.scope.resizesPods ? [this.standbyPods] : [])], limitMs);
  }

  /** Caches that hold these objects, and are never started. They have no record and no pod in standby. */
  static async of(source: { all(kind: Kind): Promise<readonly KubeObject[]> }, scope: Scope): Promise<Cluster> {
    const log = createLog({ logFormat: 'text', logLevel: 'error' });
    const cluster = new Cluster({ api: ApiClient.NONE, log, signal: AbortSignal.abort() }, scope);
    const fill = async (one: AnyInformer): Promise<void> =>
      one.fill(one.kind === KINDS.ConfigMap ? [] : await source.all(one.kind));
    await Promise.all(cluster.informers().map(fill));
    return cluster;
  }

  informerOf(kind: string): AnyInformer | undefined {
    return this.informers().find((informer) => informer.kind.kind === kind);
  }

  /** The app's front Service, unless a Service of someone else's has its name. */
  frontOf({ namespace, name }: Named): Service | undefined {
    const front = this.services.get(`${namespace}/${frontName(name)}`);
    return front?.metadata.labels?.[LABELS.frontOf] === name ? front : undefined;
  }

  /** The Service of ours that selects the pods while the app's own is taken over. */
  podsServiceOf({ namespace, name }: Named): Service | undefined {
    const found = this.services.get(`${namespace}/${podsServiceName(name)}`);
    return found?.metadata.labels?.[LABELS.podsOf] === name ? found : undefined;
  }

  /** A kind that could not be read in this namespace yet. Until it is, nothing there is put to sleep or detached. */
  unreadIn(namespace: string): string | undefined {
    return this.aroundApps().find((informer) => !informer.hasRead(namespace))?.kind.plural;
  }

  /** Until these are read too, nothing there is rewired. */
  unreadPoliciesFor({ namespace }: Named): string | undefined {
    return [...this.policies, ...this.workloads.informers].find((informer) => !informer.hasRead(namespace))?.kind
      .plural;
  }

  /** The routes that may name the app's Service or its front Service, and do. */
  routesTo(app: Named): Route[] {
    return [...new Set(withFront(app).flatMap((one) => this.routes.concerning(one)))];
  }

  /** Whoever has written them. */
  policiesNaming(service: Named): Policy[] {
    return this.policiesByService.flatMap((lookup) => lookup(keyOf(service)));
  }

  /** Whether a route of Traefik's or F5's own kinds names the Service. */
  hasUneditedRoute(service: Named): boolean {
    return this.uneditedRoutesTo.some((lookup) => lookup(keyOf(service)).length > 0);
  }

  /** The stickiness that the Service asks for, or something that leads to it. */
  stickinessAround(service: Service): AffinityKind | undefined {
    const askers = [
      ...this.routesTo(service.metadata),
      ...this.allowed(service.metadata, (one) => [...this.stickyRoutesTo(keyOf(one)), ...this.policiesNaming(one)]),
    ];
    return stickinessOf(service) ?? askers.flatMap(({ stickiness }) => stickiness ?? []).sort()[0];
  }

  relatedObjectsOf({ metadata: app, spec }: Service, workload: Workload | undefined): RelatedObjects {
    return {
      whyShutOut: () => {
        if (!this.networkPolicies.hasRead(app.namespace)) return 'it cannot read networkpolicies';
        const [policy] = workload ? this.networkPolicies.againstClients(workload, spec.ports) : [];
        // The app's team may have no right to know another namespace's objects.
        const which =
          policy?.metadata.namespace === app.namespace
            ? `the NetworkPolicy ${policy.metadata.name}`
            : `a NetworkPolicy in ${policy?.metadata.namespace === this.scope.namespace ? "Wakegate's own" : 'another'} namespace`;
        return policy && `${which} keeps some of the app's clients from the proxies`;
      },
      routes: this.routes.concerning(app),
      policies: this.allowed(app, (one) => this.policiesNaming(one)),
      rollouts: this.workloads.managing(app).map(({ ref, managedServices }) => ({
        name: ref.name,
        routesTraffic: managedServices?.routesTraffic ?? false,
      })),
      controllerOfClass: this.routes.controllerOfClass,
      ambient: hasLabels(workload?.podLabels, AMBIENT) ? 'own' : this.namespaces.ambientAround(app.namespace),
      isOthersPort: (port) =>
        this.ports.recordsOn(String(port)).some((one) => one.app && keyOf(one.app) !== keyOf(app)),
    };
  }

  /** The app's Service, while Wakegate is to look after it. */
  managedService(app: Named): Service | undefined {
    const service = this.namespaces.isEnding(app.namespace) ? undefined : this.services.get(keyOf(app));
    if (!service || service.metadata.deletionTimestamp || !this.environments.takes(service) || this.isUninstalled)
      return undefined;
    // One that can no longer be fronted at all is detached first, and then reported.
    return canBeFronted(service.spec) || !this.published(app)?.app?.ports.length ? service : undefined;
  }

  /** While some app that Wakegate looks after names this workload in `wake-with`, and it may sleep. */
  dependency(app: Named): Worker | undefined {
    const ref = workloadNamedBy(app.name);
    const workload = ref && this.workload(app.namespace, ref);
    if (!workload || this.whyNoWorker(workload)) return undefined;
    const primaries = this.recordsWaking(keyOf(app)).flatMap(
      (one) => (one.app && this.managedService(one.app) && one.settings) || [],
    );
    return primaries.length > 0 ? { workload, primaries } : undefined;
  }

  /** The workloads that wake together with this one, and must be gone before it is stopped. */
  clientsOf(workload: Workload): Workload[] {
    const orderOf = (one: Workload): number => stopOrderOf(this.environments.profileOf(one));
    const order = orderOf(workload);
    return order > 0 ? this.groupOf(workload).filter((other) => orderOf(other) < order) : [];
  }

  /** The apps that name one of this workload's in `wake-with`. */
  primariesOf({ metadata, ref }: Workload): Published[] {
    const apps = this.recordsByWorkload(workloadKey(metadata.namespace, ref));
    return apps.flatMap(({ app }) => (app ? this.recordsWaking(keyOf(app)) : []));
  }

  /** The keys of the apps that wake one of these, directly or through others. */
  appsWaking(appKeys: readonly string[]): string[] {
    const found = new Set(appKeys);
    for (const key of found) for (const { app } of this.recordsWaking(key)) if (app) found.add(keyOf(app));
    return [...found].slice(appKeys.length);
  }

  /** Whether the app names others in `wake-with`, or is named there. */
  isInGroup(app: Named): boolean {
    return this.recordsWaking(keyOf(app)).length > 0 || Boolean(this.published(app)?.settings?.wakeWith.length);
  }

  /** The workloads that wake together with this one, and this one. Empty if no app names it. */
  groupOf(workload: Workload): Workload[] {
    const { namespace } = workload.metadata;
    const names = new Set(
      this.primariesOf(workload).flatMap(({ app, settings }) => [app?.name ?? '', ...(settings?.wakeWith ?? [])]),
    );
    return [...names].flatMap((name) => {
      const ref = this.published({ namespace, name })?.app?.workload;
      return (ref && this.workload(namespace, ref)) ?? [];
    });
  }

  whyNoWorker(workload: Workload): string | undefined {
    if (isSuspendedByOwner(workload)) return 'which its owner has suspended, so it stays so';
    if (workload.isOptedOut) return 'which has opted out';
    const service = this.servicesSelecting(workload).find(({ spec }) => spec.clusterIP !== 'None');
    return service && `whose clients use the Service ${service.metadata.name}; opt that in, and name it instead`;
  }

  isManaged(app: Named): boolean {
    return (this.managedService(app) ?? this.dependency(app)) !== undefined;
  }

  /** Whether Wakegate has looked after it, so that a count of zero may be its doing. */
  isKnown(workload: Workload): boolean {
    const key = workloadKey(workload.metadata.namespace, workload.ref);
    return this.recordsByWorkload(key).length + this.frontsRestoring(key).length > 0;
  }

  /** What the front Services remember of a dependency whose record was lost. */
  markedCount(namespace: string, workload: WorkloadRef): number | undefined {
    const marks = this.frontsRestoring(workloadKey(namespace, workload)).flatMap(
      (front) => restoreIn(front)?.companions ?? [],
    );
    return marks.find((one) => isSameWorkload(one.workload, workload))?.replicas;
  }

  isRouted(service: Named): boolean {
    return this.routesTo(service).length + this.allowed(service, (one) => this.ingressRoutesTo(keyOf(one))).length > 0;
  }

  isWatched(namespace: string): boolean {
    return this.scope.watchNamespaces?.includes(namespace) ?? true;
  }

  /** Every Service that selects the workload's pods. */
  servicesSelecting(workload: Workload): Service[] {
    const candidates = labelKeys(workload.metadata.namespace, workload.podLabels).flatMap(this.servicesByLabel);
    return candidates
      .filter(({ spec }) => isSelected(workload, lastingSelector(spec.selector)))
      .sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1));
  }

  published(app: Named): Published | undefined {
    return this.records.get(`${this.scope.namespace}/${recordName(app)}`);
  }

  workload(namespace: string, ref: WorkloadName): Workload | undefined {
    return this.workloads.get(namespace, ref);
  }

  scalerOf(namespace: string, workload: WorkloadRef): OtherScaler | undefined {
    return this.scalersOf(namespace, workload)[0];
  }

  scalersOf(namespace: string, workload: WorkloadRef): OtherScaler[] {
    return this.scalersByWorkload.flatMap((lookup) => lookup(workloadKey(namespace, workload)));
  }

  /** Of what names the app's Service or its front Service, that which has a say over it. */
  private allowed(app: Named, naming: (service: Named) => Policy[]): Policy[] {
    return [...new Set(withFront(app).flatMap((one) => naming(one).filter((it) => this.routes.mayReach(it, one))))];
  }

  private informers(): AnyInformer[] {
    const { records, uninstallMarks, policies, ingressRoutes, routes } = this;
    return [
      records,
      uninstallMarks,
      ...this.aroundApps(),
      ...policies,
      ingressRoutes,
      routes.classes,
      this.networkPolicies,
      ...(this.scope.resizesPods ? [this.budgets] : []),
    ];
  }

  private aroundApps(): AnyInformer[] {
    const { namespaces, services, slices, routes, workloads, scalers } = this;
    return [namespaces, services, slices, routes.grants, ...routes.informers, ...workloads.informers, ...scalers];
  }
}
