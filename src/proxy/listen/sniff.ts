import type { Socket } from 'node:net';
import { isWholeRecord } from './client-hello.js';

export type Protocol = 'http1' | 'http2' | 'tls' | 'proxy-protocol' | 'other';

const PREFACE = Buffer.from('PRI * HTTP/2.0');
/** Of versions 1 and 2. */
const PROXY_HEADERS = [Buffer.from('PROXY '), Buffer.from('\r\n\r\n\0\r\nQUIT\n')];
const TLS_HANDSHAKE = 0x16;

/**
 * Tells a connection's protocol from its first bytes, and puts those back. One that stays silent is closed.
 * With `needsHello`, a TLS client's whole first record is awaited.
 */
export function sniff(
  socket: Socket,
  { timeoutMs, needsHello }: { timeoutMs: number; needsHello: boolean },
  onKnown: (protocol: Protocol, seen: Buffer) => void,
): void {
  let seen: Buffer | undefined;
  const close = (): unknown => socket.destroy();
  const timer = setTimeout(close, timeoutMs);
  const forget = (): void => clearTimeout(timer);
  const onData = (chunk: Buffer): void => {
    seen = seen ? Buffer.concat([seen, chunk]) : chunk;
    const length = Math.min(seen.length, PREFACE.length);
    const isPreface = PREFACE.compare(seen, 0, length, 0, length) === 0;
    if (isPreface && length < PREFACE.length) return;
    if (needsHello && seen[0] === TLS_HANDSHAKE && !isWholeRecord(seen)) return;
    forget();
    socket.off('data', onData).off('end', close).off('close', forget).pause().unshift(seen);
    onKnown(isPreface ? 'http2' : protocolBy(seen), seen);
  };
  socket.on('data', onData).on('end', close).on('close', forget);
}

function protocolBy(seen: Buffer): Protocol {
  const firstByte = seen[0] ?? 0;
  if (PROXY_HEADERS.some((header) => header[0] === firstByte && header.equals(seen.subarray(0, header.length))))
    return 'proxy-protocol';
  if (firstByte === TLS_HANDSHAKE) return 'tls';
  const startsMethod = firstByte >= 0x41 && firstByte <= 0x5a;
  return startsMethod || firstByte === 0x0d || firstByte === 0x0a ? 'http1' : 'other';
}
