import type { Address } from '../../support/address.js';
import type { Share } from '../share/share.js';

/** Where connections are opened to, and whose they are. */
export interface Upstream {
  readonly address: Address;
  readonly share: Share;
}
