export { type Difference, STEPS } from './difference.js';
export { dryRun } from './dry-run.js';
export type { DetachTerms } from './leaving.js';
export { hasTraces, NO_PROXIES } from './observe.js';
export { PathReconciler } from './path-reconciler.js';
export { RecordBuilder, type TrafficContext } from './record-builder.js';
export { type Fronted, type Resolved, resolveApp, resolveWorker } from './resolve.js';
export { maySleep, SafetyNets } from './safety-nets.js';
export type { Write } from './writes.js';
