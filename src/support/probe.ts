import { get, type OutgoingHttpHeaders } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { type Address, formatAddress } from './address.js';

const TIMEOUT_MS = 1000;

export interface HttpProbe {
  readonly path: string;
  readonly headers?: OutgoingHttpHeaders;
  readonly timeoutMs?: number;
}

export function acceptsConnections(address: Address): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ ...address, timeout: TIMEOUT_MS });
    const settle = (isOpen: boolean): void => {
      socket.destroy();
      resolve(isOpen);
    };
    // On loopback the kernel may pick the probed port as the source port, which connects the socket to itself.
    socket.on('connect', () => settle(socket.localPort !== address.port || socket.localAddress !== address.host));
    socket.on('error', () => settle(false)).on('timeout', () => settle(false));
  });
}

/** As for the kubelet. */
function isSuccess(status: number): boolean {
  return status >= 200 && status < 400;
}

export function answersProbe(address: Address, probe: HttpProbe): Promise<boolean> {
  return new Promise<boolean>((resolve) => {
    const signal = AbortSignal.timeout(probe.timeoutMs ?? TIMEOUT_MS);
    const headers = { 'user-agent': 'wakegate-probe', ...probe.headers };
    get({ ...address, path: probe.path, headers, signal, agent: false }, (answer) => {
      const status = answer.statusCode ?? 0;
      answer.on('error', () => resolve(false)).resume();
      resolve(isSuccess(status));
    })
      .on('error', () => resolve(false))
      .on('close', () => resolve(false));
  }).catch(() => false);
}

export function answersHttp2Probe(address: Address, { path, timeoutMs = TIMEOUT_MS }: HttpProbe): Promise<boolean> {
  const session = connectHttp2(`http://${formatAddress(address)}`);
  return new Promise<boolean>((resolve) => {
    const fail = (): void => resolve(false);
    session.on('error', fail).setTimeout(timeoutMs, fail);
    const stream = session.request({ ':path': path }).on('error', fail).on('close', fail);
    stream.on('response', (headers) => resolve(isSuccess(headers[':status'] ?? 0)));
  }).finally(() => session.destroy());
}
