import { find, rootOf } from '../api/paths.js';
import type { Adapter } from './adapter.js';

/** Suspending one ends no Job that has begun, so nothing blocks that. */
export const CRON_JOB: Adapter = {
  role: 'backend',
  read: (object) => ({ isSuspended: find(rootOf(object), 'spec/suspend')[0]?.value === true, isReady: true }),
  patch: (suspend) => ({ spec: { suspend } }),
};
