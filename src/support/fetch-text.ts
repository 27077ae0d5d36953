import http, { type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { formatDuration } from './text.js';

const MOST_BYTES = 64 * 1024 * 1024;
// Below the time for which servers keep an idle connection.
const AGENT_OPTIONS = { keepAlive: true, timeout: 4000 };
/** A timer that fires this late shows that the process has not run, and so could not read a response. */
const LATE_MS = 100;
const MOST_EXTENSIONS = 3;
const agents = { http: new http.Agent(AGENT_OPTIONS), https: new https.Agent(AGENT_OPTIONS) };

export class StatusError extends Error {
  constructor(
    readonly status: number | undefined,
    readonly body: string,
  ) {
    super(`it answered ${status}`);
  }
}

export interface FetchOptions {
  readonly headers?: OutgoingHttpHeaders;
  /** With one, the request is a POST. */
  readonly body?: string;
}

/** A request that must be answered with 200 in time. The time in which this process stalls is not held against the server. */
export function fetchText(url: string, timeoutMs: number, { headers, body }: FetchOptions = {}): Promise<string> {
  const [transport, agent] = url.startsWith('https:') ? [https, agents.https] : [http, agents.http];
  let timer: NodeJS.Timeout | undefined;
  return new Promise<string>((resolve, reject) => {
    const request = transport.request(url, { agent, headers, method: body === undefined ? 'GET' : 'POST' });
    const giveUp = (cause: string): void => {
      reject(new Error(cause));
      request.destroy();
    };
    const wait = (ms: number, extensions: number): void => {
      const dueAt = performance.now() + ms;
      timer = setTimeout(() => {
        const lateMs = performance.now() - dueAt;
        if (lateMs > LATE_MS && extensions < MOST_EXTENSIONS) wait(Math.min(lateMs, timeoutMs), extensions + 1);
        else giveUp(`it did not respond within ${formatDuration(timeoutMs)}`);
      }, ms);
    };
    wait(timeoutMs, 0);
    request.on('error', reject).end(body);
    request.on('response', (response) => {
      let text = '';
      response.setEncoding('utf8').on('error', reject);
      response.on('data', (chunk: string) => {
        text += chunk;
        if (text.length > MOST_BYTES) giveUp('its response is too large');
      });
      response.on('end', () =>
        response.statusCode === 200 ? resolve(text) : reject(new StatusError(response.statusCode, text)),
      );
    });
  }).finally(() => clearTimeout(timer));
}
