import { get, type OutgoingHttpHeaders } from 'node:http';
import { connect } from 'node:net';
import type { Address } from './address.js';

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

/** Success is a status from 200 to 399, as for the kubelet. */
export function answersProbe(address: Address, probe: HttpProbe): Promise<boolean> {
  return new Promise<boolean>((resolve) => {
    const signal = AbortSignal.timeout(probe.timeoutMs ?? TIMEOUT_MS);
    const headers = { 'user-agent': 'wakegate-probe', ...probe.headers };
    get({ ...address, path: probe.path, headers, signal, agent: false }, (answer) => {
      const status = answer.statusCode ?? 0;
      answer.on('error', () => resolve(false)).resume();
      resolve(status >= 200 && status < 400);
    })
      .on('error', () => resolve(false))
      .on('close', () => resolve(false));
  }).catch(() => false);
}
