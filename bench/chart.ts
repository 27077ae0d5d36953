import { svgImage, svgText } from '../src/support/svg-chart.js';
import { CPU } from './compare.js';
import type { Result } from './report.js';

const [LEFT, WIDEST, ROW] = [230, 560, 20];
// The file is shown on pages of any colour.
const BACKGROUND = '<rect width="100%" height="100%" fill="white"/>';

/** CPU time a request, a group of bars for each scenario, each group to its own scale. */
export function cpuChart(results: readonly Result[]): string {
  const bars = results.filter(({ name }) => name.startsWith(`${CPU}: `));
  const parts: string[] = [];
  let y = 30;
  for (const scenario of new Set(bars.map((bar) => bar.scenario))) {
    const group = bars.filter((bar) => bar.scenario === scenario);
    const most = Math.max(...group.map(({ value, spread }) => spread?.[1] ?? value));
    const toX = (value: number): number => Math.round(LEFT + (value / most) * WIDEST);
    y += ROW / 2;
    parts.push(svgText(10, y + ROW / 2, scenario, 'start'));
    for (const { name, value, spread: [low, high] = [value, value] } of group) {
      const label = name.slice(CPU.length + 2);
      const colour = label === 'Wakegate' || label.endsWith('apps') ? '#2f7ed8' : '#9aa1ad';
      parts.push(
        svgText(LEFT - 8, y + ROW / 2, label, 'end'),
        `<rect x="${LEFT}" y="${y + 3}" width="${toX(value) - LEFT}" height="${ROW - 6}" fill="${colour}"/>`,
        `<path d="M${toX(low)} ${y + ROW / 2}H${toX(high)}" stroke="currentColor"/>`,
        svgText(toX(high) + 6, y + ROW / 2, `${Math.round(value)} µs`, 'start'),
      );
      y += ROW;
    }
  }
  return svgImage(
    'CPU time a request: the median, and the range over rounds. Shorter is better',
    y + ROW / 2,
    parts,
  ).replace('</title>', `</title>${BACKGROUND}`);
}
