import { writeFileSync } from 'node:fs';
import { runScenarios } from './report.js';
import { containerWake } from './scenarios/container-wake.js';

writeFileSync(process.argv[2] ?? '', JSON.stringify(await runScenarios([containerWake])));
