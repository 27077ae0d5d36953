import { parentPort, workerData } from 'node:worker_threads';
import { parseYaml } from '../settings/yaml-source.js';
import { toParts } from './yaml-parts.js';

parentPort?.postMessage(toParts(parseYaml(workerData)));
