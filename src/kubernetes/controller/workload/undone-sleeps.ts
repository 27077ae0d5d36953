import { ruleAdvice } from '../../integrations/argo-cd.js';
import { FLUX_ADVICE, gitOpsToolOf, yieldMs } from '../../integrations/reverts.js';
import { adapterOf } from '../../kinds/adapters.js';
import type { Blocker } from '../../workloads/blockers.js';
import type { Workload } from '../cluster/workloads.js';

/** How often in a row another program, such as an operator, has put the count back soon after a sleep. */
export interface UndoneSleeps {
  readonly count: number;
  readonly sleptAt?: number;
  /** Set once Wakegate has yielded. */
  readonly pause?: { readonly until: number; readonly by: string; readonly isIgnored: boolean | undefined };
}

const SOON_MS = 15 * 60_000;
const PROMPT_MS = 60_000;
const TOLERATED = 2;
const TOLERATED_SYNCS = 30;

/** `asleepAt` is the count that a sleep leaves: 1 for a standby. `isIgnored` is as in `Observed`. */
export function followUndoneSleeps(
  undone: UndoneSleeps,
  before: { readonly replicas: number; readonly template: string },
  { replicas, templateHash, scaledBy: by }: Workload,
  now: number,
  { asleepAt, isIgnored }: { asleepAt: number; isIgnored: boolean | undefined },
): UndoneSleeps {
  // The rule that the Event has asked for ends the pause.
  if (isIgnored && undone.pause && !undone.pause.isIgnored) return { count: 0 };
  if (replicas <= asleepAt) return before.replicas > asleepAt ? { count: undone.count, sleptAt: now } : undone;
  if (before.replicas > asleepAt) return undone;
  const isUndone =
    by !== undefined && templateHash === before.template && now - (undone.sleptAt ?? -Infinity) < SOON_MS;
  if (!isUndone) return { count: 0 };
  const count = undone.count + 1;
  // With its rule, Argo CD changes the count only in a sync. Without it, a prompt change is a self-heal.
  const isSelfHeal = isIgnored === false && gitOpsToolOf(by) === 'argo-cd' && now - (undone.sleptAt ?? 0) < PROMPT_MS;
  const excess = count - (isIgnored ? TOLERATED_SYNCS : isSelfHeal ? 0 : TOLERATED);
  return { count, pause: excess > 0 ? { until: now + yieldMs(excess), by, isIgnored } : undefined };
}

export function undoneSleepsBlocker({ pause }: UndoneSleeps, { ref }: Workload, now: number): Blocker | undefined {
  if (!pause || now >= pause.until) return undefined;
  const tool = gitOpsToolOf(pause.by);
  const advice = tool && (tool === 'flux' ? FLUX_ADVICE.workload : ruleAdvice(ref));
  const message = `${pause.by} puts its replica count back after each sleep. ${advice ?? `Have that leave ${adapterOf(ref).field.join('.')} alone, or opt the app out`}`;
  return { reason: 'ReplicasReverted', message, effect: 'no-sleep' };
}
