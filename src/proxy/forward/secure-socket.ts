import { type ConnectionOptions, connect, type TLSSocket } from 'node:tls';
import { codeOf } from '../../support/errors.js';
import { TCP_KEEPALIVE_MS } from '../message/limits.js';
import { type Breakage, CONNECT_TIMEOUT_MS } from './transport.js';
import type { Upstream } from './upstream.js';

const NETWORK_ERROR = /^E[A-Z]+$/;

/** A TLS connection to a replica. Nothing may be written before `secureConnect`. */
export function openSecure(upstream: Upstream, trust: ConnectionOptions, protocol: 'h2' | 'http/1.1'): TLSSocket {
  const socket = connect({ ...trust, ...upstream.address, ALPNProtocols: [protocol] });
  upstream.share.track(socket);
  const timedOut = (): unknown =>
    socket.destroy(Object.assign(new Error('the connection timed out'), { code: 'ETIMEDOUT' }));
  const timer = setTimeout(timedOut, CONNECT_TIMEOUT_MS);
  for (const event of ['secureConnect', 'error', 'close']) socket.once(event, () => clearTimeout(timer));
  socket.setDefaultEncoding('latin1');
  return socket.setNoDelay(true).setKeepAlive(true, TCP_KEEPALIVE_MS);
}

/** What an error means that came before anything was sent. Waiting mends a network, but no certificate. */
export function breakageBeforeSending(error: unknown): Breakage {
  const code = codeOf(error);
  return code === undefined || (NETWORK_ERROR.test(code) && code !== 'EPROTO') ? 'unsent' : 'untrusted';
}
