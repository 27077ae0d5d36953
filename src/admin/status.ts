import { z } from 'zod';

export const APP_STATUS = z.object({
  namespace: z.string(),
  name: z.string(),
  state: z.enum(['asleep', 'waking', 'awake', 'draining', 'bypassed', 'error']),
  reason: z.string(),
  replicas: z.object({ desired: z.number(), ready: z.number() }),
  requestRate: z.number(),
  concurrency: z.number(),
  /** Held requests included. */
  inFlight: z.number(),
  held: z.number(),
  /** What is wrong, if anything, whatever the state. */
  problem: z.string().optional(),
});

export type AppStatus = z.infer<typeof APP_STATUS>;
export type AppState = AppStatus['state'];
