import { setTimeout as sleep } from 'node:timers/promises';
import { type ApiClient, ApiError } from '../api/client.js';

const PAUSE_MS = 2000;
const RETRY_MS = 500;
const CALL_MS = 2000;
const FAILURES_TO_BELIEVE = 2;

/** Finds out whether this proxy can reach the API server. Its calls also keep a connection open for the next wake. */
export class ApiCheck {
  private failures = 0;

  constructor(private readonly api: ApiClient) {}

  /** It then learns of no pod, and can wake no app. */
  get isCutOff(): boolean {
    return this.failures >= FAILURES_TO_BELIEVE;
  }

  async run(): Promise<never> {
    for (;;) {
      await sleep(this.failures > 0 ? RETRY_MS : PAUSE_MS, undefined, { ref: false });
      const isReached = await this.api.call({ path: '/version', timeoutMs: CALL_MS }).then(
        () => true,
        (error) => error instanceof ApiError && error.status < 500,
      );
      this.failures = isReached ? 0 : this.failures + 1;
    }
  }
}
