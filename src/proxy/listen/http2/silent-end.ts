import type { ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';

/**
 * After a client's protocol error, Node 20 sends GOAWAY, stops reading and writing, and tells nobody. Such a session
 * shows by a ping that never leaves, though the socket has nothing to write.
 */
export class SilentEnd {
  private bytesSeen = -1;
  /** The bytes that had moved when the session was last known to work. */
  private provenAt = -1;
  private writtenAtPing: number | undefined;

  constructor(
    private readonly session: ServerHttp2Session,
    private readonly socket: Socket,
  ) {}

  /** To be called about once a second while streams are open. It pings once in each spell of silence. */
  hasCome(): boolean {
    const { session, socket, writtenAtPing } = this;
    if (session.destroyed || session.connecting) return false;
    if (writtenAtPing !== undefined) return socket.bytesWritten === writtenAtPing && !isWriting(socket);
    const isQuiet = this.bytesMoved === this.bytesSeen;
    this.bytesSeen = this.bytesMoved;
    if (!isQuiet || this.bytesSeen === this.provenAt) return false;
    this.writtenAtPing = socket.bytesWritten;
    session.ping(() => {
      this.writtenAtPing = undefined;
      this.provenAt = this.bytesMoved;
    });
    return false;
  }

  private get bytesMoved(): number {
    return this.socket.bytesRead + this.socket.bytesWritten;
  }
}

/** node:http2 writes to the handle, so the socket's own `writableLength` stays 0. Where that is unknown, it may be. */
function isWriting(socket: Socket): boolean {
  return Reflect.get(socket, '_handle')?.writeQueueSize !== 0;
}
