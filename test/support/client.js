import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

export async function readAll(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export const call = (port, path = '/', options = {}) => send(http, port, path, options);
export const callSecure = (port, path = '/', options = {}) => send(https, port, path, options);

function send(transport, port, path, { body = undefined, ...options }) {
  return new Promise((resolve, reject) => {
    const request = transport.request({ host: '127.0.0.1', port, path, agent: false, ...options }, (response) => {
      const fingerprint = response.socket.getPeerCertificate?.().fingerprint256;
      const isResumed = response.socket.isSessionReused?.();
      readAll(response).then((bytes) => {
        const { statusCode: status, headers, rawHeaders, rawTrailers } = response;
        resolve({ status, headers, rawHeaders, rawTrailers, fingerprint, isResumed, bytes, text: bytes.toString() });
      }, reject);
    });
    request.on('error', reject).end(body);
  });
}

/** Callers that each send one request after another until `stop`, which resolves with every answer. */
export function steadyLoad(callers, send, limitMs = 30_000) {
  const answers = [];
  const deadline = Date.now() + limitMs;
  let isStopped = false;
  let serial = 0;
  const loops = Array.from({ length: callers }, async () => {
    while (!isStopped && Date.now() < deadline) {
      const [id, sentAt] = [serial++, Date.now()];
      const answer = await send(id).catch((error) => sleep(20, { status: error.code ?? error.message }));
      answers.push({ id, sentAt, endedAt: Date.now(), ...answer });
    }
  });
  const stop = async () => {
    if (!isStopped && Date.now() >= deadline) throw new Error('the load ran out before the test was over');
    isStopped = true;
    await Promise.all(loops);
    return answers;
  };
  const failures = async () =>
    (await stop())
      .filter(({ status }) => status !== 200)
      .map(({ id, sentAt, status, text }) => ({ id, sentAt, status, text }));
  return { answers, stop, failures };
}
