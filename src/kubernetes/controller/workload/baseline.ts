import type { SleepRecord } from '../../record.js';
import type { Workload } from '../cluster/workloads.js';

/** Whose a workload's count is. Any count that Wakegate did not set is the owner's. */
export interface Baseline {
  /** The owner's, which a wake and an uninstall restore. */
  readonly replicas: number;
  /** Other counts that Wakegate has set, or is about to. The 0 of a sleep is among them, since an owner may also choose 0. */
  readonly scaled: readonly number[];
  /** The workload's when this was written, so that an older cache is not taken for news. */
  readonly generation: number;
}

export interface BaselineFacts {
  readonly workload: Pick<Workload, 'replicas' | 'generation' | 'metadata'>;
  readonly records: readonly (SleepRecord | undefined)[];
  /** It has no Service, so no request could tell Wakegate that its 0 is a sleep. */
  readonly isWorker: boolean;
  readonly isAutoscaled: boolean;
  readonly minReplicas: number;
  readonly originalReplicas: number;
  /** The counts that its schedules name. */
  readonly scheduled: readonly number[];
}

export function baselineOf(facts: BaselineFacts): Baseline {
  const stored = storedBaseline(facts);
  if (!stored) return firstBaseline(facts);
  const { generation } = facts.workload;
  if (generation <= stored.generation) return stored;
  const { replicas, scaled } = attribute(stored, facts);
  return replicas === stored.replicas && scaled.join() === stored.scaled.join()
    ? stored
    : { replicas, scaled, generation };
}

/** What must be stored before Wakegate sets this count, for a new leader not to take it for the owner's. */
export function withIntent(baseline: Baseline, replicas: number, generation: number): Baseline {
  if (replicas === baseline.replicas || baseline.scaled.includes(replicas)) return baseline;
  return { ...baseline, scaled: [...baseline.scaled, replicas], generation };
}

function attribute(stored: Baseline, facts: BaselineFacts): Omit<Baseline, 'generation'> {
  const {
    workload: { replicas: count },
    isWorker,
    isAutoscaled,
    minReplicas,
  } = facts;
  const { replicas, scaled } = stored;
  // A request wakes an app whose owner has scaled it to 0, so the count for a wake stays.
  if (count === 0 && !isWorker) return { replicas, scaled: scaled.filter((one) => one === 0) };
  if (isAutoscaled) return { replicas: Math.max(1, replicas), scaled: count === 0 ? [0] : [] };
  // A proxy wakes to the larger of these two, and stores nothing.
  const isOurs = scaled.includes(count) || count === Math.max(replicas, minReplicas);
  return isOurs && count !== replicas ? { replicas, scaled: [count] } : { replicas: count, scaled: [] };
}

/** The newest, as a write to the records of several Services may have reached only some. */
function storedBaseline({ workload, records, isWorker }: BaselineFacts): Baseline | undefined {
  const baselines = records.flatMap((record) => {
    if (!record?.scaled) return [];
    const { replicas, tracksZero, uid, generation = 0 } = record;
    const scaled = workload.replicas === 0 && !isWorker && !tracksZero ? [0] : record.scaled;
    // A workload that was made anew counts its generations anew.
    return [{ replicas, scaled, generation: uid === workload.metadata.uid ? generation : 0 }];
  });
  return baselines.sort((a, b) => b.generation - a.generation || b.scaled.length - a.scaled.length)[0];
}

/** For a workload that is new, or whose records an earlier release wrote. */
function firstBaseline({ workload, records, originalReplicas, scheduled }: BaselineFacts): Baseline {
  const { replicas: count, generation } = workload;
  if (count === 0) {
    const replicas = Math.max(0, ...records.map((record) => record?.replicas ?? 0)) || originalReplicas;
    return { replicas, scaled: replicas > 0 ? [0] : [], generation };
  }
  const isScheduled = scheduled.includes(count) && originalReplicas < count;
  return isScheduled
    ? { replicas: originalReplicas, scaled: [count], generation }
    : { replicas: count, scaled: [], generation };
}
