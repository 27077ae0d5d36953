// trade.ts TRACE...: compares `auto` with the fixed cooldown of equal replica time, and plots both into bench/results.
import { mkdirSync, writeFileSync } from 'node:fs';
import { formatTable } from '../src/cli/table.js';
import { readSimulated } from '../src/settings/simulated-settings.js';
import { readInto } from '../src/simulate/read/read-file.js';
import { stemOf } from '../src/simulate/read/trace-file.js';
import { AUTO, type Choice, FIXED } from '../src/simulate/recommend.js';
import { replay } from '../src/simulate/replay.js';
import { totalOf, tradeChart } from '../src/simulate/report.js';
import type { Model } from '../src/simulate/simulated-app.js';
import { Trace } from '../src/simulate/trace.js';
import { formatDuration, round } from '../src/support/text.js';

const HALVINGS = 10;
const RESULTS = `${import.meta.dirname}/results`;

function modelOf(choice: Choice): Model {
  const { settings } = readSimulated(new Map(Object.entries(choice)));
  if (!settings) throw new Error(`bad settings: ${JSON.stringify(choice)}`);
  return { settings, bootMs: 5000, serviceMs: 100 };
}

/** The shortest fixed cooldown, to within a percent, that uses at least this much replica time. */
function fixedFor(trace: Trace, replicaSeconds: number): { ms: number; coldStarts: number } {
  const tallyAt = (ms: number): ReturnType<typeof totalOf> =>
    totalOf(replay(trace, modelOf({ 'cooldown-period': `${ms}ms` })));
  let [short, long] = [10_000, 86_400_000];
  for (let step = 0; step < HALVINGS; step++) {
    const middle = Math.round(Math.sqrt(short * long));
    if (tallyAt(middle).replicaSeconds < replicaSeconds) short = middle;
    else long = middle;
  }
  return { ms: long, coldStarts: tallyAt(long).coldStarts };
}

mkdirSync(RESULTS, { recursive: true });
const rows: (string | number)[][] = [
  ['TRACE', 'WORTH', 'COLD STARTS', 'WAKES', 'HOURS', 'EQUAL FIXED', 'ITS COLD STARTS', 'RATIO'],
];
for (const file of process.argv.slice(2)) {
  const trace = new Trace();
  await readInto(trace, file, modelOf({}), () => undefined);
  const runs = [...FIXED, ...AUTO].map(modelOf).map((model) => ({ model, results: replay(trace, model) }));
  writeFileSync(
    `${RESULTS}/${stemOf(file)}.svg`,
    tradeChart(`${stemOf(file)}: cold starts against replica time`, runs),
  );
  for (const { model, results } of runs.slice(FIXED.length)) {
    const { coldStarts, wakes, replicaSeconds } = totalOf(results);
    const fixed = fixedFor(trace, replicaSeconds);
    const own = [formatDuration(model.settings.coldStartWorth), coldStarts, wakes, Math.round(replicaSeconds / 3600)];
    rows.push([
      stemOf(file),
      ...own,
      formatDuration(fixed.ms),
      fixed.coldStarts,
      round(coldStarts / fixed.coldStarts, 2),
    ]);
  }
}
console.log(formatTable(rows));
