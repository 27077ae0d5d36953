import { writeFileSync } from 'node:fs';
import { deployWakegate } from '../../test/real-node/support/install.js';
import { runScenarios } from '../report.js';
import { nodeFailures } from './node-failures.js';
import { NODE_SCENARIOS } from './scenarios.js';

const [file = '', ...names] = process.argv.slice(2);
await deployWakegate('install');
writeFileSync(
  file,
  JSON.stringify(await runScenarios([...NODE_SCENARIOS, nodeFailures].filter(({ name }) => names.includes(name)))),
);
process.exit();
