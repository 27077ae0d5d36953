import { readdirSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { type Listener, listenersBeside, readProc } from '../replicas/sockets.js';

export interface RunningProcess {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly name: string;
  /** It has a handler for SIGTERM. */
  readonly catchesTerm: boolean;
}

export const HAS_PROCESS_TABLE = process.platform === 'linux';

/** A negative `pid` names a group. Returns whether there was anything to signal. */
export function signal(pid: number, name: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}

/** Undefined once it has ended. In a container nothing may reap an orphan, so a zombie counts as ended. */
export function runningProcess(pid: number): RunningProcess | undefined {
  const [, name = '', rest = ''] = /\((.*)\) (.*)/s.exec(readProc(`${pid}/stat`)) ?? [];
  const fields = rest.split(' ');
  const [state, parent, group] = fields;
  if (!state || state === 'Z') return undefined;
  const catchesTerm = (Number(fields[31]) & (1 << (constants.signals.SIGTERM - 1))) !== 0;
  return { pid, parent: Number(parent), group: Number(group), name, catchesTerm };
}

function allPids(): number[] {
  return HAS_PROCESS_TABLE ? readdirSync('/proc').map(Number).filter(Number.isInteger) : [];
}

export function membersOf(group: number): RunningProcess[] {
  return allPids()
    .flatMap((pid) => runningProcess(pid) ?? [])
    .filter((one) => one.group === group);
}

export function isGroupRunning(group: number): boolean {
  return signal(-group, 0) && (!HAS_PROCESS_TABLE || membersOf(group).length > 0);
}

/** The processes that were started with this `NAME=value`, also those that have left their group. */
export function carriersOf(variable: string): number[] {
  return allPids().filter((pid) => readProc(`${pid}/environ`).split('\0').includes(variable));
}

export function listenersOf(pids: readonly number[]): (Listener & { readonly pid: number })[] {
  const all = listenersBeside(process.pid);
  return pids.flatMap((pid) => {
    const files = filesOf(pid);
    return all.filter(({ inode }) => files.has(`socket:[${inode}]`)).map((listener) => ({ ...listener, pid }));
  });
}

function filesOf(pid: number): Set<string> {
  const files = new Set<string>();
  try {
    for (const descriptor of readdirSync(`/proc/${pid}/fd`)) files.add(linkOf(`/proc/${pid}/fd/${descriptor}`));
  } catch {
    // It has ended, or is another user's.
  }
  return files;
}

function linkOf(path: string): string {
  try {
    return readlinkSync(path);
  } catch {
    return '';
  }
}
