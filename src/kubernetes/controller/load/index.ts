export { Envoys } from './envoy/envoys.js';
export { ENVOY_PATH } from './envoy/snapshot.js';
export type { ExternalMetrics } from './external-metrics.js';
export type { Agreement } from './fleet.js';
export { Fleet, type Metrics, type ServingProxy } from './fleet.js';
export { PortRangeCheck } from './port-range-check.js';
export { askPrometheus } from './prometheus/ask.js';
export { Prometheus, seriesOwnerOf } from './prometheus/prometheus.js';
export { ownerLabelsOf, REMARKS, refusePartial, seriesKeyOf, seriesKeysOf, withLabels } from './prometheus/query.js';
