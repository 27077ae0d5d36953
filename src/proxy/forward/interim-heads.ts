/** What a 100 that nobody asked for is renumbered to: undici takes a 100 for an error, but skips other interim responses. */
export const UNASKED_CONTINUE = 109;

const STATUS_AT = 'HTTP/1.1 '.length;
const [ZERO, ONE, NINE, CR, LF] = Buffer.from('019\r\n');

/** Follows the interim responses before a final one, however they are cut into reads, and renumbers each 100 among them. */
export class InterimHeads {
  /** The place in the current head, or -1 once the final one has begun. */
  private at = -1;
  private isContinue = false;
  private isLineEmpty = false;

  expectResponse(): void {
    this.at = 0;
  }

  scan(chunk: Buffer): void {
    for (let index = 0; this.at >= 0 && index < chunk.length; index++) {
      const byte = chunk[index];
      const place = this.at++ - STATUS_AT;
      if (place === 0 && byte !== ONE) this.at = -1;
      else if (place === 1) this.isContinue = byte === ZERO;
      else if (place === 2 && this.isContinue && byte === ZERO) chunk[index] = NINE ?? 0;
      else if (byte === LF && this.isLineEmpty) this.at = 0;
      if (byte !== CR) this.isLineEmpty = byte === LF;
    }
  }
}
