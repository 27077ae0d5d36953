import type { Address } from '../../support/address.js';
import { acceptsConnections } from '../../support/probe.js';
import { backoffMs } from '../../support/wait.js';
import type { Share } from '../share/share.js';
import type { Link } from './link.js';
import type { Replica } from './replica.js';
import { Senders } from './senders.js';
import type { Attempt, Outgoing } from './transport.js';
import type { Upstream } from './upstream.js';

const FIRST_PROBE_MS = 10;
const SLOWEST_PROBE_MS = 100;

/** One port of one replica. */
export class Target implements Upstream {
  /** Set from a failed connection until the port accepts again. */
  isSuspended = false;
  suspendedAt: number | undefined;
  private isRetired = false;
  private senders: Senders | undefined;

  constructor(
    readonly replica: Replica,
    readonly address: Address,
    readonly share: Share,
    private readonly onProbed: () => void,
  ) {}

  send(outgoing: Outgoing, link: Link): Attempt {
    if (this.senders?.link !== link) {
      this.senders?.close();
      this.senders = new Senders(this, link);
    }
    return this.senders.send(outgoing);
  }

  suspend(): void {
    if (this.isSuspended) return;
    this.isSuspended = true;
    this.suspendedAt = performance.now();
    this.probeLater(1);
  }

  /** Requests in flight go on. */
  retire(): void {
    this.isRetired = true;
    this.senders?.close();
  }

  private probeLater(round: number): void {
    const probe = async (): Promise<void> => {
      if (this.isRetired) return;
      this.isSuspended = !(await acceptsConnections(this.address));
      if (this.isSuspended) this.probeLater(round + 1);
      else this.suspendedAt = undefined;
      this.onProbed();
    };
    setTimeout(probe, backoffMs(round, FIRST_PROBE_MS, SLOWEST_PROBE_MS)).unref();
  }
}
