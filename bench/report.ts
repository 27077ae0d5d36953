import { formatTable } from '../src/cli/table.js';
import { round } from '../src/support/text.js';
import type { Figure, Scenario } from './measure.js';

export interface Result extends Figure {
  readonly scenario: string;
}

export async function runScenarios(scenarios: readonly Scenario[]): Promise<Result[]> {
  const results: Result[] = [];
  for (const { name, run } of scenarios) {
    const figures = await run((text) => console.error(`${name}: ${text}`));
    results.push(...figures.map((figure) => ({ scenario: name, ...figure })));
  }
  return results;
}

function short(value: number): number {
  return round(value, Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2);
}

export function tableOf(results: readonly Result[]): string {
  const rows = results.map(({ scenario, name, value, unit, spread, atMost }) => {
    const target = atMost === undefined ? '' : `at most ${round(atMost, 2)}: ${value <= atMost ? 'met' : 'MISSED'}`;
    return [
      scenario,
      name,
      Number.isFinite(value) ? `${short(value)} ${unit}` : '',
      spread?.map(short).join(' to ') ?? '',
      target,
    ];
  });
  return formatTable([['SCENARIO', 'MEASURE', 'RESULT', 'SPREAD', 'TARGET'], ...rows]);
}
