export {
  APP_STATUS,
  type AppState,
  type AppStatus,
  type Cost,
  EXCLUSION,
  type Exclusion,
  STATUS_LIST,
  type StatusList,
  WAKE_CAUSE,
  type WakeCause,
} from './app-status.js';
export { CLIENTS_REPORT, type ClientsReport, clientsOf, requestCause, withClients } from './clients.js';
export type { Demand } from './demand.js';
export { describeEjected, type NamedCause, newlyEjected, withEjected } from './ejected.js';
export { type AppEvent, type EventType, Journal, type WakeMetrics } from './journal.js';
export { withLimit } from './limited.js';
export { plannedStatus } from './planned-status.js';
export { RecentKeys, type RecentStatuses } from './recent.js';
export { decodeDay, FIGURES, type Figures } from './usage/day.js';
export { UsageKeeper, type UsageStore } from './usage/keeper.js';
export { hourlyFigures, type Ledger } from './usage/ledger.js';
export { REPORT, REPORT_QUERY, type Report, type ReportQuery, reportOn } from './usage/report.js';
export { PHASE_NAMES, phasesIn, TIMED_WAKE, type TimedWake, type WakePhases, wakeStatus } from './wake-phases.js';
