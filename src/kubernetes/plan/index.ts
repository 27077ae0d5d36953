export type { ReportedApp } from './estimator.js';
export { type Report, reportOn } from './report.js';
export { FEWEST_SAMPLES } from './right-sizing.js';
