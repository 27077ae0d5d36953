import { messageOf } from '../../../support/errors.js';
import { isDraining } from '../../record.js';
import { changeScale } from '../../scale.js';
import type { Cluster } from '../cluster/cluster.js';
import { WorkQueue } from '../cluster/work-queue.js';
import type { Fleet } from '../load/fleet.js';
import type { Standing } from './controller-state.js';
import { putToSleep, writeSleep } from './sleep-handshake.js';
import type { ScaledWorkload } from './tracked-workload.js';

/** Carries out the workloads' decisions, while this controller leads. */
export class CountChanges {
  private readonly queue = new WorkQueue(
    (key) => this.carryOut(key),
    (key, error) => this.onFailure(key, error),
  );

  constructor(
    private readonly scaled: ReadonlyMap<string, ScaledWorkload>,
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly standing: Standing,
  ) {}

  startIfDue(key: string): void {
    const scaled = this.scaled.get(key);
    if (!scaled || scaled.isChanging || !this.standing.isLeading) return;
    const hasMark = scaled.members.some(({ published }) => isDraining(published.sleep));
    if (hasMark || scaled.decision.replicas !== scaled.workload.replicas) this.queue.add(key);
  }

  private async carryOut(key: string): Promise<undefined> {
    const scaled = this.scaled.get(key);
    if (!scaled || !this.standing.isLeading) return;
    const { cluster } = this;
    const { workload, members, decision } = scaled;
    const apps = members.map(({ app }) => app);
    const isManaged = (): boolean => apps.every((app) => cluster.managedService(app));
    scaled.isChanging = true;
    try {
      // A mark that no handshake of ours is waiting on was left by a leader that has gone.
      for (const app of apps) {
        const sleep = cluster.published(app)?.sleep;
        if (sleep && isDraining(sleep)) await writeSleep([app], { replicas: sleep.replicas }, cluster);
      }
      if (decision.replicas === workload.replicas || !isManaged()) return;
      if (decision.replicas > 0) {
        const choose = (current: number): number => (current === workload.replicas ? decision.replicas : current);
        await changeScale(cluster.api, { namespace: workload.metadata.namespace, workload: workload.ref, choose });
      } else {
        const idleMs = Math.min(...members.map(({ planner, settings }) => planner.shortestCooldown(settings)));
        const isStillDue = (): boolean => scaled.decision.replicas === 0 && isManaged() && !this.standing.isBypassed;
        await putToSleep(
          { apps, workload, idleMs, isStillDue, restingReplicas: scaled.restingReplicas },
          cluster,
          this.fleet,
        );
      }
      scaled.failure = undefined;
    } finally {
      scaled.isChanging = false;
    }
  }

  private onFailure(key: string, error: unknown): void {
    const scaled = this.scaled.get(key);
    if (!scaled) return;
    const failure = `cannot scale ${scaled.workload.ref.name}: ${messageOf(error)}`;
    if (scaled.failure === undefined) scaled.tellAll('problem', failure);
    scaled.failure = failure;
  }
}
