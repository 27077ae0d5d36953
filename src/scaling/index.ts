export { type BypassState, nextBypass } from './bypass.js';
export { reasonAgainstHandOff } from './hand-off.js';
export { HISTORY, type History, storeHistory, type Usage } from './history.js';
export { type Load, type LoadCounters, loadBetween, metricOf, NO_LOAD } from './load-window.js';
export type { Decision } from './replica-count.js';
export { netLingerMs, wantsNet } from './safety-net.js';
export { type LoopOwner, leadOf, type Reading, type ScaledApp, ScalingLoop } from './scaling-loop.js';
export { companionsOf } from './sleep.js';
export { SleepPlanner } from './sleep-planner.js';
