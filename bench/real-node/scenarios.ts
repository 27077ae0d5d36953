import { nodeModels } from './model-servers.js';
import { nodeStandby } from './standby.js';
import { nodeWake } from './wake.js';

export const NODE_SCENARIOS = [nodeWake, nodeStandby, nodeModels];
