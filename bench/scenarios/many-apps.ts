import { CPU, errorsOf, inRounds, sample } from '../compare.js';
import { cannon } from '../drivers.js';
import { type Figure, median, memoryMb, type Progress, type Scenario, summarize } from '../measure.js';
import { type Contender, WAKEGATE } from '../peers/lineup.js';
import { UPSTREAM, withWakegate } from '../wakegate.js';

const COUNTS = [1, 1000, 10_000];

/** One app takes the load. The others sleep, as no machine runs 10,000 processes. */
function appsOf(count: number): object {
  const sleepers = Array.from({ length: count - 1 }, (_, index) => [
    `app-${index}`,
    { command: 'true', hosts: `app-${index}.test` },
  ]);
  return { ...Object.fromEntries(sleepers), app: { command: UPSTREAM, hosts: '127.0.0.1', 'min-replicas': 1 } };
}

async function measure(started: readonly Contender[], progress: Progress): Promise<Figure[]> {
  const count = COUNTS[started.length];
  if (count !== undefined) {
    return withWakegate(appsOf(count), ({ url, pid }) =>
      measure([...started, { name: `${count} apps`, url, pid }], progress),
    );
  }
  const samples = [...(await inRounds(started, 7, progress, (contender) => sample(contender, cannon())))];
  const cpu = samples.map(([, all]) => all.map(({ cpuMicros }) => cpuMicros));
  return [
    ...started.map(({ name }, index) => summarize(`${CPU}: ${name}`, 'µs', cpu[index] ?? [])),
    ...started.map(({ name, pid = 0 }) => ({ name: `memory: ${name}`, unit: 'MB', value: memoryMb(pid) })),
    { name: '10,000 apps against one', unit: '', value: median(cpu.at(-1) ?? []) / median(cpu[0] ?? []), atMost: 1.1 },
    errorsOf(
      WAKEGATE,
      samples.flatMap(([, all]) => all),
    ),
  ];
}

export const manyApps: Scenario = { name: 'many-apps', run: (progress) => measure([], progress) };
