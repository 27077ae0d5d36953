import type { Writable } from 'node:stream';
import type { Caller } from '../message/caller.js';
import type { HeaderList } from '../message/headers.js';

/** What an HTTP/2 client may send before it hears from the server. */
const MOST_KEPT_BYTES = 64 * 1024;

/** A request's body on its way to a replica, with backpressure. It stays unread until there is somewhere to send it. */
export class Upload {
  /** What has been read, while that is little enough to be sent again. */
  private kept: Buffer[] | undefined = [];
  private keptBytes = 0;
  private detach: (() => void) | undefined;

  /** `onStall` hears when the app stops reading, and when it goes on. */
  constructor(
    private readonly caller: Pick<Caller, 'body' | 'trailers'>,
    private readonly onStall: (isStalled: boolean) => void,
  ) {}

  /** Whether another attempt could send all of it. */
  get isRepeatable(): boolean {
    return this.kept !== undefined;
  }

  /** `mayBeRefused` keeps its start, for an app that can turn a request down after it was sent. */
  sendTo(sink: Writable, onEnd: (trailers: HeaderList) => void, mayBeRefused = false): void {
    const { body } = this.caller;
    const onData = (chunk: Buffer): void => {
      this.keptBytes += chunk.length;
      if (mayBeRefused && this.keptBytes <= MOST_KEPT_BYTES) this.kept?.push(chunk);
      else this.kept = undefined;
      if (sink.write(chunk)) return;
      body.pause();
      this.onStall(true);
    };
    const onDrain = (): void => {
      if (!body.readableEnded) this.onStall(false);
      body.resume();
    };
    const finish = (): void => onEnd(this.caller.trailers);
    for (const chunk of this.kept ?? []) sink.write(chunk);
    if (body.readableEnded) {
      finish();
      return;
    }
    sink.on('drain', onDrain);
    body.on('data', onData).once('end', finish).resume();
    this.detach = (): void => {
      sink.off('drain', onDrain);
      body.off('data', onData).off('end', finish).pause();
    };
  }

  /** The app has taken the request. */
  forget(): void {
    this.kept = undefined;
  }

  stop(): void {
    this.detach?.();
    this.detach = undefined;
  }
}
