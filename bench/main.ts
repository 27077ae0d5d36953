import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { cpuChart } from './chart.js';
import { CLUSTER_SCENARIOS } from './cluster/scenarios.js';
import { nodeFailures } from './real-node/node-failures.js';
import { NODE_SCENARIOS } from './real-node/scenarios.js';
import { type Result, runScenarios, tableOf } from './report.js';
import { badReplica } from './scenarios/bad-replica.js';
import { BESIDE_PEERS } from './scenarios/beside-peers.js';
import { containerWake } from './scenarios/container-wake.js';
import { files } from './scenarios/files.js';
import { heldBurst } from './scenarios/held-burst.js';
import { largeStream } from './scenarios/large-stream.js';
import { lastRelease } from './scenarios/last-release.js';
import { manyApps } from './scenarios/many-apps.js';
import { neighbours } from './scenarios/neighbours.js';
import { soak } from './scenarios/soak.js';
import { step } from './scenarios/step.js';
import { swap } from './scenarios/swap.js';
import { frozenWake, wake } from './scenarios/wake.js';

const LOCAL_SCENARIOS = [
  ...BESIDE_PEERS,
  lastRelease,
  neighbours,
  manyApps,
  largeStream,
  wake,
  frozenWake,
  heldBurst,
  step,
  badReplica,
  swap,
  files,
  soak,
];
const RESULTS = resolve(import.meta.dirname, 'results');

const asked = process.argv.slice(2);
const names = [
  'local',
  'cluster',
  ...[...LOCAL_SCENARIOS, containerWake, ...CLUSTER_SCENARIOS, ...NODE_SCENARIOS, nodeFailures].map(({ name }) => name),
];
const unknown = asked.find((name) => !names.includes(name));
if (unknown !== undefined) {
  console.error(`no scenario is named "${unknown}"; there are ${names.join(', ')}`);
  process.exit(1);
}

function isAsked(group: string): (scenario: { name: string }) => boolean {
  return ({ name }) => asked.length === 0 || asked.includes(name) || asked.includes(group);
}

/** These run in a process of their own, inside a test bed. */
function runInside(up: string, main: string, scenarios: readonly string[], flags: readonly string[] = []): Result[] {
  if (scenarios.length === 0) return [];
  const file = `${RESULTS}/inside.json`;
  const { status } = spawnSync(
    resolve(import.meta.dirname, up),
    [...flags, 'tsx', resolve(import.meta.dirname, main), file, ...scenarios],
    {
      stdio: 'inherit',
    },
  );
  if (status === 0) return JSON.parse(readFileSync(file, 'utf8'));
  console.error(`not measured, as the test bed failed: ${scenarios.join(', ')}`);
  process.exitCode = 1;
  return [];
}

mkdirSync(RESULTS, { recursive: true });
const results = await runScenarios(LOCAL_SCENARIOS.filter(isAsked('local')));
const namesOf = (scenarios: readonly { name: string }[]): string[] => scenarios.map(({ name }) => name);
results.push(
  ...runInside('../test/containers/engine/up', 'beside-engine.ts', namesOf([containerWake].filter(isAsked('local')))),
  ...runInside('../test/e2e/testbed/up', 'cluster/main.ts', namesOf(CLUSTER_SCENARIOS.filter(isAsked('cluster')))),
  ...runInside('../test/e2e/testbed/up', 'real-node/main.ts', namesOf(NODE_SCENARIOS.filter(isAsked('cluster'))), [
    '--real-node',
  ]),
  ...runInside('../test/e2e/testbed/up', 'real-node/main.ts', namesOf([nodeFailures].filter(isAsked('cluster'))), [
    '--workers',
    '2',
  ]),
);
writeFileSync(`${RESULTS}/results.json`, JSON.stringify(results, null, 2));
writeFileSync(`${RESULTS}/cpu.svg`, cpuChart(results));
console.log(`${tableOf(results)}\n\nAlso in bench/results, as JSON and as a chart.`);
