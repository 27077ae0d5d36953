import { BlockList, isIP } from 'node:net';

/** The proxy that `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY` choose for a server, by the rules of kubectl. */
export function proxyFor(server: URL, env: NodeJS.ProcessEnv): string | undefined {
  const read = (name: string): string => env[name.toUpperCase()] || env[name] || '';
  const isPlain = server.protocol === 'http:';
  const proxy = read(isPlain ? 'http_proxy' : 'https_proxy');
  const [host, port] = [server.hostname.replace(/^\[|\]$/g, ''), server.port || (isPlain ? '80' : '443')];
  const exempt = ['localhost', '127.0.0.0/8', '::1', ...read('no_proxy').toLowerCase().split(',')];
  if (proxy === '' || exempt.some((entry) => covers(entry.trim(), host, port))) return undefined;
  return proxy.includes('://') ? proxy : `http://${proxy}`;
}

function covers(entry: string, host: string, port: string): boolean {
  const [, network = '', bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (isIP(network)) return isInSubnet(host, network, Number(bits));
  const [, name = entry, wantedPort = port] = (!isIP(entry) && /^\[?(.+?)\]?:(\d+)$/.exec(entry)) || [];
  if (name === '*') return true;
  if (name === '' || wantedPort !== port) return false;
  // A leading dot leaves the domain itself out.
  return /^\*?\./.test(name) ? host.endsWith(name.replace('*', '')) : `.${host}`.endsWith(`.${name}`);
}

function isInSubnet(host: string, network: string, bits: number): boolean {
  const [family, mostBits] = isIP(network) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  if (isIP(host) !== isIP(network) || bits > mostBits) return false;
  const subnet = new BlockList();
  subnet.addSubnet(network, bits, family);
  return subnet.check(host, family);
}
