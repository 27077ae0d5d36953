import { setTimeout as sleep } from 'node:timers/promises';
import {
  HAS_PROCESS_TABLE,
  isGroupRunning,
  membersOf,
  type RunningProcess,
  runningProcess,
  signal,
} from './process-table.js';

const LOOK_MS = 25;
const LONGEST_GRACE_MS = 1000;
const FORWARDER = /^(?:p?npm|yarn|gunicorn)\b/;
const SHELL = /^(?:ba|da|a|k|z)?sh$|\.sh$/;

/**
 * Those that nobody else would tell to stop. A process that catches SIGTERM, as npm and gunicorn do, is trusted to pass it on:
 * many servers take a second signal as an order to end at once.
 */
export function firstToSignal(members: readonly RunningProcess[]): RunningProcess[] {
  const isExposed = ({ parent }: RunningProcess): boolean => {
    const above = members.find(({ pid }) => pid === parent);
    return !above || (!above.catchesTerm && isExposed(above));
  };
  return members.filter(isExposed);
}

/** For what share of the time a parent that lives on is trusted to pass the signal on. */
function patienceWith(parent: string): number {
  if (FORWARDER.test(parent)) return 2;
  // A shell puts off its trap until the command in its foreground has ended.
  return SHELL.test(parent) ? 0.5 : 0.8;
}

/** Gives each process of a group one SIGTERM. Resolves true when all have ended, or false when the time is up. */
export async function terminate(group: number, timeoutMs: number): Promise<boolean> {
  const startedAt = performance.now();
  const members = membersOf(group);
  /** Those whose signal was left to a parent, and when they get ours after all. */
  const dueAt = new Map<number, number>();
  for (const { pid, parent } of members) {
    dueAt.set(pid, startedAt + timeoutMs * patienceWith(members.find((one) => one.pid === parent)?.name ?? ''));
  }
  const sendSigterm = (processes: readonly RunningProcess[]): void => {
    for (const { pid } of processes) if (dueAt.delete(pid)) signal(pid, 'SIGTERM');
  };
  if (HAS_PROCESS_TABLE) sendSigterm(firstToSignal(members));
  else signal(-group, 'SIGTERM');

  // What the members start while they stop is their own business, but it is waited for.
  for (let left = members; left.length > 0 || isGroupRunning(group); ) {
    if (performance.now() - startedAt >= timeoutMs) return false;
    // Most end at once, and the next app of a group may be waiting for that.
    await sleep(Math.min(LOOK_MS, 2 + (performance.now() - startedAt) / 50));
    const now = performance.now();
    left = left.flatMap(({ pid }) => runningProcess(pid) ?? []).filter((one) => one.group === group);
    for (const { pid } of firstToSignal(left)) {
      // Its parent has gone, and may have passed the signal on before it did.
      const due = dueAt.get(pid);
      if (due !== undefined) dueAt.set(pid, Math.min(due, now + Math.min(LONGEST_GRACE_MS, timeoutMs / 10)));
    }
    sendSigterm(left.filter(({ pid }) => (dueAt.get(pid) ?? now + 1) <= now));
  }
  return true;
}
