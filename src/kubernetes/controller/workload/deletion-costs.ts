import { messageOf } from '../../../support/errors.js';
import { unlessMissing } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import { DELETION_COST_ANNOTATION } from '../../names.js';
import { replicasOf } from '../../workloads/replicas.js';
import type { Cluster } from '../cluster/cluster.js';
import { WorkQueue } from '../cluster/work-queue.js';
import type { Fleet } from '../load/index.js';
import type { TrackedWorkload } from './tracked-workload.js';

/** Nobody tells us when an HPA or KEDA is about to lower the count. */
const REFRESH_MS = 15_000;

/** Tells the ReplicaSet which pods to stop first: those that are left out, and then the idlest. */
export class DeletionCosts {
  private readonly written = new WeakMap<
    TrackedWorkload,
    { at: number; changedAt?: number; costs: Map<string, number> }
  >();

  private readonly refreshes = new WorkQueue(
    (key) => this.rank(this.tracked.get(key)),
    () => undefined,
  );

  constructor(
    private readonly tracked: ReadonlyMap<string, TrackedWorkload>,
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
  ) {}

  refreshIfDue(key: string, tracked: TrackedWorkload): void {
    const isStale = performance.now() - (this.written.get(tracked)?.at ?? -Infinity) > REFRESH_MS;
    if (this.appliesTo(tracked) && tracked.primary.app.scaler !== undefined && isStale) this.refreshes.add(key);
  }

  /** Without a ranking the count is lowered all the same. */
  async rank(tracked: TrackedWorkload | undefined): Promise<undefined> {
    if (!tracked || !this.appliesTo(tracked)) return;
    await this.write(tracked).catch((error) =>
      tracked.emit({ type: 'problem', message: `cannot set the pods' deletion cost: ${messageOf(error)}` }),
    );
  }

  /** When a pod's cost was last changed. */
  changedAt(tracked: TrackedWorkload): number {
    return this.written.get(tracked)?.changedAt ?? Number.NEGATIVE_INFINITY;
  }

  private async write(tracked: TrackedWorkload): Promise<void> {
    const { primary, members } = tracked;
    const before = this.written.get(tracked)?.costs;
    const costs = new Map<string, number>();
    const written = { at: performance.now(), changedAt: this.changedAt(tracked), costs };
    this.written.set(tracked, written);
    const busyness = await this.fleet.busyness(members.map(({ app }) => app));
    const ejected = members.flatMap(({ metrics }) => metrics.ejected.map(({ name }) => name));
    for (const { id, name, isTerminating } of replicasOf(this.cluster.slices, primary.app)) {
      // In coarse steps, so that steady traffic causes few writes.
      const cost = ejected.includes(name) ? -1 : Math.round(Math.log2(1 + (busyness.get(id) ?? 0)));
      // A pod from standby has the lowest cost already.
      const isFromStandby = this.cluster.standbyPods.get(`${primary.app.namespace}/${name}`)?.mark !== undefined;
      if (isFromStandby) continue;
      if (!isTerminating && cost !== before?.get(id)) {
        const body = { metadata: { annotations: { [DELETION_COST_ANNOTATION]: String(cost) } } };
        const path = pathOf(KINDS.Pod, primary.app.namespace, name);
        await this.cluster.api.call({ method: 'PATCH', path, body }).catch(unlessMissing);
        written.changedAt = performance.now();
      }
      costs.set(id, cost);
    }
  }

  /** A StatefulSet always stops its last pod. */
  private appliesTo({ workload }: TrackedWorkload): boolean {
    return this.cluster.scope.setsDeletionCost === true && workload.replicas > 1 && !workload.adapter.hasOrdinals;
  }
}
