import type { ClusterSettings } from '../../../settings/cluster-settings.js';
import type { AppRecord } from '../../record.js';
import type { ExternalMetrics } from '../load/index.js';
import type { HandOffs } from './hand-offs.js';
import type { SafetyNets } from './safety-nets.js';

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
