import type { Pod } from '../pods.js';
import type { SleepRecord } from '../record.js';

/** How long after a sleep its pods may still look ready. One that looks so for longer was saved by a quick wake. */
const DOUBT_MS = 2000;

/** A proxy's half of the sleep handshake for one app: once it has agreed to a mark, it forwards nothing. */
export class Drain {
  /** The mark that is agreed to, until it goes or its time is up. */
  agreed: string | undefined;
  private lastSeen: string | undefined;
  private doubted = new Set<string>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly pods: () => readonly Pod[],
    private readonly onChange: () => void,
  ) {}

  /** Whether the pods that are left may be about to stop. */
  get isUnsettled(): boolean {
    return this.agreed !== undefined || this.doubted.size > 0;
  }

  allows(pod: Pod): boolean {
    return this.agreed === undefined && !this.doubted.has(pod.id);
  }

  see(mark: SleepRecord['drain'], isIdle: boolean): void {
    if (mark?.id === this.agreed && mark?.isCancelled) this.reopen();
    else if (this.agreed !== undefined && mark?.id !== this.agreed) this.doubt();
    if (!mark || mark.id === this.lastSeen) return;
    this.lastSeen = mark.id;
    if (mark.isCancelled || !isIdle) return;
    this.agreed = mark.id;
    this.after(mark.holdMs, () => this.doubt());
  }

  private doubt(): void {
    this.agreed = undefined;
    this.doubted = new Set(this.pods().map(({ id }) => id));
    this.after(DOUBT_MS, () => this.reopen());
  }

  private reopen(): void {
    clearTimeout(this.timer);
    this.agreed = undefined;
    this.doubted.clear();
  }

  private after(ms: number, step: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      step();
      this.onChange();
    }, ms).unref();
  }
}
