export { APP_STATUS, type AppState, type AppStatus, type Cost, EXCLUSION, type Exclusion } from './app-status.js';
export type { Demand } from './demand.js';
export { describeEjected, type NamedCause, newlyEjected, withEjected } from './ejected.js';
export { type AppEvent, type EventType, Journal, type WakeMetrics } from './journal.js';
export { withLimit } from './limited.js';
export { plannedStatus } from './planned-status.js';
export { RecentKeys, type RecentStatuses } from './recent.js';
export { PHASE_NAMES, phasesIn, TIMED_WAKE, type TimedWake, type WakePhases, wakeStatus } from './wake-phases.js';
