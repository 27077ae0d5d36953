import type Plot from 'uplot';
import type { Figure, History } from './api.js';
import { make } from './dom.js';
import { formatClock, formatNumber } from './format.js';

/** A script tag has loaded it. */
declare const uPlot: typeof Plot;

type Line = readonly [label: string, colour: string, figure: Figure];

const PLOTS: readonly (readonly Line[])[] = [
  [['Req/s, 10 s average', '#2f7ed8', 'requestRate']],
  [
    ['Peak in flight', '#8e5bd8', 'concurrency'],
    ['Peak held', '#d9730d', 'held'],
  ],
  [
    ['Ready replicas', '#1f9d61', 'ready'],
    ['Desired', '#8a8f98', 'desired'],
  ],
];
const HEIGHT = 140;
const SHORTEST_SPAN_SECONDS = 60;
/** A sample that covers more is from a server that stood still, and knows nothing of that time. */
const LONGEST_SAMPLE_SECONDS = 14;
/** Whole minutes from a span of a few minutes on. */
const TICK_SECONDS = [15, 30, 60, 120, 300, 600, 900, 1800];

/** Plots of the last hour. Each sample is a step as wide as the time that it covers, and a time with none is a gap. */
export class Plots {
  private readonly plots: Plot[];
  private history: History | undefined;

  constructor(private readonly parent: HTMLElement) {
    const frames = PLOTS.map(() => parent.appendChild(make('div', 'plot')));
    this.plots = PLOTS.map((lines, index) => newPlot(lines, frames[index] ?? parent));
  }

  /** Without a history it draws the last one again, with the time since as a gap. */
  show(fresh?: History): void {
    const history = fresh ?? this.history;
    this.history = history;
    if (!history) return;
    const points: { at: number; index?: number }[] = [];
    for (const [index, at] of history.times.entries()) {
      const seconds = history.seconds[index] ?? 0;
      if (index === 0) points.push({ at: at - seconds, index });
      points.push(seconds > LONGEST_SAMPLE_SECONDS ? { at } : { at, index });
    }
    const now = Date.now() / 1000;
    if (!fresh && now > (points.at(-1)?.at ?? now)) points.push({ at: now });
    const valuesOf = ([, , figure]: Line): (number | null)[] =>
      points.map(({ index = -1 }) => history[figure][index] ?? null);
    for (const [index, lines] of PLOTS.entries())
      this.plots[index]?.setData([points.map(({ at }) => at), ...lines.map(valuesOf)]);
    this.parent.dataset.since = String(points[0]?.at ?? '');
  }
}

function newPlot(lines: readonly Line[], frame: HTMLElement): Plot {
  const axis = { stroke: '#80858f', grid: { stroke: '#80858f30', width: 1 }, ticks: { show: false } };
  const clock = (_plot: Plot, times: number[], _axis: number, _space: number, step: number): string[] =>
    times.map((time) => formatClock(time * 1000, step < 60));
  const options: Plot.Options = {
    width: frame.clientWidth,
    height: HEIGHT,
    // Room for half of the last label.
    padding: [8, 28, 0, 0],
    // A point stands at the end of its sample, so the pointer means the next one.
    cursor: {
      y: false,
      drag: { x: false },
      sync: { key: 'plots' },
      dataIdx: (plot, _series, nearest, time) =>
        (plot.data[0][nearest] ?? time) < time ? Math.min(nearest + 1, plot.data[0].length - 1) : nearest,
    },
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - SHORTEST_SPAN_SECONDS), last] },
      y: { range: (_, _least, most) => [0, Math.max(1, most) * 1.1] },
    },
    axes: [
      { ...axis, values: clock, incrs: TICK_SECONDS, space: 58, size: 25 },
      { ...axis, size: 45 },
    ],
    series: [
      { label: 'At the pointer', value: (_, time) => (time === null ? '' : formatClock(time * 1000)) },
      ...lines.map(
        ([label, stroke], index): Plot.Series => ({
          label,
          stroke,
          width: 2,
          dash: index > 0 ? [5, 4] : [],
          points: { show: false },
          paths: uPlot.paths.stepped?.({ align: -1, alignGaps: -1 }),
          value: (_, value) => (value === null ? '' : formatNumber(value)),
        }),
      ),
    ],
  };
  const plot = new uPlot(options, [[], ...lines.map(() => [])], frame);
  frame.role = 'img';
  frame.ariaLabel = `A plot of: ${lines.map(([label]) => label).join(', ')}`;
  new ResizeObserver(() => plot.setSize({ width: frame.clientWidth, height: HEIGHT })).observe(frame);
  return plot;
}
