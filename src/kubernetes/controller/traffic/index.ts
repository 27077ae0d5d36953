export { AppReconciler, type TrafficContext } from './app-reconciler.js';
export { dropFieldClaims } from './field-claims.js';
export { frontOf } from './front-service.js';
export { HandBack } from './hand-back.js';
export { resolveApp } from './resolve.js';
export type { Resolved } from './resolved.js';
export { awaitsWorkload } from './restores.js';
export { sliceName, whereItRoutes } from './slices.js';
export { dropStaleMark, reconcileWorker, resolveWorker } from './worker-reconciler.js';
