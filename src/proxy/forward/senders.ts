import type { Link } from './link.js';
import { DirectSender, needsDirectSender } from './send-direct.js';
import { PooledSender } from './send-pooled.js';
import { StreamSender } from './send-stream.js';
import type { Attempt, Outgoing, Sender } from './transport.js';
import type { Upstream } from './upstream.js';

/** Chooses the way that can carry a request to one address. Each is set up when it is first needed. */
export class Senders implements Sender {
  private pooled: PooledSender | undefined;
  private direct: DirectSender | undefined;
  private streams: StreamSender | undefined;

  /** Private ones are one client's, and send all of its HTTP/1 requests on one connection. */
  constructor(
    private readonly upstream: Upstream,
    readonly link: Link,
    private readonly isPrivate = false,
  ) {}

  send(outgoing: Outgoing): Attempt {
    const { upstream, link } = this;
    const { head } = outgoing;
    if (head.upgrade === undefined && (link.protocol ? link.protocol === 'h2c' : head.isGrpc)) {
      this.streams ??= new StreamSender(upstream, link.trust);
      return this.streams.send(outgoing);
    }
    const { upload } = outgoing;
    if (link.trust || this.isPrivate || needsDirectSender(head)) return this.sendDirect(outgoing);
    if (!upload || upload.hasBegun) return this.sendPooled(outgoing);
    // undici holds a head back until the body's first byte, while the app may have a response to the head alone.
    let attempt: Attempt | undefined;
    const look = setImmediate(() => {
      try {
        attempt = upload.hasBegun ? this.sendPooled(outgoing) : this.sendDirect(outgoing);
      } catch {
        outgoing.onUnsendable();
      }
    });
    return { cancel: () => (attempt ? attempt.cancel() : clearImmediate(look)) };
  }

  /** Requests in flight go on, and idle HTTP/1 connections age out. */
  close(): void {
    this.streams?.close();
  }

  /** Closes the idle connections of private ones. */
  destroy(): void {
    this.close();
    this.direct?.destroy();
  }

  private sendDirect(outgoing: Outgoing): Attempt {
    this.direct ??= new DirectSender(this.upstream, this.link.trust, this.isPrivate);
    return this.direct.send(outgoing);
  }

  private sendPooled(outgoing: Outgoing): Attempt {
    this.pooled ??= new PooledSender(this.upstream);
    return this.pooled.send(outgoing);
  }
}
