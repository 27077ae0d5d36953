import type { Socket } from 'node:net';

export type Protocol = 'http1' | 'http2' | 'tls' | 'other';

const PREFACE = Buffer.from('PRI * HTTP/2.0');
const TLS_HANDSHAKE = 0x16;

/** Tells a connection's protocol from its first bytes, and puts those back. One that stays silent is closed. */
export function sniff(socket: Socket, timeoutMs: number, onKnown: (protocol: Protocol) => void): void {
  let seen: Buffer | undefined;
  const close = (): unknown => socket.destroy();
  const timer = setTimeout(close, timeoutMs);
  const forget = (): void => clearTimeout(timer);
  const onData = (chunk: Buffer): void => {
    seen = seen ? Buffer.concat([seen, chunk]) : chunk;
    const length = Math.min(seen.length, PREFACE.length);
    const isPreface = PREFACE.compare(seen, 0, length, 0, length) === 0;
    if (isPreface && length < PREFACE.length) return;
    forget();
    socket.off('data', onData).off('end', close).off('close', forget).pause().unshift(seen);
    onKnown(isPreface ? 'http2' : protocolBy(seen[0] ?? 0));
  };
  socket.on('data', onData).on('end', close).on('close', forget);
}

function protocolBy(firstByte: number): Protocol {
  if (firstByte === TLS_HANDSHAKE) return 'tls';
  const startsMethod = firstByte >= 0x41 && firstByte <= 0x5a;
  return startsMethod || firstByte === 0x0d || firstByte === 0x0a ? 'http1' : 'other';
}
