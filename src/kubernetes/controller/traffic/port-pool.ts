import { type ApiClient, unlessMissing } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import type { ConfigMap } from '../../api/objects.js';
import { PORTS_NAME, PROXY_PORTS } from '../../names.js';

const [FIRST_PORT, LAST_PORT] = PROXY_PORTS;
const BLOCK = 32;

export class NoPortLeft extends Error {
  constructor() {
    super(
      `it is not served, as every proxy port from ${FIRST_PORT} to ${LAST_PORT} is in use; it will be once another app has opted out`,
    );
  }
}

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
  private reserving: Promise<void> | undefined;

  constructor(
    private readonly api: ApiClient,
    private readonly namespace: string,
    private readonly isInUse: (port: number) => boolean,
  ) {}

  async take(): Promise<number> {
    for (let tries = 0; tries <= 2 * (LAST_PORT - FIRST_PORT); tries++) {
      const port = this.block.shift();
      if (port !== undefined && !this.isInUse(port)) return port;
      if (port !== undefined) continue;
      // Going round a full circle would take hundreds of writes.
      if (!this.hasFreePort()) break;
      this.reserving ??= this.reserve().finally(() => {
        this.reserving = undefined;
      });
      await this.reserving;
    }
    throw new NoPortLeft();
  }

  private hasFreePort(): boolean {
    for (let port = LAST_PORT; port >= FIRST_PORT; port--) if (!this.isInUse(port)) return true;
    return false;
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
