import type { App, ProxyServer } from '../proxy/index.js';
import type { LocalSettings } from '../settings/local-settings.js';
import type { ValidationError } from '../settings/schema.js';
import { type Address, formatAddress } from '../support/address.js';
import { messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { MovablePort } from './movable-port.js';
import { MAIN_PORT } from './replicas/replica-set.js';

/** The addresses at which only one app is served: its `listen`, and its `tcp-ports`. */
export class OwnPorts {
  private readonly own: MovablePort;
  /** By the address and the server's port. One that has left the settings stays here, closed, with its connections. */
  private readonly further = new Map<string, MovablePort>();

  constructor(
    private readonly app: App,
    private readonly proxy: ProxyServer,
    private readonly log: Log,
  ) {
    this.own = this.portTo(MAIN_PORT);
  }

  /** Resolves with what could not be opened. */
  async follow({ listen, tcpPorts = [] }: LocalSettings): Promise<ValidationError[]> {
    const problems: ValidationError[] = [];
    const move = (key: string, port: MovablePort, address: Address | undefined): Promise<unknown> =>
      port.moveTo(address).catch((error) => problems.push({ key, cause: messageOf(error) }));
    const wanted = new Map(tcpPorts.map((one) => [`${formatAddress(one.listen)} ${one.port}`, one]));
    for (const [key, port] of this.further) if (!wanted.has(key)) await port.moveTo(undefined);
    await move('listen', this.own, listen);
    for (const [key, one] of wanted) {
      const port = this.further.get(key) ?? this.portTo(String(one.port));
      this.further.set(key, port);
      await move('tcp-ports', port, one.listen);
    }
    return problems;
  }

  close(): void {
    for (const port of [this.own, ...this.further.values()]) port.close();
  }

  /** Cuts the connections that are still open. */
  destroy(): void {
    for (const port of [this.own, ...this.further.values()]) port.destroy();
  }

  private portTo(port: string): MovablePort {
    const { app } = this;
    return new MovablePort(
      (address) => this.proxy.openOwnPort(address, { app, port }),
      (url) => {
        const shown = app.gate(port).link.protocol === 'tcp' ? url.replace('http', 'tcp') : url;
        const message = port === MAIN_PORT ? `has a port of its own at ${shown}` : `has its port ${port} at ${shown}`;
        this.log.info({ app: app.id.name, url }, '%s', message);
      },
    );
  }
}
