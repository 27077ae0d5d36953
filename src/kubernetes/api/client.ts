import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { codeOf } from '../../support/errors.js';
import { formatDuration } from '../../support/text.js';
import type { Credentials } from './credentials.js';
import { OUR_MANAGER } from './field-owners.js';

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}

/** How long the server has asked to be left alone. No backoff may be shorter. */
export function retryAfterMs(error: unknown): number {
  return error instanceof ApiError ? error.retryAfterMs : 0;
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** For `catch`: an object that is not there becomes undefined. */
export function unlessMissing(error: unknown): undefined {
  if (!hasStatus(error, 404)) throw error;
}

export interface Call {
  readonly method?: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  readonly path: string;
  readonly query?: Readonly<Record<string, string | undefined>>;
  /** For PATCH, an array is a JSON Patch and an object a merge patch. */
  readonly body?: object;
  readonly timeoutMs?: number;
}

const MAX_CONNECTIONS = 16;
const LONGEST_RETRY_AFTER_MS = 60_000;
const DEFAULT_TIMEOUT_MS = 10_000;
// The API server closes an idle connection after 90 s.
const IDLE_MS = 60_000;

/** JSON calls to the API server, over a bounded number of connections, each call with a deadline. */
export class ApiClient {
  /** For caches that are filled from files. It fails every call before it opens a connection. */
  static readonly NONE = new ApiClient({
    server: new URL('http://localhost'),
    needsOwnAgent: false,
    options: () => Promise.reject(new Error('there is no API server')),
  });

  private readonly transport: typeof http | typeof https;
  private readonly agent: http.Agent;
  /** A watch that is renewed finds its connection again, and spares both sides a handshake. */
  private readonly watchAgent: http.Agent;

  /** `mayWrite` is asked just before each write, so that a leader that was frozen changes nothing when it resumes. */
  constructor(
    private readonly credentials: Credentials,
    private readonly mayWrite: () => boolean = () => true,
  ) {
    this.transport = credentials.server.protocol === 'http:' ? http : https;
    this.agent = new this.transport.Agent({ keepAlive: true, maxSockets: MAX_CONNECTIONS, timeout: IDLE_MS });
    this.watchAgent = new this.transport.Agent({ keepAlive: true, timeout: 2000 });
  }

  async call<T>(call: Call): Promise<T> {
    const { method = 'GET', path, timeoutMs = DEFAULT_TIMEOUT_MS } = call;
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), timeoutMs);
    // The server gives up at the same time, so a write that we have given up does not land later.
    const query = { ...call.query, timeout: `${Math.ceil(timeoutMs)}ms` };
    const send = (): Promise<IncomingMessage> => this.open({ ...call, query }, this.agent, deadline.signal);
    try {
      const response = await send().catch((error) => {
        if (method !== 'GET' || codeOf(error) !== 'ECONNRESET') throw error;
        return send();
      });
      return JSON.parse(await text(response));
    } catch (error) {
      if (!deadline.signal.aborted) throw error;
      throw new Error(`the API server did not respond to ${method} ${path} within ${formatDuration(timeoutMs)}`);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Yields each line of a watch as JSON. It has a connection of its own. */
  async *stream<T>(call: Call, signal: AbortSignal): AsyncGenerator<T> {
    const response = await this.open(call, this.watchAgent, signal);
    let rest = '';
    for await (const chunk of response.setEncoding('utf8')) {
      const lines = `${rest}${chunk}`.split('\n');
      rest = lines.pop() ?? '';
      for (const line of lines) if (line !== '') yield JSON.parse(line);
    }
  }

  private async open(call: Call, agent: http.Agent, signal: AbortSignal): Promise<IncomingMessage> {
    const { method = 'GET', body } = call;
    const options = await this.credentials.options();
    const payload = body && Buffer.from(JSON.stringify(body));
    const patchType = Array.isArray(body) ? 'application/json-patch+json' : 'application/merge-patch+json';
    const headers = {
      ...options.headers,
      accept: 'application/json',
      'user-agent': OUR_MANAGER,
      ...(payload && {
        'content-type': method === 'PATCH' ? patchType : 'application/json',
        'content-length': payload.length,
      }),
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const chosen = this.credentials.needsOwnAgent ? options.agent : agent;
      const request = this.transport.request(this.urlOf(call), { ...options, method, headers, signal, agent: chosen });
      request.on('response', resolve).on('error', reject);
      request.on('socket', () => {
        if (method === 'GET' || call.query?.dryRun || this.mayWrite()) request.end(payload);
        else request.destroy(new Error('this controller is no longer the leader'));
      });
    });
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    const waitMs = Math.min(LONGEST_RETRY_AFTER_MS, Number(response.headers['retry-after']) * 1000 || 0);
    throw new ApiError(status, messageIn(await text(response)) ?? `the API server answered ${status}`, waitMs);
  }

  private urlOf({ path, query = {} }: Call): URL {
    const url = new URL(this.credentials.server);
    url.pathname = url.pathname.replace(/\/$/, '') + path;
    for (const [key, value] of Object.entries(query)) if (value !== undefined) url.searchParams.set(key, value);
    return url;
  }
}

function messageIn(body: string): string | undefined {
  try {
    const { message } = JSON.parse(body);
    return typeof message === 'string' ? message : undefined;
  } catch {
    return undefined;
  }
}
