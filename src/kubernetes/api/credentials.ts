import { existsSync, readFileSync, statSync } from 'node:fs';
import type { RequestOptions } from 'node:https';
import { delimiter } from 'node:path';
import { formatAddress } from '../../support/address.js';
import { messageOf, UserError } from '../../support/errors.js';

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const NO_CLUSTER = 'http://localhost:8080';
const MOST_KUBECONFIG_MB = 32;
const REREAD_MS = 10_000;

export interface Credentials {
  readonly server: URL;
  /** Whether the options' own agent must be used, because it goes through a proxy. */
  readonly needsOwnAgent: boolean;
  options(): Promise<RequestOptions>;
}

/** From KUBECONFIG, ~/.kube/config or the pod's service account. Tokens and certificates may rotate. */
export async function loadCredentials(): Promise<Credentials> {
  const credentials = ofServiceAccount() ?? (await ofKubeconfig());
  let cached: { readonly at: number; readonly options: RequestOptions } | undefined;
  return {
    ...credentials,
    async options(): Promise<RequestOptions> {
      if (!cached || performance.now() - cached.at >= REREAD_MS)
        cached = { options: await credentials.options(), at: performance.now() };
      return cached.options;
    },
  };
}

/** In a pod with no kubeconfig. The library would read the same two files, but takes 50 MB to load. */
function ofServiceAccount(): Credentials | undefined {
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port, HOME = '/' } = process.env;
  if (KUBECONFIG || !host || !port || existsSync(`${HOME}/.kube/config`) || !existsSync(`${ACCOUNT}/token`))
    return undefined;
  const read = (name: string): string => readFileSync(`${ACCOUNT}/${name}`, 'utf8').trim();
  return {
    server: new URL(`https://${formatAddress({ host, port: Number(port) })}`),
    needsOwnAgent: false,
    options: async () => ({ ca: read('ca.crt'), headers: { authorization: `Bearer ${read('token')}` } }),
  };
}

async function ofKubeconfig(): Promise<Credentials> {
  const { KubeConfig } = await import('@kubernetes/client-node');
  const config = new KubeConfig();
  try {
    const { KUBECONFIG, HOME = '' } = process.env;
    for (const file of (KUBECONFIG || `${HOME}/.kube/config`).split(delimiter))
      if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) > MOST_KUBECONFIG_MB * 2 ** 20)
        throw new Error(`${file} is larger than ${MOST_KUBECONFIG_MB} MB`);
    config.loadFromDefault();
  } catch (error) {
    throw new UserError(`cannot read the kubeconfig: ${messageOf(error).split('\n')[0]}`);
  }
  const cluster = config.getCurrentCluster();
  // That address is the library's guess when it has found nothing.
  if (!cluster || (cluster.server === NO_CLUSTER && cluster.name === 'cluster')) {
    throw new UserError('found no cluster: set KUBECONFIG, or run in a pod. Without a cluster, use `wakegate run`.');
  }
  return {
    server: new URL(cluster.server),
    needsOwnAgent: Boolean(cluster.proxyUrl),
    async options(): Promise<RequestOptions> {
      const options: RequestOptions = { headers: {} };
      await config.applyToHTTPSOptions(options);
      return options;
    },
  };
}

export function podNamespace(): string | undefined {
  try {
    return readFileSync(`${ACCOUNT}/namespace`, 'utf8').trim();
  } catch {
    return undefined;
  }
}
