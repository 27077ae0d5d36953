import { Duplex } from 'node:stream';
import { RELAY_BYTES } from '../message/limits.js';
import { AppSocket } from './app-socket.js';
import { ResponseHeads } from './response-heads.js';
import { returnSlab, SLAB_BYTES, takeSlab } from './slabs.js';

/** Every socket reads into this one, and copies out at once what it got. */
const SCRATCH = Buffer.allocUnsafeSlow(64 * 1024);
/** A shorter read is copied out of its slab, or a slow app would fill memory with slabs that are nearly empty. */
const LEAST_LENT_BYTES = SLAB_BYTES / 4;

/** A connection that undici reads. */
export class PooledSocket extends AppSocket {
  readonly heads = new ResponseHeads(true);
  /** Set while much of a body is still to come. */
  expectsBulk = false;
  /** The latest read that was passed on in its slab. */
  private lent: { readonly slab: Buffer; readonly length: number } | undefined;

  constructor() {
    let next: Buffer = SCRATCH;
    const onread = {
      buffer: (): Buffer => next,
      callback: (length: number): boolean => {
        const filled = next;
        const isLent = filled !== SCRATCH && length >= LEAST_LENT_BYTES;
        const chunk = isLent ? filled.subarray(0, length) : Buffer.allocUnsafe(length);
        if (isLent) this.lent = { slab: filled, length };
        else filled.copy(chunk, 0, 0, length);
        if (!this.expectsBulk) next = SCRATCH;
        else if (isLent || filled === SCRATCH) next = takeSlab();
        return this.passOn(chunk);
      },
    };
    super({ onread, writableHighWaterMark: RELAY_BYTES });
  }

  /** A socket's own `read` always starts reading again, and joins all that waits, however little of it undici then takes. */
  override read(size?: number): Buffer | null {
    if (this.readableLength <= SLAB_BYTES) return super.read(size);
    return Duplex.prototype.read.call(this, size ?? SCRATCH.length);
  }

  /** If this part of a body is all that its slab holds, returns what to call once it has been written. */
  releaseOf(chunk: Buffer): (() => void) | undefined {
    const { lent } = this;
    if (!lent || chunk.buffer !== lent.slab.buffer) return undefined;
    this.lent = undefined;
    return chunk.length === lent.length ? (): void => returnSlab(lent.slab) : undefined;
  }

  private passOn(read: Buffer): boolean {
    const chunk = this.heads.filter(read);
    if (chunk.length === 0) return true;
    // One slab is over the limit by itself, but is mostly taken before the next read. Stopping each time is dear.
    return this.push(chunk) || this.readableLength === chunk.length;
  }
}
