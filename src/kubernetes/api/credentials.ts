import { existsSync, readFileSync } from 'node:fs';
import type { RequestOptions } from 'node:https';
import { formatAddress } from '../../support/address.js';
import { messageOf, UserError } from '../../support/errors.js';
import { isSameJson } from '../../support/json.js';
import { printable, quote } from '../../support/text.js';
import { ExecPlugin } from './kubeconfig/exec-plugin.js';
import { type Context, type KubeconfigOptions, readContext } from './kubeconfig/files.js';
import { proxyFor } from './kubeconfig/proxy-variables.js';

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const REREAD_MS = 10_000;

export interface Credentials {
  readonly server: URL;
  /** Missing in a pod that has no kubeconfig. */
  readonly context?: Pick<Context, 'name' | 'namespace'>;
  /** Whether the options' own agent must be used, because it goes through a proxy. */
  readonly needsOwnAgent: boolean;
  options(): Promise<RequestOptions>;
}

export class NoCluster extends UserError {}

/** From the kubeconfig, or else from the pod's service account. Tokens and certificates may rotate. */
export async function loadCredentials(flags: KubeconfigOptions = {}): Promise<Credentials> {
  const context = readContext(flags);
  const credentials = context ? await ofContext(context) : ofServiceAccount();
  if (!credentials)
    throw new NoCluster(
      'found no cluster: set KUBECONFIG or --context, or run in a pod. Without a cluster, use `wakegate run`.',
    );
  // A login may wait for a person, so the first is made before any call's deadline runs.
  let cached = { options: await credentials.options(), at: performance.now() };
  return {
    ...credentials,
    async options(): Promise<RequestOptions> {
      if (performance.now() - cached.at >= REREAD_MS)
        cached = { options: await credentials.options(), at: performance.now() };
      return cached.options;
    },
  };
}

/** The library would read the same two files, but takes 50 MB to load. */
function ofServiceAccount(): Credentials | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env;
  if (!host || !port || !existsSync(`${ACCOUNT}/token`)) return undefined;
  const read = (name: string): string => readFileSync(`${ACCOUNT}/${name}`, 'utf8').trim();
  return {
    server: new URL(`https://${formatAddress({ host, port: Number(port) })}`),
    needsOwnAgent: false,
    options: async () => ({ ca: read('ca.crt'), headers: { authorization: `Bearer ${read('token')}` } }),
  };
}

async function ofContext({
  name,
  namespace,
  cluster,
  user: { exec, tokenFile, ...user },
}: Context): Promise<Credentials> {
  const failure = (cause: string): UserError => new UserError(printable(`the context ${quote(name)}: ${cause}`));
  if (!URL.canParse(cluster.server)) throw failure(`its server ${quote(cluster.server)} is not a URL`);
  const server = new URL(cluster.server);
  const proxy = cluster['proxy-url'] || proxyFor(server, process.env);
  const plugin = exec && !user.token && new ExecPlugin(exec, cluster);
  // The library refuses plain HTTP without this.
  const plain = server.protocol === 'http:' && { 'insecure-skip-tls-verify': true };
  const config = new (await import('@kubernetes/client-node')).KubeConfig();
  const base64 = (pem: string | undefined): string | undefined => pem && Buffer.from(pem).toString('base64');
  let loaded: object | undefined;
  const load = async (): Promise<RequestOptions> => {
    const { token, clientCertificateData: cert, clientKeyData: key } = plugin ? await plugin.login() : {};
    const login = {
      token: tokenFile ? readFileSync(tokenFile, 'utf8').trim() : (token ?? user.token),
      ...(cert && { 'client-certificate-data': base64(cert), 'client-key-data': base64(key) }),
    };
    // The library keeps a refreshed OIDC token in what it has loaded.
    if (!isSameJson(login, loaded))
      config.loadFromString(
        JSON.stringify({
          'current-context': name,
          contexts: [{ name, context: { cluster: name, user: name } }],
          clusters: [{ name, cluster: { ...cluster, 'proxy-url': proxy, ...plain } }],
          users: [{ name, user: { ...user, ...login } }],
        }),
      );
    loaded = login;
    const options: RequestOptions = { headers: {} };
    await config.applyToHTTPSOptions(options);
    return options;
  };
  return {
    server,
    context: { name, namespace },
    needsOwnAgent: proxy !== undefined,
    options: () =>
      load().catch((error) => Promise.reject(error instanceof UserError ? error : failure(messageOf(error)))),
  };
}

export function podNamespace(): string | undefined {
  try {
    return readFileSync(`${ACCOUNT}/namespace`, 'utf8').trim();
  } catch {
    return undefined;
  }
}
