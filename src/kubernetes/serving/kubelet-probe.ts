import { connect, type IncomingHttpHeaders } from 'node:http2';
import { SERVING } from '../../proxy/index.js';
import { type Address, formatAddress } from '../../support/address.js';
import { acceptsConnections, askProbe, isSuccess } from '../../support/probe.js';
import type { Probe } from '../workloads/probes.js';

const DEFAULT_TIMEOUT_MS = 1000;
const MOST_REDIRECTS = 10;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const BODY_BYTES = 10 * 1024;

/** Runs a probe from outside the pod. It never passes where the kubelet's would fail. */
export function passesProbe(host: string, probe: Probe): Promise<boolean> {
  const { protocol = 'http', port } = probe;
  if (protocol === 'tcp') return acceptsConnections({ host, port });
  if (protocol === 'grpc') return isServing({ host, port }, probe);
  // Any other is of a later release.
  return protocol === 'http' || protocol === 'https' ? passesHttp(host, probe) : Promise.resolve(false);
}

/** The kubelet follows redirects on the same host, and takes one to another host for success. */
async function passesHttp(host: string, probe: Probe): Promise<boolean> {
  let at = { port: probe.port, path: probe.path, isTls: probe.protocol === 'https' };
  const headers = { accept: '*/*', ...probe.headers };
  const deadline = performance.now() + (probe.timeoutMs ?? DEFAULT_TIMEOUT_MS);
  for (let requests = 0; requests < MOST_REDIRECTS; requests++) {
    const timeoutMs = Math.max(0, Math.ceil(deadline - performance.now()));
    const response = await askProbe({ host, port: at.port }, { ...at, headers, timeoutMs, bodyBytes: BODY_BYTES });
    if (typeof response === 'string') return false;
    if (!REDIRECTS.has(response.status) || !response.location) return isSuccess(response.status);
    const from = new URL(`${at.isTls ? 'https' : 'http'}://${formatAddress({ host, port: at.port })}${at.path}`);
    if (!URL.canParse(response.location, from.href)) return false;
    const next = new URL(response.location, from);
    if (next.hostname !== from.hostname) return true;
    if (!['http:', 'https:'].includes(next.protocol)) return false;
    const isTls = next.protocol === 'https:';
    at = { port: Number(next.port || (isTls ? 443 : 80)), path: next.pathname + next.search, isTls };
  }
  return false;
}

/** One call of gRPC's health service, by hand, since the library would cost each proxy many megabytes. */
function isServing(address: Address, { service = '', timeoutMs = DEFAULT_TIMEOUT_MS }: Probe): Promise<boolean> {
  const session = connect(`http://${formatAddress(address)}`);
  let timer: NodeJS.Timeout | undefined;
  return new Promise<boolean>((resolve) => {
    const fail = (): void => resolve(false);
    let [body, isOk] = [Buffer.alloc(0), false];
    timer = setTimeout(fail, timeoutMs);
    session
      .on('error', fail)
      .request({
        ':method': 'POST',
        ':path': '/grpc.health.v1.Health/Check',
        'content-type': 'application/grpc',
        te: 'trailers',
      })
      .on('data', (chunk: Buffer) => {
        body = Buffer.concat([body, chunk], Math.min(body.length + chunk.length, SERVING.length + 1));
      })
      .on('trailers', (trailers: IncomingHttpHeaders) => {
        isOk = trailers['grpc-status'] === '0';
      })
      .on('error', fail)
      .on('close', () => resolve(isOk && body.equals(SERVING)))
      .end(healthCheckRequest(service));
  }).finally(() => {
    clearTimeout(timer);
    session.destroy();
  });
}

function healthCheckRequest(service: string): Buffer {
  const name = Buffer.from(service);
  const varint = (value: number): number[] => (value < 128 ? [value] : [(value & 127) | 128, ...varint(value >> 7)]);
  const frame = Buffer.from([0, 0, 0, 0, 0, 0x0a, ...varint(name.length), ...name]);
  frame.writeUInt32BE(frame.length - 5, 1);
  return frame;
}
