import { z } from 'zod';
import { CLIENTS_REPORT } from '../status/index.js';
import { LIMITS } from '../support/limits.js';

/** On a proxy's admin port. `?app=NAMESPACE/NAME` narrows it, and so does `?instance=I&since=AT` from an earlier report. `&clients` adds those. */
export const LOAD_PATH = '/internal/v1/load';

/** A wake as the proxy that made it saw it. `startedAt` is since the epoch, and the other times are since then. */
const SEEN_WAKE = z.object({
  pod: z.object({ uid: z.string(), name: z.string() }),
  startedAt: z.number(),
  scaledMs: z.number(),
  listedMs: z.number(),
  listeningMs: z.number(),
  readyMs: z.number(),
});

const APP_LOAD = z.object({
  requests: z.number(),
  busyMs: z.number(),
  idleMs: z.number(),
  inFlight: z.number(),
  held: z.number(),
  peakHeld: z.number().optional(),
  clients: CLIENTS_REPORT.optional(),
  /** The app's own ports that are open. */
  ports: z.array(z.number()),
  /** Since a client last came by the app's own Service. Missing if none has. */
  ownIdleMs: z.number().optional(),
  /** Whether it gets through to the pods, by their ports' names. */
  reach: z.record(z.string(), z.boolean()).optional(),
  /** The pods that it sends no requests. */
  leftOut: z.array(z.object({ name: z.string(), cause: z.string() })).optional(),
  /** What stopping each pod would disturb, by its uid. Only in a report on named apps. */
  busyness: z.record(z.string(), z.number()).optional(),
  /** The drain mark for which this proxy forwards nothing. */
  drained: z.string().optional(),
  /** While it holds new requests for the end of the app's turn: how many are still on the pods. */
  requestsLeft: z.number().optional(),
  /** For how long the oldest held request has waited. */
  heldMs: z.number().optional(),
  /** Its fallback has taken requests that wanted a start. */
  isAwaited: z.boolean().optional(),
  /** Requests wait for a pod that this proxy cannot probe itself. */
  awaitsKubelet: z.boolean().optional(),
  wake: SEEN_WAKE.optional(),
  /** The pod that is being replaced, once this proxy has no request on it and sends it none. */
  vacated: z.string().optional(),
  /** Only proxies read Secrets, so they tell the controller. */
  tlsProblem: z.string().optional(),
  limitedBy: z.enum(LIMITS).optional().catch(undefined),
});

export const LOAD_REPORT = z.object({
  /** Differs with each start of a process, since that resets the counters. */
  instance: z.string(),
  /** By the proxy's own clock, in milliseconds. */
  at: z.number(),
  isReady: z.boolean(),
  /** It cannot reach the API server. */
  isCutOff: z.boolean().optional(),
  apps: z.record(z.string(), APP_LOAD),
  /** The apps that are left out are as they were at `since`, only idle for longer. Those in `gone` are no longer served. */
  isPartial: z.boolean().optional(),
  gone: z.array(z.string()).optional(),
});

export type SeenWake = z.infer<typeof SEEN_WAKE>;
export type AppLoad = z.infer<typeof APP_LOAD>;
export type LoadReport = z.infer<typeof LOAD_REPORT>;
