import {
  type Decision,
  Dismissal,
  type LoopOwner,
  primaryOf,
  type Reading,
  type Savings,
  ScalingLoop,
} from '../../../scaling/index.js';
import { describeEjected, newlyEjected } from '../../../status/index.js';
import { formatDuration } from '../../../support/text.js';
import { keyOf } from '../../api/objects.js';
import { isDraining, wakeReplicas } from '../../record.js';
import { describeBlocker } from '../../workloads/blockers.js';
import type { Cluster } from '../cluster/cluster.js';
import type { EventRecorder } from '../cluster/event-recorder.js';
import { type Workload, workloadKey } from '../cluster/workloads.js';
import { wakeBlockerOf } from './blockers.js';
import type { ControllerState } from './controller-state.js';
import type { Member } from './member.js';
import { observe } from './observe.js';
import type { LifecycleEvent, Observed, SlowWake, State, Step, Turn, WakeFacts } from './state.js';
import { firstState, step } from './step.js';

export type Members = readonly [Member, ...Member[]];

export interface Surroundings {
  readonly cluster: Cluster;
  readonly recorder: EventRecorder;
  readonly controller: ControllerState;
  readonly causes: { find(tracked: TrackedWorkload, facts: WakeFacts): Promise<string> };
}

/** `wakegate wake` may wait this long for old pods before it scales. */
const COMMAND_MS = 5 * 60_000;

/** One workload, the Services that lead to it, and its state. The scaling loop tells it what its load asks for. */
export class TrackedWorkload implements LoopOwner {
  readonly loop: ScalingLoop;
  readonly dismissal = new Dismissal();
  state: State;
  /** From the last tick, with the workload's generation then. */
  demand: (Decision & { readonly generation: number }) | undefined;
  slowWake: SlowWake | undefined;
  turn: Turn | undefined;
  /** When it was last seen to have a request. */
  usedAt = Number.NEGATIVE_INFINITY;
  /** Set when ticks have been left out. It had no load then, up to the last tick of the others. */
  quietUntil: number | undefined;
  /** The latest `wakegate wake`. `isNew` holds until the next tick, and `isUnused` until it has explained a wake, or a pod is ready. */
  private command: { readonly at: number; readonly cause: string; isNew: boolean; isUnused: boolean } | undefined;
  /** Set while events wait behind a wake whose cause is being found. */
  private emitting: Promise<void> | undefined;

  constructor(
    public workload: Workload,
    public members: Members,
    private readonly surroundings: Surroundings,
    now: number,
  ) {
    this.loop = new ScalingLoop(this, now);
    this.state = firstState(this.observe(now), now);
  }

  get key(): string {
    return workloadKey(this.workload.metadata.namespace, this.workload.ref);
  }

  get primary(): Member {
    return primaryOf(this.members) ?? this.members[0];
  }

  get ready(): number {
    return Math.max(...this.members.map(({ readyPods }) => readyPods));
  }

  /** It stays so during the drain that follows `stop-after`. */
  get isInStandby(): boolean {
    const { phase } = this.state;
    const pods = this.surroundings.cluster.standbyPodsOf(this.key);
    return phase.name === 'standby' || ('mark' in phase && pods.some(({ size }) => size === 'shrunk'));
  }

  /** A pod in standby saves only what the kubelet has taken from it, and still counts as a replica. */
  savingsOf({ published }: Member, replicas = this.workload.replicas): Savings {
    const [pod] = replicas > 0 && this.isInStandby ? this.surroundings.cluster.standbyPodsOf(this.key) : [];
    const stopped = replicas === 0 || pod ? Math.max(0, wakeReplicas(published) - replicas) : 0;
    const [{ requests }, { cores = 0, gib = 0 } = {}] = [this.workload, pod?.givenBack];
    return { replicas: stopped, cores: stopped * requests.cores + cores, gib: stopped * requests.gib + gib };
  }

  /** For how long nothing but news from outside can change its decision. */
  get dormantForMs(): number {
    const { members, state, loop } = this;
    const isStill = ({ app, settings, published, metrics, readyPods }: Member): boolean =>
      metrics.inFlight + metrics.load.requestRate + readyPods === 0 &&
      !app.isWiring &&
      !isDraining(published.sleep) &&
      settings.externalProxyMetricKey === undefined;
    const isAsleep =
      state.phase.name === 'asleep' && !this.demand?.replicas && !state.decision.replicas && !state.dueSince;
    if (!isAsleep || loop.average.requestRate + loop.average.concurrency > 0 || !members.every(isStill)) return 0;
    const now = Date.now();
    return (
      Math.min(...members.map(({ planner, settings, metrics }) => planner.nextChange(settings, now, metrics.idleMs))) -
      now
    );
  }

  update(workload: Workload, members: Members, now: number): void {
    for (const { app, metrics } of members) {
      const before = this.members.find((member) => member.app.name === app.name)?.metrics.ejected ?? [];
      for (const one of newlyEjected(metrics.ejected, before))
        this.surroundings.recorder.emit(app, 'problem', `the pod ${describeEjected(one)}`);
    }
    if (members.some(({ metrics }) => metrics.inFlight + metrics.load.requestRate > 0)) this.usedAt = now;
    const { replicas: before } = this.workload;
    [this.workload, this.members] = [workload, members];
    if (workload.replicas === before) return;
    this.loop.noteCount(before, workload.replicas, now);
    if (workload.replicas === 0) this.dismissal.cancel();
    // The time since its last tick was spent asleep.
    for (const member of before === 0 ? members : [])
      member.planner.observe(member.settings, Date.now(), {
        hadLoad: false,
        replicas: 0,
        savings: this.savingsOf(member, 0),
      });
  }

  /** It wakes, and its cooldown starts again. A drain that is under way ends, as its demand has gone. */
  wakeByHand(cause: string, now: number): void {
    const isUnused =
      this.workload.replicas === 0 ||
      this.isInStandby ||
      'mark' in this.state.phase ||
      this.state.phase.name === 'waking';
    this.command = { at: now, cause, isNew: true, isUnused };
    this.demand = undefined;
    this.dismissal.cancel();
  }

  /** Whether `wakegate wake` waits for it. */
  get isAskedFor(): boolean {
    return this.command?.isUnused === true && performance.now() - this.command.at < COMMAND_MS;
  }

  /** The cause of a wake, if a command has made it. */
  takeCommand(): string | undefined {
    const { command } = this;
    if (!command || !this.isAskedFor) return undefined;
    command.isUnused = false;
    return command.cause;
  }

  advance(now: number, worker?: Pick<Observed, 'canAct' | 'outcome' | 'nonce'>): Step {
    const next = step(this.state, { ...this.observe(now), ...worker }, now);
    this.state = next.state;
    for (const event of next.events) this.emit(event);
    return next;
  }

  read(now: number): Reading {
    const {
      members,
      ready,
      state,
      workload: { replicas },
      surroundings: { controller },
    } = this;
    const tookMs = ready > 0 ? this.loop.noteReady(members, now) : undefined;
    if (tookMs !== undefined) this.emit({ type: 'ready', message: `awake within ${formatDuration(tookMs)}` });
    const { baseline, isOutOfSight } = this.observe(now);
    const hasCooldown = !isOutOfSight && state.phase.name !== 'waking' && state.replicas === replicas;
    const { command } = this;
    const byHand = command?.isNew ? command.cause : undefined;
    if (command) Object.assign(command, { isNew: false, isUnused: command.isUnused && (command.isNew || ready === 0) });
    const activeAt = Math.max(state.activeAt, command?.at ?? state.activeAt);
    const apps = members.map((member) => {
      const { app, settings, planner, metrics } = member;
      const blocker = wakeBlockerOf(member, controller);
      const idleMs = Math.min(metrics.idleMs, hasCooldown ? now - activeAt : 0);
      const load = {
        load: metrics.load,
        inFlight: metrics.inFlight,
        idleMs,
        savings: this.savingsOf(member),
      };
      const unseenBecause = blocker?.effect === 'wake' ? describeBlocker(blocker) : byHand;
      return { key: keyOf(app), settings, planner, ...load, unseenBecause, awakeUntil: settings.awakeUntil };
    });
    return {
      apps,
      replicas,
      ready,
      restingReplicas: baseline.replicas,
      isPartial: members.some(
        ({ app, metrics }) => metrics.blocker || app.isPartlySeen || controller.safetyNets.isCatching(app),
      ),
      isInStandby: this.isInStandby,
      isDismissed: this.dismissal.follow(
        now,
        this.isInStandby ? 0 : replicas,
        Math.max(...apps.map(({ load }) => load.requestRate)),
      ),
      loadSince: this.quietUntil,
      // Whether an idle workload sleeps is for `step` to say.
      awaits: replicas > 0 ? 'it is idle' : undefined,
    };
  }

  apply(decision: Decision): void {
    this.demand = { ...decision, generation: this.workload.generation };
  }

  emit({ type, message, reason, wake }: LifecycleEvent): void {
    const { members, surroundings } = this;
    const record = (cause?: string): void => {
      for (const { app } of members)
        surroundings.recorder.emit(app, type, cause ? `${message}: ${cause}` : message, reason);
    };
    if (!wake && !this.emitting) {
      record();
      return;
    }
    const emitting = Promise.all([wake && surroundings.causes.find(this, wake), this.emitting]).then(([cause]) => {
      if (this.emitting === emitting) this.emitting = undefined;
      record(cause);
    });
    this.emitting = emitting;
  }

  private observe(now: number): Observed {
    return observe(this, this.surroundings.cluster, this.surroundings.controller, now);
  }
}
