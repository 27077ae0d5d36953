import type { Client } from './message/client.js';
import type { RequestHead } from './message/request-head.js';
import type { Route } from './route/router.js';

/** One wait for a replica. Times are from `performance.now()`. */
export interface Hold {
  readonly from: number;
  readonly to: number;
  /** If it began with no replica: when the first came, or the wait ended without one. */
  readonly wakeEndedAt: number | undefined;
}

/** A request that has ended. */
export interface Outcome {
  readonly head: RequestHead;
  readonly route: Route | undefined;
  readonly client: Pick<Client, 'peer'>;
  /** 499 when the client left before it had a response. */
  readonly status: number;
  readonly durationMs: number;
  readonly heldMs: number;
  readonly holds?: readonly Hold[] | undefined;
  readonly isHealthCheck: boolean;
  /** The header of the app's response that could not be read. */
  readonly badHeader?: string | undefined;
}
