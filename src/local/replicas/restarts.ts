import { formatDuration } from '../../support/text.js';
import { backoffMs } from '../../support/wait.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 10_000;
const EXCUSE_MS = 3000;
/** A replica that was ready for this long did not crash at start. */
export const STEADY_MS = 10_000;

/** Paces the starts of an app whose replicas die. */
export class Restarts {
  private failures = 0;
  private timer: NodeJS.Timeout | undefined;
  private pauseMs = 0;
  private excusedAt = Number.NEGATIVE_INFINITY;
  /** Set after a command that would only do the same again. */
  private finishedAt: number | undefined;

  constructor(private readonly onDue: () => void) {}

  get isPaused(): boolean {
    return this.timer !== undefined || this.finishedAt !== undefined;
  }

  get outlook(): string {
    return this.finishedAt === undefined
      ? `next start in ${formatDuration(this.pauseMs)}`
      : 'it is not run again before the next wake';
  }

  noteDeath(wasSteady: boolean, leastPauseMs: number): void {
    this.failures = wasSteady ? 1 : this.failures + 1;
    this.pauseMs = Math.max(leastPauseMs, backoffMs(this.failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS));
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      this.timer = undefined;
      this.onDue();
    }, this.pauseMs);
  }

  noteFinished(now: number): void {
    this.finishedAt = now;
  }

  /** Lets a command that finished before this time run again. */
  forgetFinishedBefore(time: number): void {
    if (this.finishedAt !== undefined && this.finishedAt <= time) this.finishedAt = undefined;
  }

  /** Ends the pause for a replica that runs already. One that fails each time it is picked up is still paced. */
  excuse(now: number): void {
    if (!this.isPaused || now - this.excusedAt < EXCUSE_MS) return;
    this.excusedAt = now;
    this.reset();
  }

  reset(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.finishedAt = undefined;
    this.failures = 0;
  }
}
