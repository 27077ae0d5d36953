import { escapeHtml } from './text.js';

export interface Point {
  readonly x: number;
  readonly y: number;
  /** A point with a label gets a dot. */
  readonly label?: string;
}

export interface Series {
  readonly points: readonly Point[];
  readonly colour: string;
  /** Its labels stand below and to the left, clear of a series above it. */
  readonly isLower?: boolean;
}

export interface Chart {
  readonly title: string;
  readonly xLabel: string;
  readonly yLabel: string;
  readonly series: readonly Series[];
  /** The y axis goes by powers of ten. */
  readonly isLogarithmic?: boolean;
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [900, 320, 70, 60, 40, 45];

/** Lines, as an SVG that stands alone. */
export function lineChart({ title, xLabel, yLabel, series, isLogarithmic }: Chart): string {
  const all = series.flatMap(({ points }) => points);
  const ys = all.map(({ y }) => y);
  const [xTicks, yTicks] = [
    ticksTo(Math.max(...all.map(({ x }) => x))),
    isLogarithmic ? powersAround(ys) : ticksTo(Math.max(...ys)),
  ];
  const [lowest = 0, highest = 1] = [yTicks[0], yTicks.at(-1)];
  const shareOf = (y: number): number =>
    isLogarithmic ? Math.log(Math.max(1, y) / lowest) / Math.log(highest / lowest) : y / highest;
  const toX = (x: number): string => (LEFT + (x / (xTicks.at(-1) ?? 1)) * (WIDTH - LEFT - RIGHT)).toFixed(1);
  const toY = (y: number): string => (HEIGHT - BOTTOM - shareOf(y) * (HEIGHT - TOP - BOTTOM)).toFixed(1);
  const parts = [
    ...yTicks.map(
      (y) =>
        `<path d="M${LEFT} ${toY(y)}H${WIDTH - RIGHT}" stroke="#8884"/>${svgText(LEFT - 8, toY(y), shortNumber(y), 'end')}`,
    ),
    ...xTicks.map((x) => svgText(toX(x), HEIGHT - BOTTOM + 16, shortNumber(x), 'middle')),
    svgText(WIDTH / 2, HEIGHT - 8, xLabel, 'middle'),
    `<g transform="rotate(-90)">${svgText(-HEIGHT / 2, 12, yLabel, 'middle')}</g>`,
    ...series.flatMap(({ points, colour, isLower }) => [
      `<polyline points="${points.map(({ x, y }) => `${toX(x)},${toY(y)}`).join(' ')}" fill="none" stroke="${colour}" stroke-width="1.5"/>`,
      ...points.map(({ x, y, label }) =>
        label === undefined
          ? ''
          : `<circle cx="${toX(x)}" cy="${toY(y)}" r="4" fill="${colour}"/>${isLower ? svgText(+toX(x) - 7, +toY(y) + 8, label, 'end') : svgText(+toX(x) + 7, +toY(y) - 10, label, 'start')}`,
      ),
    ]),
  ];
  return svgImage(title, HEIGHT, parts);
}

export function svgImage(title: string, height: number, parts: readonly string[]): string {
  const heading = `<title>${escapeHtml(title)}</title><g font-weight="bold" font-size="15">${svgText(LEFT, 14, title, 'start')}</g>`;
  const style = 'font-family="system-ui, sans-serif" font-size="13" fill="currentColor"';
  return `<svg xmlns="http://www.w3.org/2000/svg" role="img" viewBox="0 0 ${WIDTH} ${height}" ${style}>${heading}${parts.join('')}</svg>`;
}

export function svgText(
  x: number | string,
  y: number | string,
  text: string,
  anchor: 'start' | 'middle' | 'end',
): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}" dominant-baseline="middle">${escapeHtml(text)}</text>`;
}

/** Round steps from zero to just past `most`. */
function ticksTo(most: number): number[] {
  const rough = (most > 0 ? most : 1) / 5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  return Array.from({ length: Math.ceil((rough * 5) / step) + 1 }, (_, index) => index * step);
}

function powersAround(values: readonly number[]): number[] {
  const first = Math.floor(Math.log10(Math.max(1, Math.min(...values))));
  const last = Math.max(first + 1, Math.ceil(Math.log10(Math.max(1, ...values))));
  return Array.from({ length: last - first + 1 }, (_, index) => 10 ** (first + index));
}

function shortNumber(value: number): string {
  return value.toLocaleString('en', { notation: 'compact', maximumSignificantDigits: 3 });
}
