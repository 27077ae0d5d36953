import type { SleepPlanner } from '../../../scaling/index.js';
import type { ClusterSettings } from '../../../settings/cluster-settings.js';
import type { AppRecord, Published } from '../../record.js';
import type { ExternalMetrics, Metrics } from '../load/index.js';

/** One of a workload's apps, at one tick. */
export interface Member {
  readonly published: Published;
  readonly app: AppRecord;
  readonly settings: ClusterSettings;
  readonly planner: SleepPlanner;
  /** Of the proxies, and of Envoy or Prometheus where it names one. */
  readonly metrics: Metrics;
  readonly outside: ExternalMetrics | undefined;
  readonly readyPods: number;
}

/** As much of one as a decision needs. */
export type ObservedMember = Pick<Member, 'published' | 'app' | 'settings'> & {
  readonly metrics: Pick<Metrics, 'blocker' | 'isProxyUnreachable'>;
};
