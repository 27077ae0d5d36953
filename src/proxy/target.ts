import type { Address } from '../support/address.js';
import { acceptsConnections } from '../support/probe.js';
import { backoffMs } from '../support/wait.js';
import type { Incoming } from './incoming.js';
import type { RequestHead } from './request-head.js';
import { DirectSender, needsDirectSender } from './send-direct.js';
import { PooledSender } from './send-pooled.js';
import type { Attempt, Receiver } from './transport.js';

/** The requests on one replica, over all of its ports. */
export interface ReplicaLoad {
  readonly id: string;
  inFlight: number;
}

const FIRST_PROBE_MS = 10;
const SLOWEST_PROBE_MS = 100;

/** One port of one replica. */
export class Target {
  /** Set from a failed connection until the port accepts again. */
  isSuspended = false;
  private isRetired = false;
  private readonly pooled: PooledSender;
  private direct: DirectSender | undefined;

  constructor(
    readonly replica: ReplicaLoad,
    readonly address: Address,
    private readonly onRestored: () => void,
  ) {
    this.pooled = new PooledSender(address);
  }

  send(head: RequestHead, body: Incoming, receiver: Receiver, isRetry: boolean): Attempt {
    if (!needsDirectSender(head)) return this.pooled.send(head, body, receiver, isRetry);
    this.direct ??= new DirectSender(this.address);
    return this.direct.send(head, body, receiver);
  }

  suspend(): void {
    if (this.isSuspended) return;
    this.isSuspended = true;
    this.probeLater(1);
  }

  /** Requests in flight go on, and idle connections age out. */
  retire(): void {
    this.isRetired = true;
  }

  private probeLater(round: number): void {
    const probe = async (): Promise<void> => {
      if (this.isRetired) return;
      this.isSuspended = !(await acceptsConnections(this.address));
      if (this.isSuspended) this.probeLater(round + 1);
      else this.onRestored();
    };
    setTimeout(probe, backoffMs(round, FIRST_PROBE_MS, SLOWEST_PROBE_MS)).unref();
  }
}
