import { type ApiClient, ApiError } from '../kubernetes/api/client.js';
import { loadCredentials, podNamespace } from '../kubernetes/api/credentials.js';
import type { KubeconfigOptions } from '../kubernetes/api/kubeconfig/files.js';
import { RetryingClient } from '../kubernetes/api/retrying-client.js';
import { messageOf, UserError } from '../support/errors.js';
import { printable, quote } from '../support/text.js';

export interface Connected {
  readonly api: ApiClient;
  /** The namespace that kubectl would use without `-n`. */
  readonly namespace: string;
  /** For people. */
  readonly name: string;
}

/** The cluster that kubectl would use. */
async function connect(options: KubeconfigOptions): Promise<Connected> {
  const credentials = await loadCredentials(options);
  const { context, server } = credentials;
  return {
    api: new RetryingClient(credentials),
    namespace: context?.namespace ?? podNamespace() ?? 'default',
    name: printable(
      context ? `the context ${quote(context.name, 200)}, at ${server.origin}` : `the cluster at ${server.origin}`,
    ),
  };
}

/** Names the cluster first. That goes to stderr, since scripts read stdout. */
export async function connectToWrite(options: KubeconfigOptions): Promise<Connected> {
  const cluster = await connect(options);
  console.error(`Using ${cluster.name}.`);
  return cluster;
}

/** Runs a command's calls, and turns their failures into one line. */
export async function inCluster<T>(
  options: KubeconfigOptions,
  use: (cluster: Connected) => Promise<T>,
  writes = false,
): Promise<T> {
  const cluster = await (writes ? connectToWrite : connect)(options);
  return use(cluster).catch((error) => {
    if (error instanceof UserError) throw error;
    throw new UserError(
      printable(
        `${error instanceof ApiError ? '' : `cannot reach the cluster (${cluster.name}): `}${messageOf(error)}`,
      ),
    );
  });
}
