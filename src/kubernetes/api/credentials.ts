import { readFileSync } from 'node:fs';
import type { RequestOptions } from 'node:https';
import { KubeConfig } from '@kubernetes/client-node';
import { messageOf, UserError } from '../../support/errors.js';

const NAMESPACE_FILE = '/var/run/secrets/kubernetes.io/serviceaccount/namespace';
const NO_CLUSTER = 'http://localhost:8080';
const REREAD_MS = 10_000;

export interface Credentials {
  readonly server: URL;
  /** Whether the options' own agent must be used, because it goes through a proxy. */
  readonly needsOwnAgent: boolean;
  options(): Promise<RequestOptions>;
}

/** From KUBECONFIG, ~/.kube/config or the pod's service account. Tokens and certificates may rotate. */
export function loadCredentials(): Credentials {
  const config = new KubeConfig();
  try {
    config.loadFromDefault();
  } catch (error) {
    throw new UserError(`cannot read the kubeconfig: ${messageOf(error).split('\n')[0]}`);
  }
  const cluster = config.getCurrentCluster();
  // That address is the library's guess when it has found nothing.
  if (!cluster || (cluster.server === NO_CLUSTER && cluster.name === 'cluster')) {
    throw new UserError('found no cluster: set KUBECONFIG, or run in a pod. Without a cluster, use `wakegate run`.');
  }
  let cached: { readonly at: number; readonly options: RequestOptions } | undefined;
  return {
    server: new URL(cluster.server),
    needsOwnAgent: Boolean(cluster.proxyUrl),
    async options(): Promise<RequestOptions> {
      if (cached && performance.now() - cached.at < REREAD_MS) return cached.options;
      const options: RequestOptions = { headers: {} };
      await config.applyToHTTPSOptions(options);
      cached = { at: performance.now(), options };
      return options;
    },
  };
}

export function podNamespace(): string | undefined {
  try {
    return readFileSync(NAMESPACE_FILE, 'utf8').trim();
  } catch {
    return undefined;
  }
}
