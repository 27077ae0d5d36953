import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../../support/wait.js';
import { ApiClient, type Call, hasStatus, retryAfterMs } from './client.js';

/** As many as kubectl makes. */
const MOST_RETRIES = 10;

/** For a command, which has no work queue to bring a throttled call back. A 429 means that nothing was done, so a write is repeated too. */
export class RetryingClient extends ApiClient {
  override async call<T>(call: Call): Promise<T> {
    for (let retries = 1; ; retries++) {
      try {
        return await super.call<T>(call);
      } catch (error) {
        if (!hasStatus(error, 429) || retries > MOST_RETRIES) throw error;
        await sleep(retryAfterMs(error) || backoffMs(retries, 100, 2000));
      }
    }
  }
}
