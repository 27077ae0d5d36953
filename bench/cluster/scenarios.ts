import { faults } from './faults.js';
import { manyServices } from './many-services.js';
import { clusterWake } from './wake.js';

export const CLUSTER_SCENARIOS = [clusterWake, faults, manyServices];
