import { isIP, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { type Address, formatAddress } from '../support/address.js';
import { foldWord } from './suggest.js';
import { scalar } from './values.js';
import { OBJECT_NAME, parseWorkload, workerName, workloadNamedBy } from './workload-names.js';

const HOST_NAME = /^[a-z0-9_](?:[a-z0-9_-]{0,62})(?:\.[a-z0-9_][a-z0-9_-]{0,62})*$/;

export const hostPattern = scalar('a host such as shop.example.com or *.example.com, with no port', (written) => {
  const host = written.toLowerCase().replace(/\.$/, '');
  if (host === '*') return host;
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  if (isIPv6(bare)) return `[${bare}]`;
  const wildcard = host.startsWith('*.') ? '*.' : '';
  const name = host.slice(wildcard.length);
  const ascii = /^\p{ASCII}*$/u.test(name) ? name : domainToASCII(name);
  return ascii.length <= 253 && HOST_NAME.test(ascii) ? wildcard + ascii : undefined;
});

/** Paths are compared as bytes, so other scripts are encoded the way that clients send them. */
function parsePath(written: string, forbidden: RegExp): string | undefined {
  if (!written.startsWith('/') || forbidden.test(written) || /[\p{Cc}\p{Cs}\s]/u.test(written)) return undefined;
  return written.replace(/\P{ASCII}+/gu, encodeURIComponent);
}

export const exactPath = scalar('a path that starts with /, with no query', (written) => parsePath(written, /[?#]/));

export const pathWithQuery = scalar('a path that starts with /', (written) => parsePath(written, /#/));

/** `*` stands for any text, slashes included. */
export const pathPattern = scalar('a path such as /.git/* or *.php, with no query', (written) =>
  written.startsWith('*') ? parsePath(`/${written}`, /[?#]/)?.slice(1) : parsePath(written, /[?#]/),
);

export interface IdlePath {
  /** Missing for the port that the app serves on. */
  readonly port: number | undefined;
  readonly path: string;
}

export const idlePath = scalar(
  'a path such as /idle, or :8081/idle on another port',
  (written): IdlePath | undefined => {
    const [, digits, rest = ''] = /^(?::(\d{1,5}))?(.*)$/s.exec(written) ?? [];
    const [port, path] = [digits === undefined ? undefined : Number(digits), parsePath(rest, /#/)];
    return path !== undefined && port !== 0 && (port ?? 1) < 65_536 ? { port, path } : undefined;
  },
);

export const pathPrefix = scalar('a path that starts with /, with no query or wildcard', (written) => {
  const path = parsePath(written, /[?#*]/);
  return path === undefined ? undefined : path.replace(/(?<!\/)\/+$/, '') || '/';
});

/** A bare port is on loopback; `:PORT` is on every interface. */
export function parseAddress(written: string): Address | undefined {
  const [, bracketed, named, port] = /^(?:(?:\[(.+)\]|([\w.-]*)):)?(\d{1,5})$/.exec(written) ?? [];
  if (port === undefined || Number(port) > 65_535 || (bracketed !== undefined && !isIPv6(bracketed))) return undefined;
  return { host: bracketed ?? named ?? '127.0.0.1', port: Number(port) };
}

export const address = scalar('an address such as 127.0.0.1:8080', parseAddress);

export interface Subnet {
  readonly address: string;
  readonly prefix: number;
}

export const subnet = scalar('an IP address, or a range such as 10.0.0.0/8', (written): Subnet | undefined => {
  const [, address = '', bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(written) ?? [];
  const longest = isIPv6(address) ? 128 : 32;
  const prefix = Number(bits ?? longest);
  return isIP(address) && prefix <= longest ? { address, prefix } : undefined;
});

export type AffinityKind = 'off' | 'cookie' | 'client-address' | `header:${string}`;

export function parseAffinity(written: string): AffinityKind | undefined {
  const [, header] = /^header\s*:\s*([\w!#$%&'*+.^`|~-]{1,128})$/i.exec(written) ?? [];
  if (header !== undefined) return `header:${header.toLowerCase()}`;
  if (['false', 'no', 'none'].includes(foldWord(written))) return 'off';
  return (['off', 'cookie', 'client-address'] as const).find((word) => foldWord(word) === foldWord(written));
}

export const affinity = scalar('off, cookie, client-address or header:NAME', parseAffinity);

const APP_NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}._-]{0,62}$/u;
/** It becomes part of a ConfigMap's name. */
const LONGEST_WORKLOAD = 151;

export const appName = scalar('a name of letters, digits, dots, dashes and underscores', (written) =>
  APP_NAME.test(written) ? written : undefined,
);

/** A workload is known as `deployment.worker`, which no Service can be named. */
export const dependency = scalar("an app's name, or KIND/NAME such as deployment/worker", (written) => {
  if (APP_NAME.test(written)) return written;
  const { kind, name = '' } = (written.includes('/') ? parseWorkload(written) : workloadNamedBy(written)) ?? {};
  return kind && OBJECT_NAME.test(name) && name.length <= LONGEST_WORKLOAD ? workerName({ kind, name }) : undefined;
});

/** With its name in lower case. */
export const headerMatch = scalar('NAME or NAME=VALUE, with no comma, of a header that is passed on', (written) => {
  if (
    written.includes(',') ||
    /^(connection|upgrade|keep-alive|transfer-encoding|te|expect|proxy-connection)\s*(=|$)/i.test(written)
  )
    return undefined;
  const [, name, value] = /^([\w!#$%&'*+.^`|~-]+)(?:\s*=\s*([\x21-\x7e][\x20-\x7e]*))?$/.exec(written) ?? [];
  return name && name.toLowerCase() + (value === undefined ? '' : `=${value}`);
});

/** A URL parser takes a bare number for an IPv4 address, so a forgotten host would send the request to a stranger. */
function parseHttpUrl(written: string): string | undefined {
  if (!/^https?:\/\//i.test(written) || !URL.canParse(written)) return undefined;
  const { hostname } = new URL(written);
  const isMisread = isIP(hostname) === 4 && !written.includes(hostname) && !/^(127\.|0\.0\.0\.0$)/.test(hostname);
  return isMisread ? undefined : written;
}

export const httpUrl = scalar('a URL such as http://127.0.0.1:3000/', parseHttpUrl);

/** Where a client on this machine finds a port that listens at this address. */
export function localUrlOf({ host, port }: Address): string {
  return `http://${formatAddress({ host: { '': '127.0.0.1', '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host, port })}`;
}

/** Without a final slash. As in the settings, a bare port is on loopback. */
export const adminUrl = scalar('a URL, HOST:PORT, or a port on this machine', (written) => {
  const bare = written.replace(/\/$/, '');
  const known = parseAddress(bare);
  return parseHttpUrl(known ? localUrlOf(known) : /^\w+:\/\//.test(bare) ? bare : `http://${bare}`);
});
