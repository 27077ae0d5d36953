import type Plot from 'uplot';
import { type App, keyOf } from './api.js';
import { make } from './dom.js';

/** A script tag has loaded it. */
declare const uPlot: typeof Plot;

type Line = readonly [label: string, colour: string, read: (app: App) => number];

const PLOTS: readonly (readonly Line[])[] = [
  [['Requests a second', '#2f7ed8', (app) => app.requestRate]],
  [
    ['In flight', '#8e5bd8', (app) => app.concurrency],
    ['Held', '#d9730d', (app) => app.held],
  ],
  [
    ['Ready replicas', '#1f9d61', (app) => app.replicas.ready],
    ['Desired', '#8a8f98', (app) => app.replicas.desired],
  ],
];
const LINES = PLOTS.flat();
const KEPT_SAMPLES = 600;
const HEIGHT = 150;
const LONGEST_PAUSE_SECONDS = 10;
export const ALL_APPS = '';

interface Sample {
  readonly at: number;
  /** Where each app's values begin. It is shared between samples for as long as the apps stay the same. */
  readonly offsets: ReadonlyMap<string, number>;
  readonly values: Float32Array;
}

/** Plots of what the page has seen since it was opened, for one app or for all. */
export class Plots {
  private readonly samples: Sample[] = [];
  private readonly plots: Plot[];

  constructor(parent: HTMLElement) {
    const frames = PLOTS.map(() => parent.appendChild(make('div', 'plot')));
    this.plots = PLOTS.map((lines, index) => newPlot(lines, frames[index] ?? parent));
  }

  record(apps: readonly App[]): void {
    const keys = [ALL_APPS, ...apps.map(keyOf)];
    const last = this.samples.at(-1);
    const at = Date.now() / 1000;
    const isSame =
      last?.offsets.size === keys.length && keys.every((key, index) => last.offsets.get(key) === index * LINES.length);
    const totals = LINES.map(([, , read]) => apps.reduce((sum, app) => sum + read(app), 0));
    // A sample with no values breaks the lines where figures were missed.
    if (last && at - last.at > LONGEST_PAUSE_SECONDS)
      this.samples.push({ at: at - 1, offsets: new Map(), values: new Float32Array() });
    this.samples.push({
      at,
      offsets: isSame ? last.offsets : new Map(keys.map((key, index) => [key, index * LINES.length])),
      values: Float32Array.from([...totals, ...apps.flatMap((app) => LINES.map(([, , read]) => read(app)))]),
    });
    this.samples.splice(0, this.samples.length - KEPT_SAMPLES);
  }

  show(key: string): void {
    const valuesOf = (line: Line): (number | null)[] =>
      this.samples.map(({ offsets, values }) => values[(offsets.get(key) ?? Number.NaN) + LINES.indexOf(line)] ?? null);
    for (const [index, lines] of PLOTS.entries())
      this.plots[index]?.setData([this.samples.map(({ at }) => at), ...lines.map(valuesOf)]);
  }
}

function newPlot(lines: readonly Line[], frame: HTMLElement): Plot {
  const axis = { stroke: '#80858f', grid: { stroke: '#80858f30', width: 1 }, ticks: { show: false } };
  const clock = (_: Plot, times: number[]): string[] =>
    times.map((time) => new Date(time * 1000).toTimeString().slice(0, 8));
  const options: Plot.Options = {
    width: frame.clientWidth,
    height: HEIGHT,
    legend: { live: false },
    cursor: { show: false },
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - 30), last] },
      y: { range: (_, _least, most) => [0, Math.max(1, most) * 1.1] },
    },
    axes: [
      { ...axis, values: clock, space: 80, size: 25 },
      { ...axis, size: 45 },
    ],
    series: [
      {},
      ...lines.map(([label, stroke], index) => ({
        label,
        stroke,
        width: 2,
        dash: index > 0 ? [5, 4] : [],
        points: { show: false },
      })),
    ],
  };
  const plot = new uPlot(options, [[], ...lines.map(() => [])], frame);
  frame.role = 'img';
  frame.ariaLabel = `A plot of: ${lines.map(([label]) => label).join(', ')}`;
  new ResizeObserver(() => plot.setSize({ width: frame.clientWidth, height: HEIGHT })).observe(frame);
  return plot;
}
