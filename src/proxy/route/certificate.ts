import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import {
  type ConnectionOptions,
  checkServerIdentity,
  createSecureContext,
  rootCertificates,
  type SecureContext,
} from 'node:tls';
import { codeOf, messageOf, UserError } from '../../support/errors.js';

export interface Pem {
  readonly cert: string;
  readonly key: string;
  /** Who signs the app's own certificate. */
  readonly ca?: string;
}

/** A certificate with its key, known to belong together. */
export class Certificate {
  readonly context: SecureContext;
  private readonly leaf: X509Certificate;

  /** Throws a UserError that names what is wrong. */
  constructor(readonly pem: Pem) {
    this.leaf = attempt('the certificate is not PEM', () => new X509Certificate(pem.cert));
    this.context = attempt('the key cannot be used', () => createSecureContext({ cert: pem.cert, key: pem.key }));
    const { ca } = pem;
    if (ca) attempt('ca.crt is not PEM', () => new X509Certificate(ca));
    if (pem.key.trim() === '') throw new UserError('the key is empty');
  }

  get hasExpired(): boolean {
    return Date.parse(this.leaf.validTo) < Date.now();
  }

  /** How to verify an app that should have this certificate, or one from its authority for one of `names`. */
  trustFor(names: readonly string[]): ConnectionOptions {
    const own = this.leaf.subjectAltName?.match(/(?<=^DNS:|, DNS:)[\w.*-]+/g) ?? [];
    const accepted = [...own, ...names].filter((name) => name !== '*').map((name) => name.replace('*', 'wakegate'));
    const { ca, cert } = this.pem;
    return {
      secureContext: createSecureContext({ ca: ca || [cert, ...rootCertificates], allowPartialTrustChain: true }),
      rejectUnauthorized: true,
      servername: accepted.find((name) => !isIP(name) && !name.startsWith('[')),
      checkServerIdentity: (_, shown) => {
        if (shown.fingerprint256 === this.leaf.fingerprint256) return undefined;
        const isKnown = accepted.some((name) => !checkServerIdentity(name, shown));
        return isKnown
          ? undefined
          : Object.assign(new Error('it is for another name'), { code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
      },
    };
  }
}

function attempt<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const isMismatch = codeOf(error) === 'ERR_OSSL_X509_KEY_VALUES_MISMATCH';
    throw new UserError(isMismatch ? 'the key does not belong to the certificate' : `${what} (${messageOf(error)})`);
  }
}
