import type { ConnectionOptions } from 'node:tls';

/** How one port of an app is spoken to. */
export interface Link {
  /** Undefined where nobody has said: then gRPC goes as HTTP/2, which it needs, and the rest as HTTP/1.1. */
  readonly protocol: 'http1' | 'h2c' | 'tcp' | undefined;
  readonly trust: ConnectionOptions | undefined;
  /** Whether a connection that does not begin like HTTP is relayed as it is, and not refused. */
  readonly relaysOthers?: boolean;
}
