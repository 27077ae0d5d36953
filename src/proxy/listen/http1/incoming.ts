import { IncomingMessage } from 'node:http';
import { tokensOf } from '../../message/headers.js';

/**
 * node:http hands over the raw socket for every request with `Upgrade`, body unread. Only a request that can become a
 * tunnel should take that way; the others are ordinary, as a server may ignore an offer to upgrade.
 */
export class Incoming extends IncomingMessage {
  // Declared only: the base constructor sets it before a field initialiser would run.
  declare private offersUpgrade: boolean;

  get upgrade(): boolean {
    return this.offersUpgrade && (this.method === 'CONNECT' || this.canBecomeTunnel());
  }

  set upgrade(isOffered: boolean) {
    this.offersUpgrade = isOffered;
  }

  /** Node's parser drops whatever has come behind such a request, so its connection cannot be used again. */
  get hasIgnoredOffer(): boolean {
    return this.offersUpgrade && !this.upgrade;
  }

  private canBecomeTunnel(): boolean {
    const { upgrade = '', 'content-length': length = '0', 'transfer-encoding': coding } = this.headers;
    // A tunnel that carries HTTP/2 would take requests past routing and counting.
    const carriesHttp = tokensOf(upgrade).some((protocol) => /^(h2c?|http|tls)(\/|$)/.test(protocol));
    return this.httpVersion === '1.1' && Number(length) === 0 && coding === undefined && !carriesHttp;
  }
}
