import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { Server, ServerCredentials, type ServiceDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { type Address, listen } from '../support/address.js';
import type { GrpcService } from '../support/grpc-service.js';

export interface GrpcPort {
  readonly address: Address;
  close(): Promise<void>;
}

const LAST_STATUS_MS = 100;
const CLOSE_LIMIT_MS = 2000;
// One flush from an Envoy with thousands of clusters is far above gRPC's default of 4 MB.
const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

function loadService(file: string, name: string): ServiceDefinition {
  const path = fileURLToPath(new URL(`../../proto/${file}`, import.meta.url));
  // The loader's type covers messages too; this name is a service's.
  return loadSync(path, { longs: Number, defaults: true })[name] as ServiceDefinition;
}

export async function openGrpcPort(address: Address, services: readonly GrpcService[]): Promise<GrpcPort> {
  const grpc = new Server({ 'grpc.max_receive_message_length': MAX_MESSAGE_BYTES, 'grpc.keepalive_time_ms': 30_000 });
  for (const { file, name, calls } of services) grpc.addService(loadService(file, name), calls);
  const injector = grpc.createConnectionInjector(ServerCredentials.createInsecure());
  const server = createServer({ noDelay: true }, (socket) => injector.injectConnection(socket));
  return {
    address: await listen(server, address),
    close: () =>
      new Promise((resolve) => {
        server.close();
        for (const service of services) service.close();
        setTimeout(resolve, CLOSE_LIMIT_MS).unref();
        // A stream's final status is written a few turns after its end, and a shutdown before that can lose it.
        setTimeout(() => grpc.tryShutdown(() => resolve()), LAST_STATUS_MS);
      }),
  };
}
