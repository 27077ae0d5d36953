import { lineChart } from '../support/svg-chart.js';
import { escapeHtml, formatDuration, round } from '../support/text.js';
import type { AppResult } from './replay.js';
import { emptyTally, type Model, type Tally } from './simulated-app.js';
import type { Timeline } from './timeline.js';

const HEADINGS = ['APP', 'REQUESTS', 'COLD STARTS', 'WAKES', 'HELD', 'REPLICA HOURS', 'IDLE HOURS', 'PEAK REPLICAS'];
const [BLUE, ORANGE] = ['#2f7ed8', '#d9730d'];

function totalOf(tallies: readonly (Tally | undefined)[]): Tally {
  const sum = (key: keyof Tally): number =>
    round(
      tallies.reduce((all, tally) => all + (tally?.[key] ?? 0), 0),
      3,
    );
  return {
    requests: sum('requests'),
    coldStarts: sum('coldStarts'),
    wakes: sum('wakes'),
    heldRequests: sum('heldRequests'),
    replicaSeconds: sum('replicaSeconds'),
    idleReplicaSeconds: sum('idleReplicaSeconds'),
  };
}

export function jsonOf(results: readonly AppResult[]): object {
  const apps = results.map(({ name, tallies }) => ({ name, ...totalOf([tallies[0]]) }));
  return { apps, total: totalOf(apps) };
}

export function rowsOf(results: readonly AppResult[]): (string | number)[][] {
  const cells = (tally = emptyTally()): number[] => [
    tally.requests,
    tally.coldStarts,
    tally.wakes,
    tally.heldRequests,
    round(tally.replicaSeconds / 3600, 2),
    round(tally.idleReplicaSeconds / 3600, 2),
  ];
  const rows = results.map(({ name, tallies, peakReplicas }) => [name, ...cells(tallies[0]), peakReplicas]);
  return [HEADINGS, ...rows, ['total', ...cells(totalOf(results.map(({ tallies }) => tallies[0]))), '']];
}

/** One file, with no script. The models after the first differ from it only in their cooldown. */
export function htmlOf(
  title: string,
  results: readonly AppResult[],
  models: readonly Model[],
  timeline: Timeline,
): string {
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
  const points = models.map(({ settings }, index) => {
    const { replicaSeconds, coldStarts } = totalOf(results.map(({ tallies }) => tallies[index]));
    const label = settings.isCooldownAuto ? 'auto' : formatDuration(settings.cooldownPeriod);
    return {
      x: replicaSeconds / 3600,
      y: coldStarts,
      label: index === 0 ? `${label} (this run)` : label,
      isFixed: !settings.isCooldownAuto,
    };
  });
  const tradeOff = lineChart({
    title: 'Cold starts against replica time, by cooldown-period. Lower left is better',
    xLabel: 'replica hours',
    yLabel: 'cold starts',
    series: [
      { colour: BLUE, points: points.filter(({ isFixed }) => isFixed).sort((a, b) => a.x - b.x) },
      { colour: ORANGE, points: points.filter(({ isFixed }) => !isFixed) },
    ],
  });
  const table = rowsOf(results).map(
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
