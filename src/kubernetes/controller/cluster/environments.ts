import {
  annotatedChoice,
  type ClusterSettings,
  choiceIn,
  consentIn,
  discardChoiceIn,
  ownAnnotations,
  passedOn,
  readAccepted,
  readService,
  withoutReplicaCounts,
} from '../../../settings/cluster-settings.js';
import { workerName } from '../../../settings/workload-names.js';
import type { Exclusion } from '../../../status/index.js';
import { isSameJson } from '../../../support/json.js';
import { type KubeObject, keyOf, type Labels, type Named } from '../../api/objects.js';
import type { Lookup, Store } from '../../api/store.js';
import type { OtherScaler } from '../../integrations/other-scalers.js';
import type { Policy } from '../../integrations/policies.js';
import {
  type Environment,
  planEnvironment,
  type ResidentService,
  type ResidentWorkload,
} from '../../interception/environment.js';
import { lastingSelector, type Service } from '../../interception/selector.js';
import type { WorkloadRef } from '../../kinds/adapters.js';
import { LABELS } from '../../names.js';
import type { Published } from '../../record.js';
import type { Routes } from '../../routes/routes.js';
import { specBlockers } from '../../workloads/blockers.js';
import { type Profile, profileOf, roleOf, type ServiceFacts } from '../../workloads/profile.js';
import type { NamespaceInformer } from './namespaces.js';
import type { WorkloadStore } from './workload-store.js';
import { isSuspendedByOwner, type Workload, workloadKey } from './workloads.js';

/** The part of the cluster that plans are made from. */
interface Cluster {
  readonly scope: { readonly namespace: string };
  readonly namespaces: NamespaceInformer;
  readonly services: Store<Service>;
  readonly workloads: WorkloadStore;
  readonly scalers: readonly Store<OtherScaler>[];
  readonly routes: Routes;
  readonly ingressRoutes: Store<Policy>;
  readonly recordsByWorkload: Lookup<Published>;
  servicesSelecting(workload: Workload): Service[];
  isRouted(service: Named): boolean;
  isKnown(workload: Workload): boolean;
  unreadIn(namespace: string): string | undefined;
  published(app: Named): Published | undefined;
  scalerOf(namespace: string, ref: WorkloadRef): OtherScaler | undefined;
}

interface Read {
  readonly defaults: unknown;
  readonly settings: ClusterSettings;
  readonly hasValidationError: boolean;
  readonly hasWakeWith: boolean;
}

/** What each Namespace's annotations mean for the Services and workloads in it. */
export class Environments {
  private readonly plans = new Map<string, Environment>();
  /** By namespace, what became of each app in the plan that was last asked about. */
  private readonly outcomes = new Map<string, Map<string, string>>();
  private readonly read = new WeakMap<Service, Read>();
  private readonly servicesIn: Lookup<Service>;
  private readonly listeners: ((namespace: string) => void)[] = [];

  constructor(private readonly cluster: Cluster) {
    const { services, workloads, scalers, routes, ingressRoutes, namespaces } = cluster;
    this.servicesIn = services.index((service) => (isOurs(service) ? [] : [service.metadata.namespace]));
    const follow = <T extends KubeObject>(store: Store<T>, essenceOf: (object: T) => unknown): void =>
      store.onChange((now, before) => {
        const namespace = (now ?? before)?.metadata.namespace ?? '';
        if (this.isOptedIn(namespace) && !isSameJson(now && essenceOf(now), before && essenceOf(before)))
          this.outdate(namespace);
      });
    follow(services, (service) => (isOurs(service) ? undefined : service.metadata.resourceVersion));
    for (const informer of workloads.informers)
      follow(informer, (one) => [
        one.podLabels,
        one.isOptedOut,
        one.owner,
        one.templateOf,
        one.template,
        one.discardsData,
        one.choice,
        one.ownerName,
        cluster.isKnown(one) || Math.min(2, one.replicas),
      ]);
    for (const informer of scalers) follow(informer, ({ target }) => target);
    for (const informer of routes.informers) follow(informer, ({ backends }) => backends.map(({ name }) => name));
    follow(ingressRoutes, ({ routesTo }) => routesTo);
    namespaces.onChange((now, before) => {
      if (now?.isEnding || !isSameJson([...(now?.written ?? [])], [...(before?.written ?? [])]))
        this.outdate((now ?? before)?.metadata.name ?? '');
    });
  }

  onChange(listener: (namespace: string) => void): void {
    this.listeners.push(listener);
  }

  /** Missing for a Namespace that is not opted in, or is read only in part. */
  of(namespace: string): Environment | undefined {
    if (!this.isOptedIn(namespace) || this.isUnread(namespace)) return undefined;
    const plan = this.plans.get(namespace) ?? this.plan(namespace);
    this.plans.set(namespace, plan);
    return plan;
  }

  optedIn(): string[] {
    return this.cluster.namespaces
      .values()
      .map(({ metadata }) => metadata.name)
      .filter((name) => this.isOptedIn(name));
  }

  exclusions(): Exclusion[] {
    return this.optedIn().flatMap((namespace) =>
      [...(this.of(namespace)?.excluded ?? [])].map(([name, reason]) => ({ namespace, name, reason })),
    );
  }

  /** The keys of the Services in a namespace, and of the workloads that its plan names. */
  appKeysIn(namespace: string): string[] {
    const { group = [], excluded } = this.of(namespace) ?? {};
    const names = [
      ...this.servicesIn(namespace).map(({ metadata }) => metadata.name),
      ...group,
      ...(excluded?.keys() ?? []),
    ];
    return [...new Set(names)].map((name) => `${namespace}/${name}`);
  }

  /** The keys of the apps for which the plan has changed since this was last asked. */
  changedIn(namespace: string): string[] {
    const { taken = [], excluded = [], primaries, group = [] } = this.of(namespace) ?? {};
    const outcomeOf = (name: string): [string, string] => [name, primaries?.has(name) ? group.join() : ''];
    const now = new Map([...[...taken, ...group].map(outcomeOf), ...excluded]);
    const before = this.outcomes.get(namespace) ?? new Map<string, string>();
    if (now.size > 0) this.outcomes.set(namespace, now);
    else this.outcomes.delete(namespace);
    const names = [...new Set([...now.keys(), ...before.keys()])];
    return names.filter((name) => now.get(name) !== before.get(name)).map((name) => `${namespace}/${name}`);
  }

  takes({ metadata }: Service): boolean {
    const { namespace, name, annotations } = metadata;
    const choice = annotatedChoice(annotations);
    if (choice !== undefined) return choice;
    return this.isUnread(namespace)
      ? this.cluster.published(metadata) !== undefined
      : this.of(namespace)?.taken.has(name) === true;
  }

  /** A Service's settings as they are written: its own, over the Namespace's, over the group that it wakes. */
  writtenFor(service: Service): Map<string, string> {
    const { namespace, name } = service.metadata;
    // In doubt, the earlier settings have whatever replica counts applied.
    const written = this.inheritedBy(service, !this.isUnread(namespace) && this.routesToWebWorkload(service));
    const earlier = this.isUnread(namespace) && this.cluster.published(service.metadata)?.app?.annotations;
    if (earlier) return new Map([...Object.entries(earlier), ...written]);
    const environment = this.of(namespace);
    const others = environment?.primaries.has(name) ? environment.group.filter((one) => one !== name) : [];
    return others.length > 0 ? written.set('wake-with', others.join()) : written;
  }

  profileOf(workload: Workload): Profile {
    const { namespace } = workload.metadata;
    const services = this.servicesOf(workload);
    const isWorker = services.every(({ spec }) => spec.clusterIP === 'None');
    const names = (service: Service): boolean =>
      this.settingsOf(service).settings.wakeWith.includes(workerName(workload.ref));
    return profileOf({
      role: workload.adapter.role,
      hasTemplate: workload.hasTemplate,
      template: workload.template,
      services: services.map((service) => this.factsOf(service)),
      isNamed: !this.isOptedIn(namespace) || (isWorker && this.servicesIn(namespace).some(names)),
      ownDiscards: [
        workload.discardsData,
        ...services.map(({ metadata }) => discardChoiceIn(ownAnnotations(metadata.annotations))),
      ],
      namespaceDiscards: discardChoiceIn(this.cluster.namespaces.defaultsIn(namespace)),
    });
  }

  /** While so, its apps stay as they are. */
  isUnread(namespace: string): boolean {
    const { cluster } = this;
    return (
      !cluster.namespaces.hasRead(namespace) || (this.isOptedIn(namespace) && cluster.unreadIn(namespace) !== undefined)
    );
  }

  private inheritedBy({ metadata }: Service, takesReplicaCounts = true): Map<string, string> {
    const defaults = passedOn(this.cluster.namespaces.defaultsIn(metadata.namespace));
    const own = ownAnnotations(metadata.annotations);
    return new Map([...(takesReplicaCounts ? defaults : withoutReplicaCounts(defaults, own)), ...own]);
  }

  private routesToWebWorkload(service: Service): boolean {
    const { namespace } = service.metadata;
    const { backendService, workload: named } = this.settingsOf(service).settings;
    const backend = backendService ? this.cluster.services.get(`${namespace}/${backendService}`) : service;
    const selector = backend?.spec.selector;
    const [workload] = selector ? this.cluster.workloads.behind(namespace, lastingSelector(selector), named) : [];
    const services = [service, ...(workload ? this.servicesOf(workload) : [])].map((one) => this.factsOf(one));
    return roleOf(services, workload?.template) === 'web';
  }

  /** Those that select its pods, and those that name it or its Service in their settings. */
  private servicesOf(workload: Workload): Service[] {
    const { cluster } = this;
    const naming = cluster
      .recordsByWorkload(workloadKey(workload.metadata.namespace, workload.ref))
      .flatMap(({ app }) => (app && cluster.services.get(keyOf(app))) ?? []);
    return [...new Set([...cluster.servicesSelecting(workload), ...naming])].filter((one) => !isOurs(one));
  }

  private factsOf(service: Service): ServiceFacts {
    return {
      service,
      settings: this.settingsOf(service).settings,
      choice: annotatedChoice(service.metadata.annotations),
      isRouted: this.cluster.isRouted(service.metadata),
      seenSince: service.isTakenOver ? this.cluster.published(service.metadata)?.app?.seenSince : undefined,
    };
  }

  private isBlockedClient(workload: Workload): boolean {
    const profile = this.profileOf(workload);
    return profile.role !== 'data-store' && specBlockers(profile).length > 0;
  }

  private isOptedIn(namespace: string): boolean {
    const { namespaces } = this.cluster;
    return choiceIn(namespaces.defaultsIn(namespace)) === true && !namespaces.isEnding(namespace);
  }

  private outdate(namespace: string): void {
    this.plans.delete(namespace);
    for (const listener of this.listeners) listener(namespace);
  }

  private plan(namespace: string): Environment {
    const { cluster } = this;
    const byName = (a: KubeObject, b: KubeObject): number => (a.metadata.name < b.metadata.name ? -1 : 1);
    // Wakegate must not put itself to sleep.
    const isOwn = (labels: Labels = {}): boolean =>
      namespace === cluster.scope.namespace && labels['app.kubernetes.io/name'] === 'wakegate';
    const services = this.servicesIn(namespace).filter(({ metadata }) => !isOwn(metadata.labels));
    const workloads = cluster.workloads.in(namespace).filter((one) => !isOwn(one.podLabels) && this.isResident(one));
    return planEnvironment(
      services.sort(byName).map((service) => this.asResident(service)),
      workloads.sort(byName).map(
        (workload): ResidentWorkload => ({
          ...workload,
          name: workerName(workload.ref),
          mayBeClient: !workload.adapter.optIn,
          isStatefulSet: (workload.source ?? workload).adapter.hasOrdinals === true,
          isKnown: cluster.isKnown(workload),
          hasScaledObject: cluster.scalerOf(namespace, workload.ref)?.summary.kind === 'ScaledObject',
          isBlockedClient: this.isBlockedClient(workload),
        }),
      ),
    );
  }

  /** Some kinds are no part of a Namespace's sleep until that is asked for. */
  private isResident({ metadata, adapter: { optIn }, choice, suspension, isOptedOut }: Workload): boolean {
    if (!optIn) return !isSuspendedByOwner({ suspension });
    const byDefault = optIn.isInherited && consentIn(this.cluster.namespaces.defaultsIn(metadata.namespace), optIn.key);
    return !isOptedOut && (choice ?? byDefault) === true;
  }

  private asResident(service: Service): ResidentService {
    const { cluster } = this;
    const { namespace } = service.metadata;
    const { settings, hasValidationError, hasWakeWith } = this.settingsOf(service);
    const workloads = cluster.workloads.behind(namespace, lastingSelector(service.spec.selector), settings.workload);
    return {
      ...this.factsOf(service),
      hasWakeWith,
      isRefused: hasValidationError && !cluster.published(service.metadata)?.settings,
      workloads: workloads.map(({ ref }) => workerName(ref)),
    };
  }

  private settingsOf(service: Service): Read {
    const defaults = this.cluster.namespaces.defaultsIn(service.metadata.namespace);
    const known = this.read.get(service);
    if (known && known.defaults === defaults) return known;
    const written = this.inheritedBy(service);
    const { settings } = readService(written, service.spec);
    const read = {
      defaults,
      settings: settings ?? readAccepted(Object.fromEntries(written)),
      hasValidationError: !settings,
      hasWakeWith: written.has('wake-with'),
    };
    this.read.set(service, read);
    return read;
  }
}

function isOurs({ metadata: { labels = {} } }: Service): boolean {
  return LABELS.frontOf in labels || LABELS.podsOf in labels;
}
