import { readdirSync, readFileSync } from 'node:fs';

/** For the admin port, wake calls, probes and replicas' pipes. */
const RESERVED = 32;
const RESERVED_SHARE = 1 / 32;
/** Clients may not take all that is left, or their requests could never be sent on. */
const CLIENTS_SHARE = 0.8;

/** Shares the process's file descriptors out, so that no number of clients starves a wake or a health check. */
class Descriptors {
  limit = Number.POSITIVE_INFINITY;
  clients = 0;
  ports = 0;
  private forwarded = 0;
  private spare = Number.POSITIVE_INFINITY;
  private readonly waiting = new Set<{ release(): void }>();

  /** Reads the limit, where the system tells it. */
  measure(): void {
    try {
      this.limit = Number(/^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
      this.spare = this.limit * (1 - RESERVED_SHARE) - RESERVED - readdirSync('/proc/self/fd').length;
    } catch {
      // Without /proc no limit is known, and none is kept.
    }
  }

  get mayAccept(): boolean {
    return this.clients < (this.spare - this.ports) * CLIENTS_SHARE;
  }

  /** If not, the queue is released again when it may. One request always may, so that all finish in the end. */
  mayForward(queue: { release(): void }): boolean {
    if (this.forwarded === 0 || this.ports + this.clients + this.forwarded < this.spare) return true;
    this.waiting.add(queue);
    return false;
  }

  occupy(): void {
    this.forwarded++;
  }

  vacate(): void {
    this.forwarded--;
    this.releaseWaiting();
  }

  readonly onClientGone = (): void => {
    this.clients--;
    this.releaseWaiting();
  };

  private releaseWaiting(): void {
    if (this.waiting.size === 0) return;
    for (const queue of [...this.waiting]) {
      this.waiting.delete(queue);
      queue.release();
    }
  }
}

export const descriptors = new Descriptors();
