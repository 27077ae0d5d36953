import { formatDuration, plural } from '../../../support/text.js';
import { describeBlocker, severityOf } from '../../workloads/blockers.js';
import { isSuspendedByOwner } from '../cluster/workloads.js';
import type { LifecycleEvent, Observed, State } from './state.js';

/** What is new in a step, for the journal and as Events. */
export function eventsBetween(before: State, after: State, observed: Observed): LifecycleEvent[] {
  const { workload, ready } = observed;
  const events = countEvents(before, observed);
  const failedBefore = failuresOf(before, workload.ref.name);
  for (const [index, message] of failuresOf(after, workload.ref.name).entries())
    if (message && !failedBefore[index]) events.push({ type: 'problem', message });
  events.push(...standbyEvents(before, after));
  if (after.decision.isOverBudget && !before.decision.isOverBudget)
    events.push({ type: 'problem', message: after.decision.reason });
  if (
    before.phase.name === 'waking' &&
    after.phase.name !== 'waking' &&
    workload.replicas > 0 &&
    ready === 0 &&
    !isSuspendedByOwner(workload)
  ) {
    const message = `no pod has become ready within ${formatDuration(workload.startDeadlineMs)}, so it may sleep again`;
    events.push({ type: 'problem', reason: 'StartDeadlineExceeded', message });
  }
  // Only a leader writes Events, so a controller that comes to lead tells again.
  const known = after.isLeading && !before.isLeading ? [] : before.blockers;
  for (const blocker of after.blockers) {
    const severity = severityOf(blocker);
    if (!severity || known.some(({ reason }) => reason === blocker.reason)) continue;
    events.push({
      type: severity === 'Warning' ? 'problem' : 'blocked',
      reason: blocker.reason,
      message: describeBlocker(blocker),
    });
  }
  return events;
}

/** What is failing, with one place for each kind of write. */
export function failuresOf({ pauses }: State, name: string): (string | undefined)[] {
  return [
    pauses.scale?.message && `cannot scale ${name}: ${pauses.scale.message}`,
    pauses.shrink?.message && `cannot shrink its pod: ${pauses.shrink.message}`,
    pauses.restore?.message && `cannot grow its pod back, which keeps serving: ${pauses.restore.message}`,
  ];
}

function standbyEvents(before: State, { phase, decision, noRoom }: State): LifecycleEvent[] {
  if (noRoom && !before.noRoom) return [{ type: 'problem', reason: 'NoRoomToGrow', message: noRoom }];
  if (phase.name === 'standby' && ['awake', 'intercepting'].includes(before.phase.name))
    return [{ type: 'sleep', reason: 'Standby', message: `its pod is shrunk: ${decision.reason}` }];
  if (before.phase.name === 'standby' && ['awake', 'intercepting'].includes(phase.name))
    return [
      {
        type: 'wake',
        message: 'leaving standby',
        wake: { decidedBecause: decision.reason, isFromZero: false, hasNewTemplate: false },
      },
    ];
  return [];
}

function countEvents(
  { replicas: before, decision, template }: State,
  { workload: { replicas, ref, suspension, templateHash } }: Observed,
): LifecycleEvent[] {
  if (replicas === before) return [];
  const why = decision.replicas === replicas ? `: ${decision.reason}` : '';
  if (replicas === 0) return [{ type: 'sleep', message: `${ref.kind} ${ref.name} is going to sleep${why}` }];
  const wake = {
    decidedBecause: why ? decision.reason : undefined,
    isFromZero: true,
    hasNewTemplate: template !== templateHash,
  };
  if (suspension) return [{ type: 'wake', message: `resuming ${ref.kind} ${ref.name}`, wake }];
  if (before === 0)
    return [{ type: 'wake', message: `waking ${ref.kind} ${ref.name} to ${plural(replicas, 'replica')}`, wake }];
  return why ? [{ type: 'scale', message: `scaling from ${before} to ${plural(replicas, 'replica')}${why}` }] : [];
}
