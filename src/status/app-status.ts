import { z } from 'zod';
import { OPEN_STREAM, RECENT_CLIENT } from '../proxy/index.js';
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

/** What has woken an app. The message may quote a client. */
export const WAKE_CAUSE = z.object({ time: z.string(), message: z.string() });

/** The setting that would let the app sleep in spite of this client. */
const advice = z.string().optional();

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
  /** The most that were held in the last second or two. */
  peakHeld: z.number().optional(),
  /** A count of its requests. Only its growth means anything. */
  requests: z.number().optional(),
  /** Only where they are asked for: its most frequent recent clients, and the oldest of its open streams. */
  clients: z.array(RECENT_CLIENT.extend({ advice })).optional(),
  streams: z.array(OPEN_STREAM.extend({ advice })).optional(),
  openStreams: z.number().optional(),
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
  lastWakeCause: WAKE_CAUSE.optional(),
  lastWakeMs: z.number().optional(),
  lastWakePhases: WAKE_PHASES.optional(),
  wakeAdvice: z.string().optional(),
  nextWakeAt: z.string().optional(),
  cost: COST.optional(),
});

/** A Service or workload that its Namespace's annotation does not take. */
export const EXCLUSION = z.object({ namespace: z.string(), name: z.string(), reason: z.string() });

/** The response to `wakegate status`. `problems` are those of no single app. */
export const STATUS_LIST = z.object({
  apps: z.array(APP_STATUS),
  left: z.array(EXCLUSION).default([]),
  problems: z.array(z.string()).optional(),
});

export type StatusList = z.infer<typeof STATUS_LIST>;
export type WakeCause = z.infer<typeof WAKE_CAUSE>;
export type Exclusion = z.infer<typeof EXCLUSION>;
export type AppStatus = z.infer<typeof APP_STATUS>;
export type Cost = z.infer<typeof COST>;
export type AppState = AppStatus['state'];
