import { readFileSync } from 'node:fs';

export interface Figure {
  readonly name: string;
  readonly value: number;
  readonly unit: string;
  /** The lowest and highest over the rounds. */
  readonly spread?: readonly [number, number];
  /** The most that is acceptable. */
  readonly atMost?: number;
}

export type Progress = (text: string) => void;

export interface Scenario {
  readonly name: string;
  run(progress: Progress): Promise<Figure[]>;
}

export function percentile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))] ?? Number.NaN;
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

/** Resident memory in MB, now or at its highest so far. */
export function memoryMb(pid: number, which: 'now' | 'peak' = 'now'): number {
  const field = which === 'now' ? /VmRSS:\s+(\d+)/ : /VmHWM:\s+(\d+)/;
  return (Number(field.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6;
}

export function summarize(name: string, unit: string, values: readonly number[]): Figure {
  return { name, unit, value: median(values), spread: [Math.min(...values), Math.max(...values)] };
}

/** User and system time of all of a process's threads, which Linux counts in hundredths of a second. */
export function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .replace(/^.*\) /s, '')
    .split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}
