import { environment } from './environment.js';
import { faults } from './faults.js';
import { manyServices } from './many-services.js';
import { metricsOnly } from './metrics-only.js';
import { plan } from './plan.js';
import { sleepers } from './sleepers.js';
import { clusterWake } from './wake.js';

export const CLUSTER_SCENARIOS = [clusterWake, metricsOnly, environment, faults, manyServices, sleepers, plan];
