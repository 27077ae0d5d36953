import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';

const WHOLE_TEXT_FRAME = 0x81;
const FIRST_CONTROL_OPCODE = 8;
const GOING_AWAY = [0x03, 0xe9];
const CLOSE_MS = 3000;

/** Browsers cannot send a ping frame, so libraries ping in text: Vite, GraphQL, Action Cable, SignalR, Phoenix and STOMP. */
const TEXT_PING =
  /^(?:\n$|p[io]ng$|\{"(?:type|event|action)": ?(?:"(?:p[io]ng|ka|heartbeat)"|6\}.$)|\[[^[]*"phoenix",)/is;
const SOCKET_IO_PING = /^[23]$/;

/** Follows the frames of one direction of a WebSocket (RFC 6455, 5.2), to tell messages from pings. */
export class FrameScanner {
  /** The start of a frame that is not whole yet; under 140 bytes. */
  private pending: Buffer | undefined;
  /** What is left of a long frame. */
  private remaining = 0;

  constructor(private readonly isSocketIo: boolean) {}

  get isBetweenFrames(): boolean {
    return this.pending === undefined && this.remaining === 0;
  }

  /** Returns whether these bytes have any part of a message. */
  scan(chunk: Buffer): boolean {
    const data = this.pending ? Buffer.concat([this.pending, chunk]) : chunk;
    let hasMessage = this.remaining > 0;
    let at = this.remaining;
    while (at + 2 <= data.length) {
      const [first, second] = [data.readUInt8(at), data.readUInt8(at + 1)];
      const [length, isMasked] = [second & 0x7f, second >= 0x80];
      const lengthBytes = length === 127 ? 8 : length === 126 ? 2 : 0;
      const start = at + 2 + lengthBytes + (isMasked ? 4 : 0);
      if (start + (lengthBytes > 0 ? 0 : length) > data.length) break;
      if (lengthBytes > 0) {
        hasMessage = true;
        at = start + (lengthBytes === 2 ? data.readUInt16BE(at + 2) : Number(data.readBigUInt64BE(at + 2)));
        continue;
      }
      at = start + length;
      if (hasMessage || (first & 0x0f) >= FIRST_CONTROL_OPCODE) continue;
      const payload = data.subarray(start, at);
      const text = (isMasked ? masked(payload, data.subarray(start - 4, start)) : payload).toString('latin1');
      hasMessage =
        first !== WHOLE_TEXT_FRAME || !(TEXT_PING.test(text) || (this.isSocketIo && SOCKET_IO_PING.test(text)));
    }
    this.remaining = Math.max(0, at - data.length);
    // A copy of its own, which keeps neither the chunk nor a pooled buffer alive.
    this.pending = at < data.length ? Buffer.from(Uint8Array.from(data.subarray(at)).buffer) : undefined;
    return hasMessage;
  }
}

/** Ends one side of a tunnel with the code 1001, "going away". Inside a frame there is no room for that. */
export function closeWebSocket(socket: Socket, side: 'client' | 'app', isBetweenFrames: boolean): void {
  const key = randomBytes(4);
  const frame =
    side === 'client' ? [0x88, 2, ...GOING_AWAY] : [0x88, 0x82, ...key, ...masked(Buffer.from(GOING_AWAY), key)];
  socket.unpipe().resume();
  if (!socket.writableEnded) socket.end(Buffer.from(isBetweenFrames ? frame : []));
  setTimeout(() => socket.destroy(), CLOSE_MS).unref();
}

function masked(payload: Buffer, key: Buffer): Buffer {
  return Buffer.from(payload.map((byte, index) => byte ^ key.readUInt8(index % 4)));
}
