import type { Address } from '../../support/address.js';
import type { Link } from './link.js';
import { DirectSender, needsDirectSender } from './send-direct.js';
import { PooledSender } from './send-pooled.js';
import { StreamSender } from './send-stream.js';
import type { Attempt, Outgoing, Sender } from './transport.js';

/** Chooses the way that can carry a request to one address. Each is set up when it is first needed. */
export class Senders implements Sender {
  private pooled: PooledSender | undefined;
  private direct: DirectSender | undefined;
  private streams: StreamSender | undefined;

  constructor(
    private readonly address: Address,
    readonly link: Link,
  ) {}

  send(outgoing: Outgoing): Attempt {
    const { address, link } = this;
    const { head } = outgoing;
    if (head.upgrade === undefined && (link.protocol ? link.protocol === 'h2c' : head.isGrpc)) {
      this.streams ??= new StreamSender(address, link.trust);
      return this.streams.send(outgoing);
    }
    if (link.trust || needsDirectSender(head)) {
      this.direct ??= new DirectSender(address, link.trust);
      return this.direct.send(outgoing);
    }
    this.pooled ??= new PooledSender(address);
    return this.pooled.send(outgoing);
  }

  /** Requests in flight go on, and idle HTTP/1 connections age out. */
  close(): void {
    this.streams?.close();
  }
}
