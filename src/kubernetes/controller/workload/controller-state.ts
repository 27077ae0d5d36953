import type { ClusterSettings } from '../../../settings/cluster-settings.js';
import type { AppRecord } from '../../record.js';
import type { Workload } from '../cluster/workloads.js';
import type { ExternalMetrics } from '../load/index.js';
import type { HandOffs } from './hand-offs.js';
import type { Member } from './member.js';
import type { State } from './state.js';

/** A workload at one tick. */
export interface Ticked {
  readonly members: readonly Member[];
  readonly workload: Workload;
  readonly dismissal: { readonly isAsked: boolean };
  readonly state: State;
}

/** What the lifecycle tells the traffic path, and asks of it. */
export interface SafetyNets {
  update(workloads: readonly Ticked[], now: number): void;
  forget(appKey: string): void;
  isCatching(app: AppRecord): boolean;
  hasSpread(member: Pick<Member, 'app' | 'settings'>, now: number): boolean;
}

/** How things stand for this controller, as far as scaling needs to know. */
export interface ControllerState {
  readonly isLeading: boolean;
  readonly isBypassed: boolean;
  /** Set in the first moments of a bypass, in which sleeping apps are not woken yet. */
  readonly isBypassStarting: boolean;
  readonly handOffs: HandOffs;
  readonly safetyNets: SafetyNets;
  externalMetricsOf(app: AppRecord, settings: ClusterSettings, now: number): ExternalMetrics | undefined;
}

/** As much of that as one decision needs. */
export interface TrafficState extends Pick<ControllerState, 'isLeading' | 'isBypassed' | 'isBypassStarting'> {
  readonly handOffs: Pick<HandOffs, 'has'>;
  readonly safetyNets: Pick<SafetyNets, 'hasSpread'>;
}
