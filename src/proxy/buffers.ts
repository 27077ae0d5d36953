import { SLAB_BYTES } from './forward/slabs.js';
import { bytesOf, headerValue } from './message/headers.js';
import { READ_BYTES, RELAY_BYTES } from './message/limits.js';
import type { RequestHead } from './message/request-head.js';
import { capacity, type Resource } from './share/capacity.js';
import type { Share } from './share/share.js';
import { Wait } from './share/wait.js';

export interface BuffersOwner {
  /** The app's share has no room for this request to wait. */
  onOverShare(resource: Resource): void;
  /** Its response has not been read for too long, or has to make room. */
  onUnread(): void;
}

/** Reading pauses only after a read, and another may be under way. */
const UNREAD_BODY_BYTES = 2 * READ_BYTES;

/** Counts the memory of one exchange against its app's share. */
export class Buffers {
  private readonly headBytes: number;
  private request: Wait | undefined;
  private response: Wait | undefined;

  constructor(
    private readonly head: RequestHead,
    private readonly share: Share,
    private readonly owner: BuffersOwner,
    private readonly unreadMs: number,
  ) {
    this.headBytes = bytesOf(head.headers);
    share.addMemory(this.headBytes);
  }

  /** It waits for its turn, for a replica, or for the app to read its body. */
  holdRequest(): void {
    const { body, headers } = this.head;
    const length = body === 'chunked' ? Number.POSITIVE_INFINITY : Number(headerValue(headers, 'content-length') ?? 0);
    this.request ??= new Wait(this.share, (resource) => this.owner.onOverShare(resource));
    this.request.begin(Math.min(length, UNREAD_BODY_BYTES));
  }

  releaseRequest(): void {
    this.request?.end();
  }

  /** The client has not taken this chunk. One more waits behind it, and room for a third. */
  holdResponse(chunk: Buffer): void {
    const readBytes = chunk.length > READ_BYTES ? SLAB_BYTES : READ_BYTES;
    this.response ??= new Wait(this.share, () => this.owner.onUnread(), this.unreadMs);
    this.response.begin(3 * readBytes + (capacity.isCrowded ? 0 : RELAY_BYTES));
  }

  releaseResponse(): void {
    this.response?.end();
  }

  close(): void {
    this.releaseRequest();
    this.releaseResponse();
    this.share.addMemory(-this.headBytes);
  }
}
