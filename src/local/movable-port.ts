import { type Address, formatAddress } from '../support/address.js';

interface Opened {
  readonly address: Address;
  close(): void;
  destroy?(): void;
}

/** A port whose address is a setting. If a new address cannot be had, the old one stays open. */
export class MovablePort {
  private current: { readonly asked: Address; readonly port: Opened } | undefined;

  constructor(
    private readonly open: (address: Address) => Promise<Opened>,
    private readonly onOpened: (url: string) => void,
  ) {}

  async moveTo(address: Address | undefined): Promise<void> {
    const old = this.current;
    if (old?.asked.host === address?.host && old?.asked.port === address?.port) return;
    // Two hosts may overlap, so one port number cannot be open on both.
    const isInTheWay = old !== undefined && old.port.address.port === address?.port;
    if (isInTheWay) old.port.close();
    try {
      this.current = address && { asked: address, port: await this.open(address) };
    } catch (error) {
      if (isInTheWay) this.current = { asked: old.asked, port: await this.open(old.port.address) };
      throw error;
    }
    if (!isInTheWay) old?.port.close();
    if (!this.current) return;
    const { host, port } = this.current.port.address;
    this.onOpened(`http://${formatAddress({ host: host || '0.0.0.0', port })}`);
  }

  close(): void {
    this.current?.port.close();
  }

  /** Cuts the connections that are still open. */
  destroy(): void {
    this.current?.port.destroy?.();
  }
}
