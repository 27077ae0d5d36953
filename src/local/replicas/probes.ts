import { connect } from 'node:net';
import type { Address } from '../../support/address.js';
import { acceptsConnections, askHttp2Probe, askProbe, isSuccess } from '../../support/probe.js';
import type { Place, Recipe } from './instance.js';

/** A relay that finds no server behind it hangs up within this time. */
const RELAY_MS = 30;
const MOST_HOSTS = 3;

export async function findOpenAddress({ addresses, isRelayed }: Place): Promise<Address | undefined> {
  for (const address of addresses) if (await (isRelayed ? staysOpen : acceptsConnections)(address)) return address;
  return undefined;
}

function staysOpen(address: Address): Promise<boolean> {
  const socket = connect({ ...address, timeout: 1000 });
  return new Promise<boolean>((resolve) => {
    for (const event of ['error', 'end', 'timeout']) socket.on(event, () => resolve(false));
    socket.on('data', () => resolve(true)).on('connect', () => setTimeout(resolve, RELAY_MS, true));
  }).finally(() => socket.destroy());
}

/** The names by which to call an app with these `hosts`. The last, undefined, stands for the replica's own address. */
export function probeHostsOf(hosts: readonly string[]): (string | undefined)[] {
  const named = hosts.filter((host) => host !== '*').map((host) => host.replace('*', 'wakegate-probe'));
  return [...named.slice(0, MOST_HOSTS), undefined];
}

/** Asks one replica's `ready-path`. A server may know only some of the app's hosts, so the one that passes is kept. */
export class ReadyPath {
  private passed: { readonly host: string | undefined } | undefined;

  constructor(
    private readonly path: string,
    private readonly recipe: Recipe,
    private readonly hosts: () => readonly string[],
  ) {}

  /** Resolves with what is wrong, if anything. */
  async ask(address: Address, timeoutMs: number): Promise<string | undefined> {
    const { path } = this;
    let firstComplaint: string | undefined;
    for (const host of this.passed ? [this.passed.host] : probeHostsOf(this.hosts())) {
      const probe = { path, timeoutMs, headers: host === undefined ? {} : { host } };
      const response = await (this.recipe.isHttp2 ? askHttp2Probe : askProbe)(address, probe);
      const asked = `GET ${path}${host === undefined ? '' : ` for ${host}`}`;
      if (typeof response === 'string') {
        firstComplaint ??= `${asked} ${response === 'cut' ? 'is cut off' : 'gets no HTTP answer'}`;
        if (response === 'cut') continue;
        break;
      }
      if (isSuccess(response.status)) {
        this.passed = { host };
        return undefined;
      }
      firstComplaint ??= `${asked} returns ${response.status}${adviceOn(response.status)}`;
      if (response.status >= 500) break;
    }
    return firstComplaint;
  }
}

function adviceOn(status: number): string {
  if (status === 404 || status === 405) return '; is ready-path right?';
  if (status === 401 || status === 403) return '; ready-path must need no login, or use ready-command';
  return status === 400 || status === 421 ? "; does the server allow the first of the app's hosts?" : '';
}
