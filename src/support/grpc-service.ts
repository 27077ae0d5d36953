import type { UntypedServiceImplementation } from '@grpc/grpc-js';

export interface GrpcService {
  /** A file in proto/, and the full name of a service in it. */
  readonly file: string;
  readonly name: string;
  readonly calls: UntypedServiceImplementation;
  /** Ends its open streams. */
  close(): void;
}
