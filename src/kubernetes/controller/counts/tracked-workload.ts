import { Autoscaler, type Decision, type Load, type SleepPlanner } from '../../../scaling/index.js';
import type { ClusterSettings } from '../../../settings/cluster-settings.js';
import type { EventType } from '../../../status/journal.js';
import { formatDuration, plural } from '../../../support/text.js';
import { type AppRecord, isPaused, type Published, wakeReplicas } from '../../record.js';
import type { Workload } from '../cluster/workloads.js';
import type { Figures } from '../load/fleet.js';

/** One app at one tick. */
export interface Member {
  readonly published: Published;
  readonly app: AppRecord;
  readonly settings: ClusterSettings;
  readonly planner: SleepPlanner;
  readonly figures: Figures;
  readonly readyPods: number;
}

/** The scaling of one workload. Several Services may lead to it: their load is summed, and any keeps it awake. */
export class TrackedWorkload {
  members: readonly Member[] = [];
  decision: Decision;
  /** Set while a change of its count is under way. */
  isChanging = false;
  failure: string | undefined;
  /** Whether Wakegate, left to itself, would have it awake. */
  isWanted = false;
  /** The last time at which it had a reason to be awake that the proxies know nothing of. */
  activeAt: number;
  private readonly autoscaler = new Autoscaler();
  private observedTo: number;
  private wakingSince: number | undefined;

  constructor(
    public workload: Workload,
    now: number,
    private readonly tell: (app: AppRecord, type: EventType, message: string) => void,
  ) {
    this.decision = { replicas: workload.replicas, reason: 'just found' };
    this.activeAt = now;
    this.observedTo = now;
  }

  get average(): Load {
    return this.autoscaler.average;
  }

  /** The app whose settings scale the workload, and that bears its cost. */
  get lead(): Member | undefined {
    return this.members.find(({ settings }) => settings.autoscale) ?? this.members[0];
  }

  /** The count that its owner has given it. One that a schedule has set is not that. */
  get restingReplicas(): number {
    const { replicas } = this.workload;
    const scheduled = this.members.find(({ settings }) => settings.schedule.some((rule) => rule.replicas === replicas));
    return scheduled ? Math.min(replicas, Math.max(1, scheduled.app.originalReplicas ?? 1)) : replicas;
  }

  decide(now: number, wallNow: number, awakeBecause: string | undefined, isAllSeen: boolean): void {
    const { members, workload, autoscaler, lead } = this;
    if (!lead) return;
    this.isWanted = awakeBecause !== undefined;
    const sum = (metric: keyof Load): number => members.reduce((all, { figures }) => all + figures.load[metric], 0);
    const load = { requestRate: sum('requestRate'), concurrency: sum('concurrency') };
    const isComplete = isAllSeen && members.every(({ figures }) => figures.gap === undefined);
    autoscaler.observe(lead.settings, { load, from: this.observedTo, to: now, isComplete });
    this.observedTo = now;
    const ready = Math.max(...members.map(({ readyPods }) => readyPods));
    if (ready > 0) this.noteReady(now);
    const minReplicas = Math.max(
      ...members.map(({ planner, settings }) => planner.settingsAt(settings, wallNow).minReplicas),
    );
    const asleepBecause = lead.planner.reasonToSleep(lead.settings);
    const situation = {
      now,
      current: workload.replicas,
      ready,
      awakeBecause,
      asleepBecause,
      restingReplicas: this.restingReplicas,
    };
    const decision = this.standBack(autoscaler.decide({ ...lead.settings, minReplicas }, situation), lead);
    if (decision.isOverBudget && !this.decision.isOverBudget) this.tellAll('problem', decision.reason);
    this.decision = decision;
  }

  /** Tells of a change of the count, whoever made it. */
  update(workload: Workload, now: number): void {
    const { replicas: before } = this.workload;
    const { replicas, ref } = workload;
    this.workload = workload;
    if (replicas === before) return;
    const isOurs = this.decision.replicas === replicas;
    const why = isOurs ? `: ${this.decision.reason}` : '';
    if (before === 0) {
      this.activeAt = this.wakingSince = now;
      this.isWanted = true;
      this.tellAll('wake', `waking ${ref.kind} ${ref.name} to ${plural(replicas, 'replica')}${why}`);
    } else if (replicas === 0) {
      this.wakingSince = undefined;
      this.tellAll('sleep', `${ref.kind} ${ref.name} is going to sleep${why}`);
    } else if (isOurs) this.tellAll('scale', `scaling from ${before} to ${plural(replicas, 'replica')}${why}`);
    // A decision that was made on the old count must not undo this change.
    if (!isOurs) this.decision = { replicas, reason: before === 0 ? 'it was woken' : 'its count was changed' };
  }

  tellAll(type: EventType, message: string): void {
    for (const { app } of this.members) this.tell(app, type, message);
  }

  private noteReady(now: number): void {
    if (this.wakingSince === undefined) return;
    for (const { planner } of this.members) planner.noteBoot(now - this.wakingSince);
    this.tellAll('ready', `awake within ${formatDuration(now - this.wakingSince)}`);
    this.wakingSince = undefined;
  }

  /** An HPA or KEDA sets the count above zero. The wake is always ours. */
  private standBack(own: Decision, { app: { scaler }, published }: Member): Decision {
    const current = this.workload.replicas;
    if (scaler && isPaused(scaler, current === 0 ? 'out' : 'in'))
      return { replicas: current, reason: `${scaler.kind} ${scaler.name} is paused` };
    if (current === 0 && own.replicas > 0) {
      return { ...own, replicas: Math.max(wakeReplicas(published), scaler ? 0 : own.replicas) };
    }
    if (!scaler || current === 0 || (own.replicas === 0 && scaler.zeroBy === 'wakegate')) return own;
    return { replicas: current, reason: `${scaler.kind} ${scaler.name} sets the count` };
  }
}
