export { ClusterScaling } from './cluster-scaling.js';
export { HandOffs } from './hand-offs.js';
export { SafetyNets } from './safety-nets.js';
