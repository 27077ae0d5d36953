import { lineChart } from '../support/svg-chart.js';
import { escapeHtml, formatDuration, round } from '../support/text.js';
import type { AppResult } from './replay.js';
import type { Model, Tally } from './simulated-app.js';
import type { Timeline } from './timeline.js';

const HEADINGS = [
  'APP',
  'REQUESTS',
  'COLD STARTS',
  'WAKES',
  'HELD',
  'REPLICA HOURS',
  'IDLE HOURS',
  'PEAK REPLICAS',
  'SHORT',
];
const [BLUE, ORANGE] = ['#2f7ed8', '#d9730d'];

export function totalOf(results: readonly AppResult[]): Tally {
  const sum = (key: keyof Tally): number =>
    round(
      results.reduce((all, { tally }) => all + tally[key], 0),
      3,
    );
  return {
    requests: sum('requests'),
    coldStarts: sum('coldStarts'),
    wakes: sum('wakes'),
    heldRequests: sum('heldRequests'),
    shortRequests: sum('shortRequests'),
    replicaSeconds: sum('replicaSeconds'),
    idleReplicaSeconds: sum('idleReplicaSeconds'),
    standbySeconds: sum('standbySeconds'),
    standbyWakes: sum('standbyWakes'),
    zeroSeconds: sum('zeroSeconds'),
  };
}

export function jsonOf(results: readonly AppResult[]): object {
  const apps = results.map((result) => ({ name: result.name, ...totalOf([result]) }));
  return { apps, total: totalOf(results) };
}

export function rowsOf(results: readonly AppResult[]): (string | number)[][] {
  const cells = (tally: Tally, peakReplicas: number | ''): (string | number)[] => [
    tally.requests,
    tally.coldStarts,
    tally.wakes,
    tally.heldRequests,
    round(tally.replicaSeconds / 3600, 2),
    round(tally.idleReplicaSeconds / 3600, 2),
    peakReplicas,
    tally.shortRequests,
  ];
  const rows = results.map(({ name, tally, peakReplicas }) => [name, ...cells(tally, peakReplicas)]);
  return [HEADINGS, ...rows, ['total', ...cells(totalOf(results), '')]];
}

interface Run {
  readonly model: Model;
  readonly results: readonly AppResult[];
}

export function tradeChart(title: string, runs: readonly Run[], marked?: Run): string {
  const points = runs.map((run) => {
    const { settings } = run.model;
    const { replicaSeconds, coldStarts } = totalOf(run.results);
    const label = settings.isCooldownAuto
      ? `auto ${formatDuration(settings.coldStartWorth)}`
      : formatDuration(settings.cooldownPeriod);
    return {
      x: replicaSeconds / 3600,
      y: coldStarts,
      label: run === marked ? `${label} (this run)` : label,
      isFixed: !settings.isCooldownAuto,
    };
  });
  return lineChart({
    title,
    xLabel: 'replica hours',
    yLabel: 'cold starts',
    isLogarithmic: true,
    series: [
      { colour: BLUE, points: points.filter(({ isFixed }) => isFixed).sort((a, b) => a.x - b.x) },
      { colour: ORANGE, isLower: true, points: points.filter(({ isFixed }) => !isFixed).sort((a, b) => a.x - b.x) },
    ],
  });
}

/** One file, with no script. The runs after the first differ from it only in their cooldown. */
export function htmlOf(title: string, runs: readonly Run[], timeline: Timeline): string {
  const { requestRate, replicas } = timeline.series();
  const spanMs = replicas.length * timeline.bucketMs;
  const [unit, unitMs] =
    spanMs > 3 * 86_400_000
      ? ['days', 86_400_000]
      : spanMs > 3 * 3_600_000
        ? ['hours', 3_600_000]
        : ['minutes', 60_000];
  const overTime = (name: string, values: number[], colour: string): string =>
    lineChart({
      title: `${name}, over all apps, in steps of ${formatDuration(timeline.bucketMs)}`,
      xLabel: `${unit} from ${new Date(timeline.startAt).toISOString().slice(0, 16).replace('T', ' ')} UTC`,
      yLabel: name.toLowerCase(),
      series: [{ colour, points: values.map((y, index) => ({ x: (index * timeline.bucketMs) / unitMs, y })) }],
    });
  const tradeOff = tradeChart(
    'Cold starts against replica time, by cooldown-period. Lower left is better',
    runs,
    runs[0],
  );
  const table = rowsOf(runs[0]?.results ?? []).map(
    (row, index) => `<tr>${row.map((cell) => `<${index ? 'td' : 'th'}>${escapeHtml(String(cell))}`).join('')}`,
  );
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>${escapeHtml(title)}</title>
<style>
body { font: 15px/1.4 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
svg { margin-bottom: 1.5rem } table { border-collapse: collapse; width: 100% }
td, th { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #8884 }
:is(td, th):first-child { text-align: left; overflow-wrap: anywhere }
</style>
<h1>${escapeHtml(title)}</h1>
${tradeOff}
${overTime('Requests a second', requestRate, BLUE)}
${overTime('Replicas', replicas, ORANGE)}
<table>${table.join('\n')}</table>
</html>
`;
}
