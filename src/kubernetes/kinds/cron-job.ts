import { KINDS } from '../api/kinds.js';
import type { Adapter } from './adapter.js';

/** Suspending one ends no Job that has begun, so nothing blocks that. */
export const CRON_JOB: Adapter = {
  resource: KINDS.CronJob,
  field: ['spec', 'suspend'],
  suspend: { asleep: true, awake: false },
  podSuffix: '-[0-9]+-[a-z0-9]{5}',
  role: 'backend',
  optIn: { key: 'suspend-while-asleep', isInherited: true },
  startsJobs: true,
  read: () => ({ status: { readyReplicas: 1 } }),
};
