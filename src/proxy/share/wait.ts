import { capacity, type Resource } from './capacity.js';
import type { Holder, Share } from './share.js';

/** A request or a transfer, for as long as it waits and keeps bytes in memory meanwhile. */
export class Wait implements Holder {
  idleSince: number | undefined;
  private bytes = 0;

  /** With `limitMs`, it is a response whose client does not read. */
  constructor(
    private readonly share: Share,
    private readonly onDropped: (resource: Resource) => void,
    readonly limitMs?: number,
  ) {}

  begin(bytes: number): void {
    if (this.idleSince !== undefined) return;
    this.idleSince = performance.now();
    this.bytes = bytes;
    this.share.waits.add(this);
    this.share.addMemory(bytes);
    if (this.limitMs !== undefined) capacity.stalls++;
    // The caller may be the one to go, and is in the middle of its work.
    if (capacity.used.memory > capacity.limits.memory) queueMicrotask(() => capacity.reclaim('memory'));
  }

  end(): void {
    if (this.idleSince === undefined) return;
    this.idleSince = undefined;
    this.share.waits.delete(this);
    this.share.addMemory(-this.bytes);
    if (this.limitMs !== undefined) capacity.stalls--;
  }

  drop(resource: Resource): void {
    this.end();
    this.onDropped(resource);
  }
}
