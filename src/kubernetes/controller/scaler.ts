import type { Demand } from '../../admin/keda-scaler.js';
import type { AppStatus } from '../../admin/status.js';
import { withCompanions } from '../../scaling/index.js';
import { messageOf } from '../../support/errors.js';
import { keyOf, type Named } from '../api/objects.js';
import type { EnvoyLoads } from '../envoy/envoy-loads.js';
import { type AppRecord, type Published, wakeReplicas } from '../record.js';
import { changeScale } from '../scale.js';
import type { Announcer } from './announcer.js';
import { statusOf } from './app-status.js';
import type { Cluster } from './cluster.js';
import type { Figures, Fleet } from './fleet.js';
import type { HandOffs } from './hand-offs.js';
import { Planners } from './planners.js';
import { type Member, ScaledWorkload } from './scaled-workload.js';
import { putToSleep, writeSleep } from './sleep-handshake.js';
import { WorkQueue } from './work-queue.js';
import { workloadKey } from './workloads.js';

export interface Standing {
  readonly isLeading: boolean;
  readonly isBypassed: boolean;
  readonly envoy: EnvoyLoads;
  readonly handOffs: HandOffs;
}

/** Decides on every workload's count. Each controller does, so that each can explain; only the leader acts. */
export class Scaler {
  private readonly scaled = new Map<string, ScaledWorkload>();
  private readonly planners: Planners;
  private readonly changes = new WorkQueue(
    (key) => this.carryOut(key),
    (key, error) => this.onFailure(key, error),
  );

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly announcer: Announcer,
    private readonly standing: Standing,
  ) {
    this.planners = new Planners(cluster, announcer, () => standing.isLeading);
    for (const mirror of cluster.workloads) {
      mirror.onChange(
        (now) => now && this.scaled.get(workloadKey(now.metadata.namespace, now.ref))?.update(now, performance.now()),
      );
    }
  }

  tick(): void {
    const now = performance.now();
    const wallNow = Date.now();
    this.gather(now);
    this.standing.handOffs.update(
      [...this.scaled.values()].flatMap(({ members }) => members),
      now,
    );
    const reasons = this.reasonsToBeAwake(now, wallNow);
    for (const [key, scaled] of this.scaled) {
      const awakeBecause = scaled.members
        .map(({ app }) => reasons.get(keyOf(app)))
        .find((reason) => reason !== undefined);
      const isAllSeen = !scaled.members.some((member) => this.unseenTraffic(member));
      const doubt = this.reasonNotToSleep(scaled);
      const { replicas } = scaled.decide(
        now,
        wallNow,
        isAllSeen ? (doubt ?? awakeBecause) : (awakeBecause ?? doubt),
        isAllSeen,
      );
      const isDue = replicas !== scaled.workload.replicas || scaled.members.some(hasMark);
      if (isDue && this.standing.isLeading && !scaled.isChanging) this.changes.add(key);
    }
  }

  statuses(): AppStatus[] {
    const now = performance.now();
    return this.cluster.records.values().flatMap((published) => {
      const { app } = published;
      if (!app) return [];
      const scaled = app.workload && this.scaled.get(workloadKey(app.namespace, app.workload));
      const figures = this.figuresOf(app, published, now);
      const isLeaving = !this.cluster.managedService(app);
      const isBypassed = this.standing.isBypassed || app.isHandedOff === true;
      return [statusOf(app, { published, scaled, figures, ready: this.readyPods(app), isBypassed, isLeaving })];
    });
  }

  /** What KEDA is told. While Wakegate is the one to take an app to zero, it is active for as long as it runs. */
  async demandOf(id: Named): Promise<Demand | undefined> {
    const published = this.cluster.published(id);
    const { app, settings } = published ?? {};
    const scaled = app?.workload && this.scaled.get(workloadKey(app.namespace, app.workload));
    if (!published || !app || !settings || !scaled) return undefined;
    const apps = scaled.members.map((member) => member.app);
    const isRunning = scaled.workload.replicas > 0;
    const isInUse = async (): Promise<boolean> =>
      (await this.fleet.agreement(apps, '', this.planners.of(app, published).shortestCooldown(settings))) === 'busy';
    const isActive =
      (scaled.isWanted && (isRunning || scaled.decision.replicas > 0)) ||
      (isRunning && (app.scaler?.zeroBy !== 'keda' || (await isInUse())));
    return { isActive, settings, load: scaled.average, held: this.fleet.figures(keyOf(app), performance.now()).held };
  }

  /** A request that passes Envoy and a proxy is in the figures of both, so the larger is taken, and not the sum. */
  private figuresOf(app: AppRecord, { settings }: Published, now: number): Figures {
    const own = this.fleet.figures(keyOf(app), now);
    if (settings?.externalProxyMetricKey === undefined) return own;
    const { load, idleMs, gap } = this.standing.envoy.figures(settings.externalProxyMetricKey, now);
    return {
      load: {
        requestRate: Math.max(own.load.requestRate, load.requestRate),
        concurrency: Math.max(own.load.concurrency, load.concurrency),
      },
      inFlight: Math.max(own.inFlight, gap ? 0 : load.concurrency),
      held: own.held,
      idleMs: Math.min(own.idleMs, idleMs),
      gap: own.gap ?? gap,
    };
  }

  private isHandedOff(app: AppRecord): boolean {
    return app.isHandedOff === true || this.standing.handOffs.has(app);
  }

  private readyPods(app: AppRecord): number {
    return this.cluster.slices.pods(`${app.namespace}/${app.backend}`).filter((pod) => pod.isReady).length;
  }

  private gather(now: number): void {
    const groups = new Map<string, Member[]>();
    for (const published of this.cluster.records.values()) {
      const { app, settings } = published;
      const workload = app?.workload && this.cluster.workload(app.namespace, app.workload);
      if (!app || !settings || !workload || !this.cluster.managedService(app)) continue;
      const key = workloadKey(app.namespace, workload.ref);
      const scaled =
        this.scaled.get(key) ?? new ScaledWorkload(workload, now, (...told) => this.announcer.tell(...told));
      this.scaled.set(key, scaled);
      const member = {
        published,
        app,
        settings,
        planner: this.planners.of(app, published),
        figures: this.figuresOf(app, published, now),
        readyPods: this.readyPods(app),
      };
      groups.set(key, [...(groups.get(key) ?? []), member]);
    }
    for (const [key, scaled] of this.scaled) {
      scaled.members = groups.get(key)?.sort((a, b) => (a.app.name < b.app.name ? -1 : 1)) ?? [];
      if (scaled.members.length === 0) this.scaled.delete(key);
    }
  }

  /** Why callers may reach the app without a proxy's knowing. */
  private unseenTraffic({ app, settings }: Member): string | undefined {
    if (this.standing.isBypassed && !settings.maintenance) return 'the proxies are bypassed';
    return app.obstacles[0] === undefined ? undefined : `kept awake: ${app.obstacles[0]}`;
  }

  private reasonsToBeAwake(now: number, wallNow: number): Map<string, string> {
    const own = new Map<string, string>();
    const companions = new Map<string, { wakeWith: string[]; maintenance: boolean }>();
    for (const scaled of this.scaled.values()) {
      for (const member of scaled.members) {
        const { app, settings, figures, planner, published } = member;
        const { replicas } = scaled.workload;
        const unseen = this.unseenTraffic(member);
        if (unseen || app.isWiring || this.isHandedOff(app)) scaled.activeAt = now;
        const idleMs = Math.min(figures.idleMs, now - scaled.activeAt);
        const activity = { inFlight: figures.inFlight, idleMs, isRunning: scaled.workload.replicas > 0 };
        const hadLoad =
          unseen !== undefined || figures.inFlight + figures.load.requestRate + figures.load.concurrency > 0;
        planner.observe(settings, wallNow, { hadLoad, replicas, baselineReplicas: wakeReplicas(published) });
        this.planners.storeIfDue(app, replicas === 0 && !scaled.isChanging);
        const reason = unseen ?? planner.reasonToBeAwake(settings, wallNow, activity);
        if (reason !== undefined) own.set(keyOf(app), reason);
        const wakeWith = settings.wakeWith.map((name) => `${app.namespace}/${name}`);
        companions.set(keyOf(app), { wakeWith, maintenance: settings.maintenance });
      }
    }
    return withCompanions(own, (key) => companions.get(key));
  }

  /** What keeps a running app from sleep, but wakes none. */
  private reasonNotToSleep({ members, workload }: ScaledWorkload): string | undefined {
    if (workload.replicas === 0) return undefined;
    const unread = this.cluster.unreadIn(workload.metadata.namespace);
    const gap = unread ? `cannot read ${unread}` : members.find(({ figures }) => figures.gap)?.figures.gap;
    if (gap) return `kept awake: ${gap}`;
    if (members.some(({ app }) => this.isHandedOff(app))) return 'kept awake until its traffic is back';
    return members.some(({ app }) => app.isWiring) ? 'kept awake until its routes are wired' : undefined;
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
        if (sleep?.drain?.isCancelled === false) await writeSleep([app], { replicas: sleep.replicas }, cluster);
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

function hasMark({ published }: Member): boolean {
  return published.sleep?.drain?.isCancelled === false;
}
