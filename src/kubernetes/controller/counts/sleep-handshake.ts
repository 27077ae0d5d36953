import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AppRecord, SleepRecord } from '../../record.js';
import { changeScale } from '../../scale.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Workload } from '../cluster/workloads.js';
import type { Fleet } from '../load/index.js';

export interface SleepRequest {
  /** Every app that the workload serves. */
  readonly apps: readonly AppRecord[];
  readonly workload: Workload;
  /** The count for the next wake. */
  readonly restingReplicas: number;
  /** How long each must have been idle. */
  readonly idleMs: number;
  isStillDue(): boolean;
}

// A proxy holds for longer than the last moment to decide and the call's deadline together.
const AGREE_MS = 2000;
const DECIDE_MS = 3000;
const CALL_MS = 2000;
const HOLD_MS = 6000;
const ASK_EVERY_MS = 20;

/** Marks the apps, waits for every proxy to agree, and only then scales to zero. A request in between cancels it. */
export async function putToSleep(request: SleepRequest, cluster: Cluster, fleet: Fleet): Promise<void> {
  const { apps, workload, idleMs } = request;
  const { replicas } = workload;
  const startedAt = performance.now();
  const isWithin = (ms: number): boolean => performance.now() - startedAt < ms;
  const drain = { id: randomUUID(), holdMs: HOLD_MS, isCancelled: false };
  let mayHaveScaled = false;
  try {
    await writeSleep(apps, { replicas: request.restingReplicas, drain }, cluster);
    for (;;) {
      const agreement = await fleet.agreement(apps, drain.id, idleMs);
      if (agreement === 'agreed') break;
      if (agreement === 'busy' || !isWithin(AGREE_MS)) return;
      await sleep(ASK_EVERY_MS);
    }
    const choose = (current: number): number => {
      mayHaveScaled = current === 0 || (current === replicas && isWithin(DECIDE_MS) && request.isStillDue());
      return mayHaveScaled ? 0 : current;
    };
    const { namespace } = workload.metadata;
    await changeScale(cluster.api, { namespace, workload: workload.ref, choose, timeoutMs: CALL_MS });
  } catch (error) {
    // A call that got no answer may still land, so the proxies go on holding until it cannot.
    if (mayHaveScaled) await sleep(CALL_MS);
    throw error;
  } finally {
    await writeSleep(
      apps,
      { replicas: request.restingReplicas, drain: mayHaveScaled ? undefined : { ...drain, isCancelled: true } },
      cluster,
    );
  }
}

export async function writeSleep(apps: readonly AppRecord[], record: SleepRecord, cluster: Cluster): Promise<void> {
  for (const app of apps) {
    const published = cluster.published(app);
    if (published) await cluster.records.patch(published.metadata, { data: { sleep: JSON.stringify(record) } });
  }
}
