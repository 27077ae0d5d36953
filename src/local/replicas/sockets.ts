import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { endianness } from 'node:os';
import type { Address } from '../../support/address.js';

export interface Listener extends Address {
  readonly inode: string;
}

const LISTENING = '0A';
/** Where Docker's resolver listens in each container. */
const ENGINE_RESOLVER = '127.0.0.11';

/** A file under /proc, or nothing where there is none, or its process has gone. */
export function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'latin1');
  } catch {
    return '';
  }
}

/** The listening TCP sockets in the network of a process. Only Linux tells. */
export function listenersBeside(pid: number): Listener[] {
  return ['tcp', 'tcp6']
    .flatMap((table) => listeningRows(`/proc/${pid}/net/${table}`))
    .map((row) => {
      const [, local = '', , , , , , , , inode = ''] = row.trim().split(/\s+/);
      const [host = '', port = ''] = local.split(':');
      return { host: decodeHost(host), port: Number.parseInt(port, 16), inode };
    })
    .filter(({ host }) => host !== ENGINE_RESOLVER);
}

/** They come first. The rest has a row for each connection, and with thousands takes the kernel a second to print. */
function listeningRows(path: string): string[] {
  const isListening = (row: string): boolean => row.includes(` ${LISTENING} `);
  const page = Buffer.allocUnsafe(4096);
  let [text, file] = ['', -1];
  try {
    file = openSync(path, 'r');
    for (let length = 1; length > 0 && text.split('\n').slice(1, -1).slice(-1).every(isListening); ) {
      length = readSync(file, page);
      text += page.toString('latin1', 0, length);
    }
  } catch {
    // There is no such table, or its process has gone.
  }
  if (file >= 0) closeSync(file);
  return text.split('\n').slice(1, -1).filter(isListening);
}

function decodeHost(hex: string): string {
  const bytes = Buffer.from(hex, 'hex');
  if (endianness() === 'LE') bytes.swap32();
  const isMapped = bytes.toString('hex').startsWith(`${'0'.repeat(20)}ffff`);
  if (bytes.length === 4 || isMapped) return bytes.subarray(-4).join('.');
  return new URL(`http://[${bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:')}]`).hostname.slice(1, -1);
}

/** Why a server with these sockets is not found on `port`. `wanted` is the address that it should listen on. */
export function explainListeners(listeners: readonly Address[], port: number, wanted: string): string | undefined {
  const onPort = listeners.filter((listener) => listener.port === port);
  if (onPort.some(({ host }) => ['0.0.0.0', '::', wanted].includes(host))) return undefined;
  if (onPort[0]) return `it listens only on ${onPort[0].host}; have it listen on ${wanted}`;
  const ports = [...new Set(listeners.map((listener) => listener.port))].sort((a, b) => a - b).slice(0, 5);
  if (ports.length === 0) return undefined;
  return `it opened port ${ports.join(' and ')}; set "port: ${ports[0]}", or have it listen on $PORT`;
}
