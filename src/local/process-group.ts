import { readdirSync, readFileSync } from 'node:fs';

export function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch {
    // The group is already empty.
    return false;
  }
}

/** In a container nothing may reap an orphan, so on Linux a process that has ended is told from one that runs. */
export function isGroupRunning(group: number): boolean {
  if (!signalGroup(group, 0)) return false;
  return (
    process.platform !== 'linux' ||
    readdirSync('/proc').some((entry) => /^\d+$/.test(entry) && runningGroupOf(entry) === group)
  );
}

function runningGroupOf(pid: string): number | undefined {
  try {
    const [state, , group] = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ');
    return state === 'Z' ? undefined : Number(group);
  } catch {
    return undefined;
  }
}
