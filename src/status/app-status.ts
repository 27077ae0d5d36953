import { z } from 'zod';
import { WAKE_PHASES } from './wake-phases.js';

const COST = z.object({
  since: z.string(),
  replicaHoursUsed: z.number(),
  replicaHoursSaved: z.number(),
  /** In a cluster: the pods' requests that were given back. */
  coreHoursSaved: z.number().optional(),
  gibHoursSaved: z.number().optional(),
  /** With replica-cost-per-hour. */
  moneyUsed: z.number().optional(),
  moneySaved: z.number().optional(),
});

export const APP_STATUS = z.object({
  namespace: z.string(),
  name: z.string(),
  state: z.enum(['asleep', 'waking', 'awake', 'standby', 'draining', 'bypassed', 'error']),
  reason: z.string(),
  replicas: z.object({ desired: z.number(), ready: z.number() }),
  requestRate: z.number(),
  concurrency: z.number(),
  /** Held requests included. */
  inFlight: z.number(),
  held: z.number(),
  /** What is wrong, if anything, whatever the state. */
  problem: z.string().optional(),
  /** Why the workload is not stopped, each with a code that does not change. */
  blockers: z
    .array(z.object({ reason: z.string(), cause: z.string().optional(), message: z.string(), effect: z.string() }))
    .optional(),
  /** Replicas that get no requests, and why. They do not count as ready. */
  leftOut: z.array(z.object({ replica: z.string(), cause: z.string() })).optional(),
  /** What the proxy has been short of in the last minute, with this app among the largest users. */
  limitedBy: z.string().optional(),
  /** Replicas that take no new request, and still run. They do not count as ready. */
  leaving: z.array(z.string()).optional(),
  lastWakeMs: z.number().optional(),
  lastWakePhases: WAKE_PHASES.optional(),
  wakeAdvice: z.string().optional(),
  nextWakeAt: z.string().optional(),
  cost: COST.optional(),
});

/** A Service or workload that its Namespace's annotation does not take. */
export const EXCLUSION = z.object({ namespace: z.string(), name: z.string(), reason: z.string() });

export type Exclusion = z.infer<typeof EXCLUSION>;
export type AppStatus = z.infer<typeof APP_STATUS>;
export type Cost = z.infer<typeof COST>;
export type AppState = AppStatus['state'];
