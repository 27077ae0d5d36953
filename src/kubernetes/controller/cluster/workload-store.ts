import type { ClusterSettings } from '../../../settings/cluster-settings.js';
import { isSameKind, type WorkloadName } from '../../../settings/workload-names.js';
import { Informer, type Namespaces } from '../../api/informer.js';
import { hasLabels, type KubeObject, keyOf, type Labels, type Named } from '../../api/objects.js';
import type { Connection } from '../../api/reflector.js';
import type { Lookup } from '../../api/store.js';
import type { Adapter } from '../../kinds/adapter.js';
import { adaptersFor, type KindScope, refOf, type WorkloadRef } from '../../kinds/adapters.js';
import {
  hasPods,
  hasSelector,
  isSelected,
  labelKeys,
  managedServiceKeys,
  oneLabelKey,
  readWorkload,
  type Workload,
  workloadKey,
} from './workloads.js';

/**
 * The workloads of every kind. One that runs its pods through another has that one's template, and stands in its place:
 * a Rollout with a `workloadRef`, or an operator's resource that has made a Deployment or a StatefulSet.
 */
export class WorkloadStore {
  readonly adapters: readonly Adapter[];
  readonly informers: readonly Informer<KubeObject, Workload>[];
  private readonly labelled: readonly Lookup<Workload>[];
  private readonly inNamespace: readonly Lookup<Workload>[];
  private readonly managingService: readonly Lookup<Workload>[];
  private readonly usingDeployment: readonly Lookup<Workload>[];
  private readonly customSelecting: readonly Lookup<Workload>[];
  private readonly ownedBy: readonly Lookup<Workload>[];
  private readonly hasCustomKinds: boolean;

  constructor(connection: Connection, namespaces: Namespaces, scope: KindScope) {
    this.adapters = adaptersFor(scope);
    this.informers = this.adapters.map(
      (adapter) =>
        new Informer(connection, { kind: adapter.resource, trim: (raw) => readWorkload(adapter, raw) }, namespaces),
    );
    const index = (keysOf: (workload: Workload) => string[]): Lookup<Workload>[] =>
      this.informers.map((informer) => informer.index(keysOf));
    this.hasCustomKinds = this.adapters.some(({ definition }) => definition);
    this.customSelecting = index(({ metadata, ref, selector }) =>
      ref.definition ? oneLabelKey(metadata, selector) : [],
    );
    this.ownedBy = index(({ metadata, owner: kind, ownerName: name }) =>
      kind && name ? [workloadKey(metadata.namespace, { kind, name })] : [],
    );
    this.labelled = index(({ metadata, podLabels }) => labelKeys(metadata.namespace, podLabels));
    this.inNamespace = index(({ metadata }) => [metadata.namespace]);
    this.managingService = index(managedServiceKeys);
    this.usingDeployment = index(({ metadata, templateOf }) =>
      templateOf ? [`${metadata.namespace}/${templateOf}`] : [],
    );
  }

  informerOf({ kind }: Pick<WorkloadName, 'kind'>): Informer<KubeObject, Workload> | undefined {
    return this.informers.find((informer) => informer.kind.kind === kind || isSameKind(informer.kind.kind, kind));
  }

  /** Missing for a kind that is not known. */
  refOf({ kind, name }: WorkloadName): WorkloadRef | undefined {
    const adapter = this.adapters.find(({ resource }) => isSameKind(resource.kind, kind));
    return adapter && refOf(adapter, name);
  }

  get(namespace: string, ref: WorkloadName): Workload | undefined {
    const found = this.informerOf(ref)?.get(`${namespace}/${ref.name}`);
    const [source, ...others] = found ? this.sourcesOf(found) : [];
    if (!found || !source) return found;
    const { template, hasTemplate, templateHash, podLabels, readiness, requests, recreateGraceMs } = source;
    const selector = hasSelector(found) ? found.selector : source.selector;
    const lent = { template, hasTemplate, templateHash, podLabels, readiness, requests, recreateGraceMs, selector };
    const { isRollingOut, refusal } = found.ref.definition ? source : found;
    return { ...found, ...lent, source, others, isRollingOut, refusal, trouble: undefined };
  }

  /** The workload itself, or the one that stands in its place. */
  effective(workload: Workload): WorkloadRef {
    const { metadata, ref } = workload;
    const [user] = ref.kind === 'Deployment' ? this.usingDeployment.flatMap((lookup) => lookup(keyOf(metadata))) : [];
    return (user ?? this.makerOf(workload))?.ref ?? ref;
  }

  /** The workloads that run this one's pods. */
  private sourcesOf({ metadata, ref, selector, templateOf }: Workload): Workload[] {
    const { namespace } = metadata;
    if (templateOf) return [this.get(namespace, { kind: 'Deployment', name: templateOf }) ?? []].flat();
    if (!ref.definition) return [];
    const candidates = [
      ...this.ownedBy.flatMap((lookup) => lookup(workloadKey(namespace, ref))),
      ...this.labelled.flatMap((lookup) => oneLabelKey(metadata, selector).flatMap(lookup)),
    ];
    // An operator may make helpers too, such as a connection pooler. The selector tells them from the workload itself.
    const made = candidates.filter(
      (one) => this.makerOf(one)?.metadata.uid === metadata.uid && hasLabels(one.podLabels, selector),
    );
    return [...new Set(made)].sort((a, b) => (a.ref.name < b.ref.name ? -1 : 1));
  }

  in(namespace: string): Workload[] {
    return this.distinct(this.inNamespace.flatMap((lookup) => lookup(namespace)));
  }

  /** Those that a Service's `workload` setting could mean, or without one, those that it selects. */
  behind(namespace: string, selector: Labels, named: ClusterSettings['workload']): Workload[] {
    if (!named) return this.selectedBy(namespace, selector);
    const kinds = named.kind
      ? [named.kind]
      : this.adapters.flatMap(({ resource, optIn }) => (optIn ? [] : resource.kind));
    const found = kinds.flatMap((kind) => this.get(namespace, { kind, name: named.name }) ?? []);
    return named.kind ? found.filter(hasPods) : this.distinct(found);
  }

  selectedBy(namespace: string, selector: Labels): Workload[] {
    const candidates = this.labelled.flatMap((lookup) => {
      const [fewest = []] = labelKeys(namespace, selector)
        .map(lookup)
        .sort((a, b) => a.length - b.length);
      return fewest;
    });
    return this.distinct(candidates).filter((workload) => isSelected(workload, selector));
  }

  /** The Rollouts that keep a pod hash in this Service's selector. */
  managing(service: Named): Workload[] {
    return this.managingService.flatMap((lookup) => lookup(keyOf(service)));
  }

  /** The operator's resource whose pods this workload runs. Some operators set no owner. */
  private makerOf({ metadata: { namespace }, adapter, podLabels, owner, ownerName }: Workload): Workload | undefined {
    if (!this.hasCustomKinds || adapter.definition || adapter.optIn) return undefined;
    const owning = owner && this.informerOf({ kind: owner })?.get(`${namespace}/${ownerName}`);
    const selecting = this.customSelecting.flatMap((lookup) => labelKeys(namespace, podLabels).flatMap(lookup));
    return [...(owning ? [owning] : []), ...selecting].find(
      ({ ref, selector }) => ref.definition && hasLabels(podLabels, selector),
    );
  }

  private distinct(workloads: readonly Workload[]): Workload[] {
    const found = workloads.flatMap((one) => this.get(one.metadata.namespace, this.effective(one)) ?? []);
    return [...new Map(found.map((one) => [one.metadata.uid, one])).values()];
  }
}
