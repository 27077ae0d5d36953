import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../support/errors.js';
import { backoffMs } from '../../support/wait.js';
import { retryAfterMs } from '../api/client.js';

export interface WakerOwner {
  /** Takes the workload from zero, if it is there. */
  raise(): Promise<void>;
  isHolding(): boolean;
  /** Whether a sleep may be under way, which would undo what `raise` saw. */
  isUnsettled(): boolean;
  onFailure(message: string): void;
}

const DURING_SLEEP_MS = 50;
const RECHECK_MS = 2000;
const TRIES_WITH_NOTHING_HELD = 5;

/** Makes one wake call for any number of requests, and makes sure of it for as long as they wait. */
export class Waker {
  private isRunning = false;
  private isAsked = false;
  private pause: AbortController | undefined;

  constructor(private readonly owner: WakerOwner) {}

  ask(): void {
    this.isAsked = true;
    if (!this.isRunning) void this.run();
  }

  /** What the last call saw no longer holds, so the next must not wait its turn. */
  hurry(): void {
    this.pause?.abort();
  }

  private async run(): Promise<void> {
    const { owner } = this;
    this.isRunning = true;
    for (let failures = 0; this.isAsked || owner.isHolding(); ) {
      const wasUnsettled = owner.isUnsettled();
      const pause = new AbortController();
      this.pause = pause;
      try {
        await owner.raise();
        failures = 0;
        this.isAsked = wasUnsettled;
      } catch (error) {
        if (++failures === 1) owner.onFailure(`cannot wake it: ${messageOf(error)}`);
        this.isAsked = failures < TRIES_WITH_NOTHING_HELD;
        await sleep(retryAfterMs(error));
      }
      const pauseMs = failures > 0 ? backoffMs(failures, 50, 1000) : wasUnsettled ? DURING_SLEEP_MS : RECHECK_MS;
      await sleep(pauseMs, undefined, { signal: pause.signal }).catch(() => undefined);
    }
    this.isRunning = false;
  }
}
