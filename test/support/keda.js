import { resolve } from 'node:path';
import { loadClient, plain, unary } from '../fixtures/grpc.js';

const Scaler = loadClient(
  resolve(import.meta.dirname, '../../proto/external-scaler.proto'),
  'externalscaler.ExternalScaler',
);

/** Calls an external scaler as KEDA does for one trigger. */
export function kedaClient(address, namespace, scalerMetadata) {
  const client = new Scaler(address, plain);
  const ref = { name: 'scaled-object', namespace, scalerMetadata };
  return {
    client,
    isActive: async () => (await unary(client, 'IsActive', ref)).result,
    spec: async () => (await unary(client, 'GetMetricSpec', ref)).metricSpecs,
    metrics: async (metricName = 'asked') =>
      (await unary(client, 'GetMetrics', { scaledObjectRef: ref, metricName })).metricValues,
    listen() {
      const stream = client.StreamIsActive(ref).on('error', () => {});
      const pushes = [];
      stream.on('data', ({ result }) => pushes.push(result));
      return { stream, pushes, ended: new Promise((done) => stream.on('status', ({ code }) => done(code))) };
    },
  };
}
