import { formatTable } from '../src/cli/table.js';
import { round } from '../src/support/text.js';
import { heldBurst } from './scenarios/held-burst.js';
import { largeStream } from './scenarios/large-stream.js';
import { wake } from './scenarios/wake.js';

const SCENARIOS = [wake, heldBurst, largeStream];

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !SCENARIOS.some((scenario) => scenario.name === name));
if (unknown !== undefined) {
  console.error(`no scenario is named "${unknown}"; there are ${SCENARIOS.map(({ name }) => name).join(', ')}`);
  process.exit(1);
}

const rows = [['SCENARIO', 'MEASURE', 'RESULT', 'TARGET']];
for (const scenario of SCENARIOS.filter(({ name }) => asked.length === 0 || asked.includes(name))) {
  for (const { name, value, unit, atMost } of await scenario.run((text) =>
    console.error(`${scenario.name}: ${text}`),
  )) {
    const target = atMost === undefined ? '' : `at most ${atMost}: ${value <= atMost ? 'met' : 'MISSED'}`;
    rows.push([scenario.name, name, `${round(value, 2)} ${unit}`, target]);
  }
}
console.log(formatTable(rows));
