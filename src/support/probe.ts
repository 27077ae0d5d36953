import { get, type OutgoingHttpHeaders } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { get as getOverTls } from 'node:https';
import { connect } from 'node:net';
import { type Address, formatAddress } from './address.js';
import { codeOf, ignore } from './errors.js';

const TIMEOUT_MS = 1000;

export interface HttpProbe {
  readonly path: string;
  readonly headers?: OutgoingHttpHeaders;
  readonly timeoutMs?: number | undefined;
  /** The certificate is not checked. */
  readonly isTls?: boolean;
  /** The response counts only once its body has ended, or this much of it has come. */
  readonly bodyBytes?: number;
}

/** `silent` also covers a route or a firewall that says no. */
export type TcpProbeResult = 'accepted' | 'refused' | 'silent';

export function tcpProbe(address: Address): Promise<TcpProbeResult> {
  return new Promise((resolve) => {
    const socket = connect({ ...address, timeout: TIMEOUT_MS });
    const settle = (result: TcpProbeResult): void => {
      socket.destroy();
      resolve(result);
    };
    // On loopback the kernel may pick the probed port as the source port, which connects the socket to itself.
    const isItself = (): boolean => socket.localPort === address.port && socket.localAddress === address.host;
    socket.on('connect', () => settle(isItself() ? 'refused' : 'accepted'));
    socket.on('error', (error) => settle(codeOf(error) === 'ECONNREFUSED' ? 'refused' : 'silent'));
    socket.on('timeout', () => settle('silent'));
  });
}

export async function acceptsConnections(address: Address): Promise<boolean> {
  return (await tcpProbe(address)) === 'accepted';
}

/** As for the kubelet. */
export function isSuccess(status: number): boolean {
  return status >= 200 && status < 400;
}

export interface ProbeResponse {
  readonly status: number;
  readonly location: string | undefined;
}

/** Resolves with why there was no response, if there was none. */
export function askProbe(address: Address, probe: HttpProbe): Promise<ProbeResponse | 'cut' | 'failed'> {
  return new Promise<ProbeResponse | 'cut' | 'failed'>((resolve) => {
    const signal = AbortSignal.timeout(probe.timeoutMs ?? TIMEOUT_MS);
    const headers = { 'user-agent': 'wakegate-probe', ...probe.headers };
    const options = { ...address, path: probe.path, headers, signal, agent: false };
    const request = probe.isTls ? getOverTls({ ...options, rejectUnauthorized: false, servername: '' }) : get(options);
    const fail = (): void => resolve('failed');
    request.on('error', (error) => resolve(codeOf(error) === 'ECONNRESET' ? 'cut' : 'failed')).on('close', fail);
    request.on('response', (response) => {
      const done = (): void => resolve({ status: response.statusCode ?? 0, location: response.headers.location });
      let leftBytes = probe.bodyBytes ?? 0;
      request.off('close', fail);
      response.on('error', ignore).on('end', done).on('close', fail);
      response.on('data', (chunk: Buffer) => {
        leftBytes -= chunk.length;
        if (leftBytes <= 0) done();
      });
      if (leftBytes === 0) done();
    });
  }).catch(() => 'failed');
}

export function askHttp2Probe(address: Address, probe: HttpProbe): Promise<ProbeResponse | 'failed'> {
  const session = connectHttp2(`http://${formatAddress(address)}`);
  let deadline: NodeJS.Timeout | undefined;
  return new Promise<ProbeResponse | 'failed'>((resolve) => {
    const fail = (): void => resolve('failed');
    // The session's own timeout starts again with every frame.
    deadline = setTimeout(fail, probe.timeoutMs ?? TIMEOUT_MS);
    session.on('error', fail);
    const authority = probe.headers?.host ?? formatAddress(address);
    const stream = session
      .request({ ':path': probe.path, ':authority': authority })
      .on('error', fail)
      .on('close', fail);
    stream.on('response', (headers) => resolve({ status: headers[':status'] ?? 0, location: headers.location }));
  }).finally(() => {
    clearTimeout(deadline);
    session.destroy();
  });
}
