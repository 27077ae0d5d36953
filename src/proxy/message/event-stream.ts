import { type HeaderList, headerValue } from './headers.js';
import type { RequestHead } from './request-head.js';

const EVENT_STREAM = /^text\/event-stream/i;
const PING = /^event: ?(ping|heartbeat|keep-?alive)$/i;
/** Enough of a line to tell its kind. */
const LINE_START = 24;

export function isEventStream(responseHeaders: HeaderList): boolean {
  return EVENT_STREAM.test(headerValue(responseHeaders, 'content-type') ?? '');
}

/** Whether an event stream only listens. Any other is the response to a call, which is in progress until the stream ends. */
export function onlyListens({ method, headers }: RequestHead): boolean {
  if (method !== 'GET') return headerValue(headers, 'mcp-method') === 'subscriptions/listen';
  // An MCP client resumes the response to a call by a GET.
  return headerValue(headers, 'last-event-id') === undefined || headerValue(headers, 'mcp-session-id') === undefined;
}

/** Whether a request opens a stream, or is one of the ways in which Vite and socket.io try to reconnect. */
export function opensStream(head: RequestHead): boolean {
  if (head.upgrade !== undefined) return true;
  if (head.method !== 'GET') return onlyListens(head);
  return isSocketIo(head) || /text\/(event-stream|x-vite-ping)/i.test(headerValue(head.headers, 'accept') ?? '');
}

export function isSocketIo({ target }: RequestHead): boolean {
  return /[?&]EIO=/.test(target);
}

/** Follows the lines of an event stream, to tell messages from comments and pings. */
export class EventScanner {
  /** Set for MCP's first HTTP transport, which sends the responses to all calls on this stream. */
  carriesResponses = false;
  private line = '';
  private isPing = false;

  /** Returns whether these bytes have any part of a message. */
  scan(chunk: Buffer): boolean {
    let hasMessage = false;
    for (const [index, part] of chunk
      .toString('latin1')
      .split(/\r\n?|\n/)
      .entries()) {
      if (index > 0) this.endLine();
      this.line = (this.line + part.slice(0, LINE_START)).slice(0, LINE_START);
      hasMessage ||= !this.isPing && part !== '' && /^data: ?[^ ]/.test(this.line);
    }
    return hasMessage;
  }

  private endLine(): void {
    this.isPing = this.line !== '' && (this.isPing || PING.test(this.line));
    this.carriesResponses ||= /^event: ?endpoint$/.test(this.line);
    this.line = '';
  }
}
