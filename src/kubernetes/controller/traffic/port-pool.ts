import { type ApiClient, unlessMissing } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import type { ConfigMap } from '../../api/objects.js';
import { PORTS_NAME, PROXY_PORTS } from '../../names.js';
import type { PortUsage } from '../cluster/port-usage.js';

const [FIRST_PORT, LAST_PORT] = PROXY_PORTS;
const BLOCK = 32;

/** The last ports are kept for the namespaces that have few. */
const RESERVED = 1024;
const FEW = 64;

export class NoPortLeft extends Error {}

const ALL_IN_USE = `it is not served, as every proxy port from ${FIRST_PORT} to ${LAST_PORT} is in use; it will be once another app has opted out`;
const NAMESPACE_HAS_MANY = `it is not served, as the last ${RESERVED} proxy ports are kept for namespaces that have at most ${FEW}; it will be once other apps have opted out`;

/** Where the next block begins. */
export function firstPortIn(stored: ConfigMap | undefined): number {
  const next = Number(stored?.data?.next);
  return Number.isInteger(next) && next >= FIRST_PORT && next + BLOCK - 1 <= LAST_PORT ? next : FIRST_PORT;
}

/**
 * Hands out proxy ports in a circle, so that one that was given up is not reused soon. The place in the circle is kept in
 * a ConfigMap, a block ahead, which also keeps two leaders from handing out one port.
 */
export class PortPool {
  private readonly block: number[] = [];
  /** Set while so many ports are some Service's `targetPort` that they cannot all be avoided. */
  private takesTargeted = false;
  private reserving: Promise<void> | undefined;

  constructor(
    private readonly api: ApiClient,
    private readonly namespace: string,
    private readonly usage: Pick<PortUsage, 'total' | 'countIn' | 'isTaken' | 'isTargeted'>,
  ) {}

  /** `wanted` is how many the app may be about to take in all. */
  async take(namespace: string, wanted: number): Promise<number> {
    const { usage } = this;
    const left = LAST_PORT - FIRST_PORT + 1 - usage.total;
    if (left <= 0) throw new NoPortLeft(ALL_IN_USE);
    if (left - wanted < RESERVED && usage.countIn(namespace) + wanted > FEW) throw new NoPortLeft(NAMESPACE_HAS_MANY);
    for (let tries = 0; tries <= 2 * (LAST_PORT - FIRST_PORT); tries++) {
      const port = this.block.shift();
      if (port !== undefined && !usage.isTaken(port) && (this.takesTargeted || !usage.isTargeted(port))) return port;
      if (port !== undefined) continue;
      this.takesTargeted = this.areFewUntargeted();
      this.reserving ??= this.reserve().finally(() => {
        this.reserving = undefined;
      });
      await this.reserving;
    }
    throw new NoPortLeft(ALL_IN_USE);
  }

  private areFewUntargeted(): boolean {
    const { usage } = this;
    let count = 0;
    for (let port = LAST_PORT; port >= FIRST_PORT && count < RESERVED; port--)
      if (!usage.isTaken(port) && !usage.isTargeted(port)) count++;
    return count < RESERVED;
  }

  private async reserve(): Promise<void> {
    const path = pathOf(KINDS.ConfigMap, this.namespace, PORTS_NAME);
    const stored = await this.api.call<ConfigMap>({ path }).catch(unlessMissing);
    const first = firstPortIn(stored);
    const body = { metadata: { name: PORTS_NAME }, ...stored, data: { version: '1', next: String(first + BLOCK) } };
    await this.api.call(
      stored ? { method: 'PUT', path, body } : { method: 'POST', path: pathOf(KINDS.ConfigMap, this.namespace), body },
    );
    for (let port = first; port < first + BLOCK; port++) this.block.push(port);
  }
}
