import type { ClusterSettings } from '../../../settings/cluster-settings.js';
import { SCALED_KINDS, WORKLOAD_KINDS } from '../../../settings/workload-names.js';
import { Informer, type Namespaces } from '../../api/informer.js';
import { KINDS } from '../../api/kinds.js';
import { keyOf, type Labels, type Named } from '../../api/objects.js';
import type { Connection } from '../../api/reflector.js';
import type { Lookup } from '../../api/store.js';
import type { WorkloadRef } from '../../record.js';
import {
  isSelected,
  labelKeys,
  managedServiceKeys,
  type RawWorkload,
  readWorkload,
  type Workload,
} from './workloads.js';

/** The workloads of every kind. A Rollout with a `workloadRef` has that Deployment's template, and stands in its place. */
export class WorkloadStore {
  readonly informers: readonly Informer<RawWorkload, Workload>[];
  private readonly labelled: readonly Lookup<Workload>[];
  private readonly inNamespace: readonly Lookup<Workload>[];
  private readonly managingService: readonly Lookup<Workload>[];
  private readonly usingDeployment: readonly Lookup<Workload>[];

  constructor(connection: Connection, namespaces: Namespaces, suspends = false) {
    this.informers = (suspends ? WORKLOAD_KINDS : SCALED_KINDS).map(
      (kind) =>
        new Informer(
          connection,
          { kind: KINDS[kind], trim: (raw: RawWorkload) => readWorkload(kind, raw) },
          namespaces,
        ),
    );
    const index = (keysOf: (workload: Workload) => string[]): Lookup<Workload>[] =>
      this.informers.map((informer) => informer.index(keysOf));
    this.labelled = index(({ metadata, podLabels }) => labelKeys(metadata.namespace, podLabels));
    this.inNamespace = index(({ metadata }) => [metadata.namespace]);
    this.managingService = index(managedServiceKeys);
    this.usingDeployment = index(({ metadata, templateOf }) =>
      templateOf ? [`${metadata.namespace}/${templateOf}`] : [],
    );
  }

  informerOf({ kind }: WorkloadRef): Informer<RawWorkload, Workload> | undefined {
    return this.informers.find((informer) => informer.kind.kind === kind);
  }

  get(namespace: string, ref: WorkloadRef): Workload | undefined {
    const found = this.informerOf(ref)?.get(`${namespace}/${ref.name}`);
    const source = found?.templateOf && this.get(namespace, { kind: 'Deployment', name: found.templateOf });
    if (!found || !source) return found;
    const { template, templateHash, podLabels, readiness, requests, recreateGraceMs } = source;
    const selector = Object.keys(found.selector).length > 0 ? found.selector : source.selector;
    return { ...found, template, templateHash, podLabels, readiness, requests, recreateGraceMs, selector };
  }

  /** The workload itself, or the Rollout that runs its pods. */
  effective({ metadata, ref }: Workload): WorkloadRef {
    const users = ref.kind === 'Deployment' ? this.usingDeployment.flatMap((lookup) => lookup(keyOf(metadata))) : [];
    return users[0]?.ref ?? ref;
  }

  in(namespace: string): Workload[] {
    return this.distinct(this.inNamespace.flatMap((lookup) => lookup(namespace)));
  }

  /** Those that a Service's `workload` setting could mean, or without one, those that it selects. */
  behind(namespace: string, selector: Labels, named: ClusterSettings['workload']): Workload[] {
    if (!named) return this.selectedBy(namespace, selector);
    const found = (named.kind ? [named.kind] : SCALED_KINDS).flatMap(
      (kind) => this.get(namespace, { kind, name: named.name }) ?? [],
    );
    return named.kind ? found : this.distinct(found);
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

  private distinct(workloads: readonly Workload[]): Workload[] {
    const found = workloads.flatMap((one) => this.get(one.metadata.namespace, this.effective(one)) ?? []);
    return [...new Map(found.map((one) => [one.metadata.uid, one])).values()];
  }
}
