import { Agent, request } from 'undici';

const dispatcher = new Agent({ maxResponseSize: 64 * 1024 * 1024, connect: { timeout: 2000 } });

/** A GET that must answer 200 in time. */
export async function fetchText(url: string, timeoutMs: number): Promise<string> {
  const signal = AbortSignal.timeout(timeoutMs);
  // A signal alone does not end the wait for a connection.
  const late = new Promise<never>((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  const answered = request(url, { signal, dispatcher }).then(async ({ statusCode, body }) => {
    const text = await body.text();
    if (statusCode !== 200) throw new Error(`it answered ${statusCode}`);
    return text;
  });
  return Promise.race([answered, late]);
}
