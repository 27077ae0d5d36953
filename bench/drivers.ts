import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { connect } from 'node:http2';
import { promisify } from 'node:util';
import autocannon from 'autocannon';
import { Pool } from 'undici';

export interface Driven {
  readonly requests: number;
  readonly errors: number;
}

/** Sends load to a URL for a while. */
export type Driver = (url: string, seconds: number) => Promise<Driven>;

const CONNECTIONS = 32;

export function cannon(options: Partial<autocannon.Options> = {}): Driver {
  return async (url, duration) => {
    const result = await autocannon({ connections: CONNECTIONS, ...options, url, duration });
    return { requests: result['2xx'], errors: result.errors + result.non2xx };
  };
}

export const wrk: Driver = async (url, seconds) => {
  const { stdout } = await promisify(execFile)('wrk', ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, url]);
  const failures = stdout.match(/(?<=(connect|read|write|timeout|responses:) )\d+(?=,|$)/gm) ?? [];
  return {
    requests: Number(/(\d+) requests in/.exec(stdout)?.[1]),
    errors: failures.reduce((sum, count) => sum + Number(count), 0),
  };
};

/** For what autocannon cannot do. `send` resolves with the status. */
async function loop(callers: number, seconds: number, send: (caller: number) => Promise<unknown>): Promise<Driven> {
  const deadline = performance.now() + seconds * 1000;
  const driven = { requests: 0, errors: 0 };
  const call = async (_: unknown, caller: number): Promise<void> => {
    while (performance.now() < deadline) driven[(await send(caller).catch(() => 0)) === 200 ? 'requests' : 'errors']++;
  };
  await Promise.all(Array.from({ length: callers }, call));
  return driven;
}

async function getAndDiscard(url: string, agent: Agent | false): Promise<number> {
  const [response] = await once(get(url, { agent }), 'response');
  await once(response.resume(), 'end');
  return response.statusCode;
}

export const newConnections: Driver = (url, seconds) => loop(CONNECTIONS, seconds, () => getAndDiscard(url, false));

export const downloads: Driver = (url, seconds) => {
  const agent = new Agent({ keepAlive: true });
  return loop(2, seconds, () => getAndDiscard(`${url}/download?mib=16`, agent)).finally(() => agent.destroy());
};

export const http2Streams: Driver = (url, seconds) => {
  const sessions = Array.from({ length: 4 }, () =>
    connect(url, { rejectUnauthorized: false }).on('error', () => undefined),
  );
  return loop(CONNECTIONS, seconds, async (caller) => {
    const stream = sessions[caller % sessions.length]?.request().resume();
    return stream && (await Promise.all([once(stream, 'response'), once(stream, 'end')]))[0][0][':status'];
  }).finally(() => {
    for (const session of sessions) session.close();
  });
};

/** Latencies in milliseconds at an even rate. autocannon sends each second's share at once, and rounds to 1 ms. */
export async function latenciesAt(
  perSecond: number,
  url: string,
  seconds: number,
): Promise<{ latencies: number[]; errors: number }> {
  const pool = new Pool(url);
  const result = { latencies: [] as number[], errors: 0 };
  const send = async (): Promise<void> => {
    const sentAt = performance.now();
    const { statusCode, body } = await pool.request({ method: 'GET', path: '/' });
    await body.dump();
    if (statusCode !== 200) throw new Error(`status ${statusCode}`);
    result.latencies.push(performance.now() - sentAt);
  };
  const sent: Promise<unknown>[] = [];
  for (const startedAt = performance.now(); sent.length < perSecond * seconds; ) {
    while (sent.length < ((performance.now() - startedAt) * perSecond) / 1000)
      sent.push(send().catch(() => result.errors++));
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  await Promise.all(sent);
  await pool.close();
  return result;
}
