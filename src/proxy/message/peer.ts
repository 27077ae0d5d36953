/** The other end of a client's connection. */
export interface Peer {
  readonly address: string;
  /** Under TLS, the namespace of the app whose certificate the client was shown. */
  readonly tlsNamespace: string | undefined;
}
