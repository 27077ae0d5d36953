export type { EnvoyLoads } from './envoy/envoy-loads.js';
export { Envoys } from './envoy/envoys.js';
export { ENVOY_PATH } from './envoy/snapshot.js';
export { type Figures, Fleet, type ServingProxy } from './fleet.js';
