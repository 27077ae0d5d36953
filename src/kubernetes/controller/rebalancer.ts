import { hostname } from 'node:os';
import { messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { KINDS, pathOf } from '../api/kinds.js';
import { listAll } from '../api/list.js';
import type { Placement, RawPod } from '../api/objects.js';
import { mayRunOn } from '../nodes/placement.js';
import {
  afterEviction,
  crowdedNodeOf,
  NO_REBALANCING,
  onlyNodeOf,
  type Rebalancing,
  withFreeNodes,
} from '../nodes/rebalance.js';
import type { Pod } from '../pods.js';
import type { Cluster } from './cluster/cluster.js';

/** Keeps the proxies on more than one node, and the controllers too. */
export class Rebalancer {
  private readonly states = new Map<string, Rebalancing>();
  /** By Service: the spec of one of its pods. */
  private readonly specs = new Map<string, { readonly id: string; readonly spec: Placement | undefined }>();

  /** `services` are those that list the pods of each component, as `namespace/name`. */
  constructor(
    private readonly cluster: Cluster,
    private readonly services: readonly string[],
    private readonly log: Log,
  ) {}

  /** How many components would be lost with one node. A cluster that has only one can do no better. */
  get componentsOnOneNode(): number {
    const { nodes, slices } = this.cluster;
    return nodes.size === 1 ? 0 : this.services.filter((service) => onlyNodeOf(slices.pods(service))).length;
  }

  async rebalance(): Promise<void> {
    for (const service of this.services) {
      await this.spread(service).catch((error) =>
        this.log.warn('%s', `cannot spread the pods of ${service}: ${messageOf(error)}`),
      );
    }
  }

  private async spread(service: string): Promise<void> {
    const { api, nodes, slices, records, scope } = this.cluster;
    const pods = slices.pods(service);
    const crowded = crowdedNodeOf(pods);
    const pod = pods.find(({ isReady, name }) => isReady && name !== hostname());
    const others = crowded && pod ? nodes.values().filter(({ metadata }) => metadata.name !== crowded) : [];
    const spec = pod && others.length > 0 ? await this.specOf(service, pod) : undefined;
    const free = others.filter((node) => spec && mayRunOn(spec, node)).map(({ metadata }) => metadata.name);
    const state = withFreeNodes(this.states.get(service) ?? NO_REBALANCING, free, performance.now());
    this.states.set(service, state);
    const next = afterEviction(state, (name) => nodes.readySince(name), performance.now());
    // Such an app's requests are held for longer than a proxy drains, and the new node is for its pod.
    if (!next || !pod || records.values().some(({ sleep }) => sleep?.awaitsNode)) return;
    this.states.set(service, next);
    this.log.info('%s', `evicting the pod ${pod.name}, as all pods of ${service} are on the node ${crowded}`);
    await api.call({
      method: 'POST',
      path: `${pathOf(KINDS.Pod, scope.namespace, pod.name)}/eviction`,
      body: { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name: pod.name } },
    });
  }

  private async specOf(service: string, { id, name }: Pod): Promise<Placement | undefined> {
    const { api, scope } = this.cluster;
    if (this.specs.get(service)?.id !== id) {
      const path = pathOf(KINDS.Pod, scope.namespace);
      const [pod] = await listAll<RawPod>(api, path, { fieldSelector: `metadata.name=${name}` });
      this.specs.set(service, { id, spec: pod?.spec });
    }
    return this.specs.get(service)?.spec;
  }
}
