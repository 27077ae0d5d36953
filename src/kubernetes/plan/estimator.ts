import { LRUCache } from 'lru-cache';
import type { ClusterSettings } from '../../settings/cluster-settings.js';
import { round } from '../../support/text.js';
import type { Named } from '../api/objects.js';
import type { Objects } from '../check/objects.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import { hasPods } from '../controller/cluster/workloads.js';
import type { Resources } from '../workloads/requests.js';
import type { Past } from './history.js';
import type { PlannedApp, Sleeper } from './plan.js';
import { type ContainerSizing, podSpecOf, rightSizing } from './right-sizing.js';
import { effectiveSettings, freedBy, trafficOf } from './savings.js';

export interface Traffic {
  readonly from: number;
  readonly to: number;
  readonly stepMs: number;
  readonly counts: ReadonlyMap<number, number>;
}

export interface Estimate {
  /** Of all the time. */
  readonly zeroShare: number;
  readonly standbyShare: number;
  readonly coldStartsPerDay: number;
  readonly recommended: Readonly<Record<string, string>> | undefined;
  isAwakeAt(time: number): boolean;
}

export interface Savings {
  readonly frees: Record<'sleep' | 'standby', Resources>;
  readonly hoursAsleepPerDay: number;
  /** No traffic is known, so it is taken to have none. */
  readonly isCeiling: boolean;
  readonly coreHoursPerDay: number;
  readonly gibHoursPerDay: number;
  readonly moneyPerMonth: number | undefined;
  readonly coldStartsPerDay: number | undefined;
  readonly recommended: Estimate['recommended'];
}

export interface ReportedApp extends Named, Pick<PlannedApp, 'outcome' | 'reason' | 'warnings'> {
  readonly workload: string | undefined;
  readonly blockers: readonly { readonly reason: string; readonly message: string }[];
  readonly savings?: Savings | undefined;
  readonly rightSizing?: readonly ContainerSizing[] | undefined;
}

export interface EstimateOptions {
  /** Of one core and of one GiB, for an hour. */
  readonly prices: Partial<Resources>;
  estimate(traffic: Traffic, settings: ClusterSettings): Estimate;
}

const HOURS_A_MONTH = 730;
const WEEK_MS = 7 * 86_400_000;

/** Adds to each planned app what it would save, and what its containers use. */
export class Estimator {
  /** The workloads of a group have the same traffic. */
  private readonly known = new LRUCache<string, Estimate>({ max: 100 });

  constructor(
    private readonly options: EstimateOptions & { readonly keepsFullSize: boolean },
    private readonly past: Past | undefined,
    private readonly cluster: Cluster,
    private readonly objects: Objects,
  ) {}

  async report({ sleeper, blockers, ...app }: PlannedApp): Promise<ReportedApp> {
    const ref = this.cluster.published(app)?.app?.workload;
    const plain = {
      ...app,
      workload: ref && `${ref.kind}/${ref.name}`,
      blockers: blockers.map(({ reason, message }) => ({ reason, message })),
    };
    if (!sleeper) return plain;
    const pod = await podSpecOf(sleeper.workload, this.objects);
    const { estimate, isCeiling } = app.outcome === 'awake' ? {} : this.estimateFor(sleeper);
    const isAwakeAt = (time: number): boolean => !estimate || isCeiling || estimate.isAwakeAt(time);
    const sizing = this.past && pod && (await rightSizing(sleeper.workload, pod, this.past.usage, isAwakeAt));
    return {
      ...plain,
      savings:
        estimate &&
        this.savingsOf(sleeper, freedBy(sleeper, pod, this.options.keepsFullSize), estimate, isCeiling === true),
      rightSizing: sizing,
    };
  }

  private estimateFor(sleeper: Sleeper): { estimate?: Estimate; isCeiling?: boolean } {
    const { past } = this;
    const settings = effectiveSettings(sleeper);
    const traffic = past && trafficOf(sleeper, past.sources, past.steps, this.cluster);
    const wakers = settings.schedule.length > 0 ? sleeper.wakers.map(({ metadata }) => metadata.name).sort() : [];
    const { cooldownPeriod, isCooldownAuto, sleepBy, stopAfter } = settings;
    const key = [traffic?.key, wakers, cooldownPeriod, isCooldownAuto, sleepBy, stopAfter].join(' ');
    const span = (): Traffic => {
      if (!past || !traffic) return { from: Date.now() - WEEK_MS, to: Date.now(), stepMs: WEEK_MS, counts: new Map() };
      const { to, stepMs } = past.history;
      return { from: to - past.steps.length * stepMs, to, stepMs, counts: traffic.counts() };
    };
    const estimate = this.known.get(key) ?? this.options.estimate(span(), settings);
    this.known.set(key, estimate);
    return { estimate, isCeiling: !traffic };
  }

  private savingsOf(
    { workload, settings, replicas }: Sleeper,
    frees: Savings['frees'],
    estimate: Estimate,
    isCeiling: boolean,
  ): Savings {
    const asleep = estimate.zeroShare + estimate.standbyShare;
    // The simulator begins at zero replicas, where such an app never is.
    const zero = settings.sleepBy === 'shrink' && !Number.isFinite(settings.stopAfter) ? 0 : estimate.zeroShare;
    const [cores, gib] = (['cores', 'gib'] as const).map(
      (key) => zero * frees.sleep[key] + (asleep - zero) * frees.standby[key],
    );
    const { prices } = this.options;
    const byReplica =
      settings.replicaCostPerHour &&
      settings.replicaCostPerHour * (asleep * replicas - (asleep - zero)) * Number(hasPods(workload));
    const perHour =
      (prices.cores ?? prices.gib) === undefined
        ? byReplica
        : (prices.cores ?? 0) * (cores ?? 0) + (prices.gib ?? 0) * (gib ?? 0);
    const rounded = (one: Resources): Resources => ({ cores: round(one.cores, 3), gib: round(one.gib, 3) });
    return {
      frees: { sleep: rounded(frees.sleep), standby: rounded(frees.standby) },
      hoursAsleepPerDay: round(24 * asleep, 2),
      isCeiling,
      coreHoursPerDay: round(24 * (cores ?? 0), 2),
      gibHoursPerDay: round(24 * (gib ?? 0), 2),
      moneyPerMonth: perHour && round(perHour * HOURS_A_MONTH, 2),
      coldStartsPerDay: isCeiling ? undefined : round(estimate.coldStartsPerDay, 1),
      recommended: isCeiling ? undefined : estimate.recommended,
    };
  }
}
