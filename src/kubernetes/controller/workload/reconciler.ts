import { randomUUID } from 'node:crypto';
import { ScalingLoop, type SettingsOf, wakeDependenciesOf } from '../../../scaling/index.js';
import type { AppStatus, Demand, Ledger, RecentStatuses } from '../../../status/index.js';
import { RecentKeys, withClients, withEjected, withLimit } from '../../../status/index.js';
import { messageOf } from '../../../support/errors.js';
import type { Log } from '../../../support/log.js';
import { keyOf, type Named, namedBy } from '../../api/objects.js';
import { type AppRecord, isDraining, isWorker, type Published } from '../../record.js';
import { readyReplicasOf } from '../../workloads/replicas.js';
import { type Cluster, standbyKeysOf, workloadKeysOf } from '../cluster/cluster.js';
import type { EventRecorder } from '../cluster/event-recorder.js';
import { type Urgency, WorkQueue } from '../cluster/work-queue.js';
import { workloadKey } from '../cluster/workloads.js';
import type { Fleet } from '../load/index.js';
import { Actions } from './actions.js';
import type { ControllerState } from './controller-state.js';
import { DelayingQueue } from './delaying-queue.js';
import { DeletionCosts } from './deletion-costs.js';
import { ExclusiveGroups } from './exclusive-groups.js';
import { HistoryStore } from './history-store.js';
import type { Member } from './member.js';
import type { Outcome } from './state.js';
import { statusOf } from './status.js';
import { TrackedWorkload } from './tracked-workload.js';
import { account } from './usage.js';
import { ProbePrompts } from './wakes/probe-prompts.js';
import { SlowWakes } from './wakes/slow-wakes.js';
import { WakeCauses } from './wakes/wake-causes.js';
import { WakeTimings } from './wakes/wake-timings.js';

/** A sleeping workload is checked this seldom, in case a change was missed. */
const SLEEPER_MS = 300_000;
const IN_USE_MS = 60_000;
const MOST_SLEEPERS_A_TICK = 200;

/** Steps every workload through its lifecycle. Each controller does, so that each can explain; only the leader acts. */
export class WorkloadReconciler {
  private readonly tracked = new Map<string, TrackedWorkload>();
  private readonly delayed = new DelayingQueue();
  private readonly recent = new RecentKeys();
  /** The workloads of the last tick. */
  private ticked = new Set<string>();
  private tickedAt = performance.now();
  private readonly histories: HistoryStore;
  private readonly costs: DeletionCosts;
  private readonly actions: Actions;
  private readonly slowWakes: SlowWakes;
  private readonly prompts: ProbePrompts;
  private readonly timings: WakeTimings;
  private readonly causes: WakeCauses;
  private readonly groups: ExclusiveGroups;
  private readonly workers = new WorkQueue(
    (key) => this.work(key),
    (key, error) => this.tracked.get(key)?.emit({ type: 'problem', message: messageOf(error) }),
    (key) => this.priorityOf(key),
  );

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly recorder: EventRecorder,
    private readonly state: ControllerState,
    private readonly log: Log,
    private readonly ledger: Ledger,
  ) {
    this.causes = new WakeCauses(cluster, fleet, ledger);
    this.groups = new ExclusiveGroups(
      cluster,
      fleet,
      (one) => this.tracked.get(one.key) === one && this.gather(one.key, performance.now()) === one,
      (one) => {
        this.delayed.enqueue(one.key);
        this.advance(one.key, one);
      },
    );
    this.histories = new HistoryStore(cluster, recorder, () => state.isLeading);
    this.costs = new DeletionCosts(this.tracked, cluster, fleet);
    this.actions = new Actions(cluster, fleet, this.costs, this.workers);
    this.slowWakes = new SlowWakes(this.tracked, cluster);
    this.prompts = new ProbePrompts(cluster, fleet, (one) => this.tracked.get(one.key) === one);
    this.timings = new WakeTimings(cluster, fleet, recorder);
    cluster.standbyPods.onChange((now, before) => {
      for (const key of [now, before].flatMap(standbyKeysOf))
        if (this.tracked.has(key)) this.advance(key, this.gather(key, performance.now()));
    });
    cluster.records.onChange((now, before) => {
      for (const key of [now, before].flatMap(workloadKeysOf)) this.delayed.enqueue(key);
      if (now?.app) this.recent.touch(keyOf(now.app), performance.now());
    });
    for (const informer of cluster.workloads.informers) {
      informer.onChange((now, before) => {
        const workload = now ?? before;
        const key = workload && workloadKey(workload.metadata.namespace, cluster.workloads.effective(workload));
        if (key === undefined || this.cluster.recordsByWorkload(key).length === 0) return;
        this.delayed.enqueue(key);
        if (this.tracked.has(key)) this.advance(key, this.gather(key, performance.now()));
      });
    }
  }

  /** Something may have changed for this app, so it is decided on at the next tick. */
  enqueue(appKey: string): void {
    for (const key of workloadKeysOf(this.cluster.published(namedBy(appKey)))) this.delayed.enqueue(key);
  }

  /** Somebody has asked that this app and its dependencies sleep now. */
  dismiss(appKey: string): void {
    for (const one of [appKey, ...wakeDependenciesOf(appKey, this.settingsOf)])
      for (const key of workloadKeysOf(this.cluster.published(namedBy(one))))
        this.tracked.get(key)?.dismissal.ask(performance.now());
  }

  /** Somebody has asked that this app wake, or stay awake for another cooldown. */
  wake(appKey: string, cause: string): void {
    for (const key of workloadKeysOf(this.cluster.published(namedBy(appKey)))) {
      this.tracked.get(key)?.wakeByHand(cause, performance.now());
      this.delayed.enqueue(key);
      this.advance(key, this.tracked.get(key));
    }
  }

  enqueueAll(): void {
    for (const key of this.cluster.records.values().flatMap(workloadKeysOf)) this.delayed.enqueue(key);
  }

  /** What concerns every app is done first for those that have had a request lately, and last for those that sleep. */
  urgencyOf(appKey: string): Urgency {
    const [key = ''] = workloadKeysOf(this.cluster.published(namedBy(appKey)));
    const tracked = this.tracked.get(key);
    if (tracked && performance.now() - tracked.usedAt < IN_USE_MS) return 0;
    return tracked?.workload.replicas === 0 ? 2 : 1;
  }

  tick(): void {
    const now = performance.now();
    const due = this.takeDue(now);
    const workloads = new Map<string, TrackedWorkload>();
    // In a group, each member asks about every other.
    const asked = new Map<string, ReturnType<SettingsOf>>();
    const settingsOf: SettingsOf = (key) => (asked.has(key) ? asked : asked.set(key, this.settingsOf(key))).get(key);
    // They stay due if the round fails.
    for (const key of due) this.delayed.enqueueAfter(key, now);
    for (const key of due) {
      const tracked = this.isolate(() => this.gather(key, now));
      if (!tracked) continue;
      workloads.set(key, tracked);
      tracked.quietUntil = this.ticked.has(key) ? undefined : this.tickedAt;
      for (const dependency of tracked.members.flatMap(({ app }) => wakeDependenciesOf(keyOf(app), settingsOf)))
        for (const other of workloadKeysOf(this.cluster.published(namedBy(dependency)))) due.add(other);
    }
    [this.ticked, this.tickedAt] = [due, now];
    const all = [...workloads.values()];
    this.state.handOffs.update(all.flatMap(({ members }) => members));
    this.state.safetyNets.update(all, now);
    ScalingLoop.tickAll(
      all.map(({ loop }) => loop),
      now,
      Date.now(),
      settingsOf,
      this.isolate,
    );
    for (const [key, tracked] of workloads) this.isolate(() => this.afterTick(key, tracked, now));
    for (const key of this.state.isLeading ? this.cluster.standbyPods.values().flatMap(standbyKeysOf) : [])
      if (!this.tracked.has(key)) this.workers.add(key);
  }

  statuses(namespace?: string): AppStatus[] {
    const records = this.cluster.records.values().filter(({ app }) => [undefined, app?.namespace].includes(namespace));
    return records.flatMap((published) => this.statusFrom(published) ?? []);
  }

  recentStatuses(): RecentStatuses {
    const apps = this.recent.at(performance.now()).flatMap((key) => this.statusOf(namedBy(key)) ?? []);
    return { apps, total: this.cluster.records.size };
  }

  statusOf(id: Named): AppStatus | undefined {
    const published = this.cluster.published(id);
    return published && this.statusFrom(published);
  }

  /** Asks the proxies who keeps these apps awake. */
  async withClients(statuses: readonly AppStatus[]): Promise<AppStatus[]> {
    const running = statuses.filter((status) => status.replicas.desired > 0 && !isWorker(status));
    const reports = await this.fleet.clientsOf(running.map(keyOf));
    return statuses.map((status) => {
      const own = reports.get(keyOf(status));
      return own
        ? withClients(status, own, Number.isFinite(this.cluster.published(status)?.settings?.ignoreStreamsAfter))
        : status;
    });
  }

  /** What KEDA is told. While Wakegate is the one to take an app to zero, it is active for as long as it runs. */
  async demandOf(id: Named): Promise<Demand | undefined> {
    const published = this.cluster.published(id);
    const { app, settings } = published ?? {};
    const tracked = app?.workload && this.tracked.get(workloadKey(app.namespace, app.workload));
    if (!published || !app || !settings || !tracked) return undefined;
    const apps = tracked.members.map((member) => member.app);
    const { replicas, decision, inspection, blockers } = tracked.state;
    const isSafeToStop = inspection?.replicas === 0 && blockers.length === 0;
    const isInUse = async (): Promise<boolean> =>
      (await this.fleet.agreement(apps, '', this.histories.of(app, published).shortestCooldown(settings))) === 'busy';
    const isActive =
      replicas === 0 ? decision.replicas > 0 : app.scaler?.zeroBy !== 'keda' || !isSafeToStop || (await isInUse());
    return {
      isActive,
      settings,
      load: tracked.loop.average,
      held: this.fleet.metrics(keyOf(app), performance.now()).held,
    };
  }

  /** One workload's fault costs only that workload its tick. */
  private readonly isolate = <T>(work: () => T): T | undefined => {
    try {
      return work();
    } catch (err) {
      this.log.error({ err }, 'a decision failed');
      return undefined;
    }
  };

  private afterTick(key: string, tracked: TrackedWorkload, now: number): void {
    this.advance(key, tracked);
    account(tracked, this.cluster, this.ledger);
    for (const { app, published } of tracked.members) {
      this.histories.storeIfDue(app, tracked.state.phase.name === 'asleep' && !isDraining(published.sleep));
      this.recent.touch(keyOf(app), now);
    }
    if (this.state.isLeading) this.costs.refreshIfDue(key, tracked);
    this.slowWakes.follow(key, tracked, now);
    this.prompts.follow(tracked, now);
    this.timings.follow(tracked);
    this.groups.follow(tracked);
    // Jitter, so that sleeping workloads are not all checked in the same tick.
    this.delayed.enqueueAfter(key, now + Math.min(tracked.dormantForMs, SLEEPER_MS * (0.5 + Math.random())));
  }

  /** A step outside a worker acts on nothing, and only says that one is needed. */
  private advance(key: string, tracked: TrackedWorkload | undefined): void {
    if (tracked?.advance(performance.now()).requeueAt !== undefined) this.workers.add(key);
  }

  /** Executes actions for as long as each step asks for another at once. Resolves with when to come back. */
  private async work(key: string): Promise<number | undefined> {
    for (let outcome: Outcome | undefined; ; ) {
      const now = performance.now();
      const tracked = this.gather(key, now);
      if (!tracked) return this.restoreOrphans(key);
      const { action, requeueAt } = tracked.advance(now, { canAct: true, outcome, nonce: randomUUID() });
      if (!action) return requeueAt === undefined ? undefined : Math.max(0, requeueAt - now);
      outcome = await this.actions.execute(action, tracked);
    }
  }

  /** Pods in standby whose workload Wakegate no longer looks after, for whatever reason. */
  private async restoreOrphans(key: string): Promise<undefined> {
    for (const pod of this.state.isLeading ? this.cluster.standbyPodsOf(key) : [])
      await this.cluster.standbyPods.restore(pod);
  }

  /** A drain has a deadline, and a scale-out has clients waiting. */
  private priorityOf(key: string): Urgency {
    const state = this.tracked.get(key)?.state;
    if (!state || 'mark' in state.phase) return 0;
    return state.decision.replicas <= state.replicas ? 2 : state.replicas > 0 ? 0 : 1;
  }

  /** A request that passes an ingress and a proxy is in the metrics of both, so the larger is taken, and not the sum. */
  private metricsOf(app: AppRecord, { settings }: Published, now: number): Pick<Member, 'metrics' | 'outside'> {
    const own = this.fleet.metrics(keyOf(app), now);
    const outside = settings && this.state.externalMetricsOf(app, settings, now);
    if (!outside) return { metrics: own, outside };
    const { load, idleMs, blocker } = outside;
    const metrics = {
      ...own,
      load: {
        requestRate: Math.max(own.load.requestRate, load.requestRate),
        concurrency: Math.max(own.load.concurrency, load.concurrency),
      },
      // Prometheus tells of requests that have ended, which must wake nothing.
      inFlight: Math.max(own.inFlight, blocker || settings.trafficSource ? 0 : load.concurrency),
      idleMs: Math.min(own.idleMs, idleMs),
      blocker: own.blocker ?? blocker,
    };
    return { metrics, outside };
  }

  /** A new proxy is news for every app, and deciding on thousands at once would keep the leader from its Lease. */
  private takeDue(now: number): Set<string> {
    const due = this.delayed.take(now);
    let sleepers = 0;
    for (const key of due) {
      const { app } = this.cluster.recordsByWorkload(key)[0] ?? {};
      const isAsleep = app?.workload && this.cluster.workload(app.namespace, app.workload)?.replicas === 0;
      if (isAsleep && !this.tracked.get(key)?.demand?.replicas && ++sleepers > MOST_SLEEPERS_A_TICK) {
        due.delete(key);
        this.delayed.enqueue(key);
      }
    }
    return due;
  }

  private readyPods(app: AppRecord): number {
    const { cluster } = this;
    if (!isWorker(app)) return readyReplicasOf(cluster.slices, app);
    return (app.workload && cluster.workload(app.namespace, app.workload)?.ready) ?? 0;
  }

  private statusFrom(published: Published): AppStatus | undefined {
    const { app } = published;
    if (!app) return undefined;
    const tracked = app.workload && this.tracked.get(workloadKey(app.namespace, app.workload));
    const { metrics } = this.metricsOf(app, published, performance.now());
    const isLeaving = !this.cluster.isManaged(app);
    const isBypassed = this.state.isBypassed || app.isHandedOff === true;
    const status = statusOf(app, { published, tracked, metrics, ready: this.readyPods(app), isBypassed, isLeaving });
    return withLimit(
      withEjected(status, metrics.ejected),
      this.fleet.loadsOf(app).find((one) => one.limitedBy)?.limitedBy,
    );
  }

  private readonly settingsOf: SettingsOf = (appKey) => {
    const id = namedBy(appKey);
    const { app, settings } = this.cluster.published(id) ?? {};
    if (!settings || !app?.workload || !this.cluster.isManaged(id)) return undefined;
    return { wakeWith: settings.wakeWith.map((name) => `${id.namespace}/${name}`), maintenance: settings.maintenance };
  };

  /** Brings a workload's members up to date. One that has none is no longer tracked. */
  private gather(key: string, now: number): TrackedWorkload | undefined {
    const { cluster, recorder, state } = this;
    const records = cluster.recordsByWorkload(key);
    const { namespace = '', workload: ref } = records[0]?.app ?? {};
    const workload = ref && cluster.workload(namespace, ref);
    const members = records.flatMap((published): Member[] => {
      const { app, settings } = published;
      if (!app || !settings || !workload || workload.isDeleting || !cluster.isManaged(app)) return [];
      const [planner, metrics] = [this.histories.of(app, published), this.metricsOf(app, published, now)];
      return [{ published, app, settings, planner, ...metrics, readyPods: this.readyPods(app) }];
    });
    const known = this.tracked.get(key);
    for (const { app } of known?.members ?? []) {
      if (members.some((member) => member.app.name === app.name)) continue;
      state.safetyNets.forget(keyOf(app));
      state.handOffs.forget(keyOf(app));
    }
    const [first, ...others] = members.sort((a, b) => (a.app.name < b.app.name ? -1 : 1));
    if (!workload || !first) {
      this.tracked.delete(key);
      this.delayed.cancel(key);
      this.ledger.delete(key, Date.now());
      return undefined;
    }
    const tracked =
      known ??
      new TrackedWorkload(
        workload,
        [first, ...others],
        { cluster, recorder, controller: state, causes: this.causes },
        now,
      );
    tracked.update(workload, [first, ...others], now);
    this.tracked.set(key, tracked);
    return tracked;
  }
}
