export type { Ticked } from './controller-state.js';
export { HandOffs } from './hand-offs.js';
export { ownPodsOf, type Reader } from './inspection.js';
export type { Member, ObservedMember } from './member.js';
export { WorkloadReconciler } from './reconciler.js';
export { type IdleVerdict, verdictWhenIdle } from './when-idle.js';
