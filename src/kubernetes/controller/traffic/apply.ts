import { changeScale, hasOldPods } from '../../scale.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Count } from './counts.js';
import { type Difference, STEPS, type Step } from './difference.js';
import type { Write } from './writes.js';

export interface Applied {
  readonly done: { readonly step: Step; readonly write: Write }[];
  readonly errors: Map<Step, unknown>;
  /** Whether a replica count cannot be restored yet. */
  isWaiting: boolean;
}

/** These steps rely on all before them. Any other goes on after a refusal, so that the endpoints keep following the proxies. */
const RELYING: readonly Step[] = ['edits', 'removals', 'end'];
/** The writes of these steps do not rely on each other. */
const INDEPENDENT: readonly Step[] = ['counts', 'restores', 'edits', 'claims'];

export async function apply(difference: Difference, cluster: Cluster): Promise<Applied> {
  const applied: Applied = { done: [], errors: new Map(), isWaiting: false };
  const { done, errors } = applied;
  for (const step of STEPS) {
    if (RELYING.includes(step) && errors.size > 0) continue;
    // A record is the last thing that knows a count, and all else is derived from the record.
    if (step === 'record' && difference.record.length > 0 && (applied.isWaiting || errors.has('counts'))) break;
    // Each change may call for another, so the record goes only in a pass that has found nothing else to do.
    if (step === 'end' && (applied.isWaiting || done.length > 0)) break;
    for (const write of difference[step]) {
      try {
        const result = await execute(write, cluster);
        if (result === 'done') done.push({ step, write });
        applied.isWaiting ||= result === 'later';
      } catch (error) {
        if (!errors.has(step)) errors.set(step, error);
        if (!INDEPENDENT.includes(step)) break;
      }
    }
    if (errors.has('record')) break;
  }
  return applied;
}

async function execute(write: Write, cluster: Cluster): Promise<'done' | 'needless' | 'later'> {
  if (write.count) return restore(write.count, cluster);
  const informer = cluster.informerOf(write.kind);
  if (write.verb === 'create') await informer?.create({ metadata: write.metadata, ...write.body });
  else if (write.verb === 'patch') await informer?.patch(write.metadata, write.body);
  else if (write.verb === 'edit') await informer?.patchUnclaimed(write.metadata, write.body);
  else if (write.verb === 'delete') await informer?.remove(write.metadata);
  else await informer?.unclaim(write.metadata);
  return write.verb === 'unclaim' ? 'needless' : 'done';
}

/** It reads the count from the API server, since the cache may not show a sleep that has just begun. */
async function restore({ workload, mustWait, choose }: Count, { api }: Cluster): ReturnType<typeof execute> {
  const {
    metadata: { namespace },
    ref,
    selector,
    recreateGraceMs,
  } = workload;
  if (mustWait) return 'later';
  const mayOverlap = recreateGraceMs !== undefined && (await hasOldPods(api, { namespace, workload: ref }, selector));
  const { before, after } = await changeScale(api, {
    namespace,
    workload: ref,
    choose: (current) => (current === 0 && mayOverlap ? 0 : choose(current)),
  });
  return after !== choose(before) ? 'later' : after === before ? 'needless' : 'done';
}
