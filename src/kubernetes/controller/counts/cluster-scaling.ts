import { ScalingLoop } from '../../../scaling/index.js';
import type { AppStatus, Demand } from '../../../status/index.js';
import { withLeftOut } from '../../../status/index.js';
import { keyOf, type Named } from '../../api/objects.js';
import { type AppRecord, backendKeyOf, type Published } from '../../record.js';
import type { Announcer } from '../cluster/announcer.js';
import type { Cluster } from '../cluster/cluster.js';
import { workloadKey } from '../cluster/workloads.js';
import type { Figures, Fleet } from '../load/index.js';
import { statusOf } from './app-status.js';
import type { ControllerState } from './controller-state.js';
import { CountChanges } from './count-changes.js';
import { HistoryStore } from './history-store.js';
import type { Member } from './member.js';
import { TrackedWorkload } from './tracked-workload.js';

/** Decides on every workload's count. Each controller does, so that each can explain; only the leader acts. */
export class ClusterScaling {
  private readonly tracked = new Map<string, TrackedWorkload>();
  private readonly histories: HistoryStore;
  private readonly changes: CountChanges;

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly announcer: Announcer,
    private readonly state: ControllerState,
  ) {
    this.histories = new HistoryStore(cluster, announcer, () => state.isLeading);
    this.changes = new CountChanges(this.tracked, cluster, fleet, state);
    for (const mirror of cluster.workloads) {
      mirror.onChange(
        (now) => now && this.tracked.get(workloadKey(now.metadata.namespace, now.ref))?.update(now, performance.now()),
      );
    }
  }

  tick(): void {
    const now = performance.now();
    this.gather(now);
    const workloads = [...this.tracked.values()];
    const members = workloads.flatMap((tracked) => tracked.members);
    this.state.handOffs.update(members, now);
    this.state.nets.update(workloads, now);
    const companions = new Map(
      members.map(({ app, settings: { wakeWith, maintenance } }) => [
        keyOf(app),
        { wakeWith: wakeWith.map((name) => `${app.namespace}/${name}`), maintenance },
      ]),
    );
    ScalingLoop.tickAll(
      workloads.map(({ loop }) => loop),
      now,
      Date.now(),
      (key) => companions.get(key),
    );
    for (const [key, tracked] of this.tracked) {
      for (const { app } of tracked.members)
        this.histories.storeIfDue(app, tracked.workload.replicas === 0 && !tracked.isChanging);
      this.changes.startIfDue(key);
    }
  }

  statuses(): AppStatus[] {
    const now = performance.now();
    return this.cluster.records.values().flatMap((published) => {
      const { app } = published;
      if (!app) return [];
      const tracked = app.workload && this.tracked.get(workloadKey(app.namespace, app.workload));
      const figures = this.figuresOf(app, published, now);
      const isLeaving = !this.cluster.managedService(app);
      const isBypassed = this.state.isBypassed || app.isHandedOff === true;
      const status = statusOf(app, { published, tracked, figures, ready: this.readyPods(app), isBypassed, isLeaving });
      return [withLeftOut(status, figures.leftOut)];
    });
  }

  /** What KEDA is told. While Wakegate is the one to take an app to zero, it is active for as long as it runs. */
  async demandOf(id: Named): Promise<Demand | undefined> {
    const published = this.cluster.published(id);
    const { app, settings } = published ?? {};
    const tracked = app?.workload && this.tracked.get(workloadKey(app.namespace, app.workload));
    if (!published || !app || !settings || !tracked) return undefined;
    const apps = tracked.members.map((member) => member.app);
    const isRunning = tracked.workload.replicas > 0;
    const isInUse = async (): Promise<boolean> =>
      (await this.fleet.agreement(apps, '', this.histories.of(app, published).shortestCooldown(settings))) === 'busy';
    const isActive =
      (tracked.isWanted && (isRunning || tracked.decision.replicas > 0)) ||
      (isRunning && (app.scaler?.zeroBy !== 'keda' || (await isInUse())));
    return {
      isActive,
      settings,
      load: tracked.loop.average,
      held: this.fleet.figures(keyOf(app), performance.now()).held,
    };
  }

  /** A request that passes Envoy and a proxy is in the figures of both, so the larger is taken, and not the sum. */
  private figuresOf(app: AppRecord, { settings }: Published, now: number): Figures {
    const own = this.fleet.figures(keyOf(app), now);
    if (settings?.externalProxyMetricKey === undefined) return own;
    const { load, idleMs, gap } = this.state.envoy.figures(settings.externalProxyMetricKey, now);
    return {
      load: {
        requestRate: Math.max(own.load.requestRate, load.requestRate),
        concurrency: Math.max(own.load.concurrency, load.concurrency),
      },
      inFlight: Math.max(own.inFlight, gap ? 0 : load.concurrency),
      held: own.held,
      idleMs: Math.min(own.idleMs, idleMs),
      ownIdleMs: own.ownIdleMs,
      leftOut: own.leftOut,
      gap: own.gap ?? gap,
    };
  }

  private readyPods(app: AppRecord): number {
    return this.cluster.slices.readyPods(backendKeyOf(app));
  }

  private gather(now: number): void {
    const { cluster, announcer, state } = this;
    const groups = new Map<string, Member[]>();
    for (const published of this.cluster.records.values()) {
      const { app, settings } = published;
      const workload = app?.workload && this.cluster.workload(app.namespace, app.workload);
      if (!app || !settings || !workload || !this.cluster.managedService(app)) continue;
      const key = workloadKey(app.namespace, workload.ref);
      const tracked = this.tracked.get(key) ?? new TrackedWorkload(workload, now, { cluster, announcer, state });
      this.tracked.set(key, tracked);
      const member = {
        published,
        app,
        settings,
        planner: this.histories.of(app, published),
        figures: this.figuresOf(app, published, now),
        readyPods: this.readyPods(app),
      };
      groups.set(key, [...(groups.get(key) ?? []), member]);
    }
    for (const [key, tracked] of this.tracked) {
      tracked.setMembers(groups.get(key)?.sort((a, b) => (a.app.name < b.app.name ? -1 : 1)) ?? []);
      if (tracked.members.length === 0) this.tracked.delete(key);
    }
  }
}
