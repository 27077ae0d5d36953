export { HandOffs } from './hand-offs.js';
export type { Reader } from './inspection.js';
export type { ObservedMember } from './member.js';
export { WorkloadReconciler } from './reconciler.js';
export { maySleep, SafetyNets } from './safety-nets.js';
export { type IdleVerdict, verdictWhenIdle } from './when-idle.js';
