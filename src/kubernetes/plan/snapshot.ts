import { messageOf, UserError } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import { type ApiClient, ApiError, hasStatus, unlessMissing } from '../api/client.js';
import type { Credentials } from '../api/credentials.js';
import { KINDS, type Kind, pathOf } from '../api/kinds.js';
import { pagesOf } from '../api/list.js';
import type { ConfigMap, KubeObject } from '../api/objects.js';
import { RetryingClient } from '../api/retrying-client.js';
import { ARGO_CD_CONFIG } from '../integrations/argo-cd.js';

/** Nothing can be said without these. */
const ESSENTIAL = ['services', 'deployments'];
/** Those of one namespace say nothing of another. A route or a policy may name any namespace's Service. */
const LOCAL =
  /^(services|deployments|.*backups|pods|persistentvolumeclaims|endpointslices|.*autoscalers|scaledobjects|ingresses|poddisruptionbudgets)$/;
const ROUTING =
  'a route or a policy of that kind may be missing here, and may change what is rewired or keep an app awake';
const WORKLOADS = 'workloads of that kind are missing here, and may keep others awake';
const CONSEQUENCES: readonly (readonly [RegExp, string])[] = [
  [/^namespaces$/, 'settings that are already on a Namespace, and whether it is in a mesh, are unknown'],
  [
    /^pods$/,
    'the Jobs and bare pods that keep databases and workers awake are unknown, and so is what forbids a standby',
  ],
  [/^persistentvolumeclaims$/, 'claims that would go with their pod are unknown'],
  [/backups$/, 'backups that keep a database awake are unknown'],
  [/(autoscalers|scaledobjects)$/, 'autoscalers of that kind are unknown, and may keep an app awake'],
  [/^poddisruptionbudgets$/, 'budgets that forbid a standby are unknown'],
  [/^endpointslices$/, 'endpoints that were written by hand are unknown'],
  [/^(applications|kustomizations|helmreleases)$/, "a GitOps tool is taken to undo Wakegate's changes"],
  [/^ingressclasses$/, "an Ingress's controller is guessed from the name of its class"],
  [/^(networkpolicies|peerauthentications)$/, 'it is unknown whether the proxies may reach the pods'],
];

/** Lists each kind once, and watches and writes nothing. A kind that cannot be read is empty, and is named in `unknown`. */
export class Snapshot {
  /** By resource. */
  readonly unknown = new Map<string, string>();
  private readonly live: ApiClient;
  private readonly lists = new Map<string, Promise<KubeObject[]>>();
  private config: Promise<ConfigMap | undefined> | undefined;
  private count = 0;

  /** `namespaces` is undefined for all. */
  constructor(
    credentials: Credentials,
    private readonly namespaces: readonly string[] | undefined,
    private readonly workloadKinds: readonly Kind[],
    private readonly onProgress: (objects: number) => void,
  ) {
    this.live = new RetryingClient(credentials, () => false);
  }

  /** Fails early if the cluster cannot be read. Resolves with the minor version of Kubernetes. */
  async begin(): Promise<number> {
    try {
      const { minor } = await this.live.call<{ minor: string }>({ path: '/version' });
      await Promise.all([KINDS.Service, KINDS.Deployment, KINDS.Namespace].map((kind) => this.all(kind)));
      return Number.parseInt(minor, 10);
    } catch (error) {
      if (error instanceof UserError) throw error;
      const hint = hasStatus(error, 403) && !this.namespaces ? '. To plan only some namespaces, name them with -n' : '';
      throw new UserError(printable(`cannot read the cluster: ${messageOf(error)}${hint}`));
    }
  }

  /** Empty if the cluster has no such kind. */
  async all(kind: Kind): Promise<KubeObject[]> {
    for (const apiVersion of [kind.apiVersion, ...kind.olderVersions]) {
      const found = await this.listAt(pathOf({ ...kind, apiVersion })).catch(unlessMissing);
      if (found) return found;
    }
    return [];
  }

  /** Those of the whole cluster, whichever namespaces are planned. Undefined if they may not be read. */
  async everywhere(kind: Kind): Promise<KubeObject[] | undefined> {
    const path = pathOf(kind);
    if (!this.namespaces && kind !== KINDS.Node)
      return this.all(kind).then((all) => (this.unknown.has(path) ? undefined : all));
    return this.pages(path).catch((error) => {
      if (!hasStatus(error, 403)) throw error;
      return undefined;
    });
  }

  /** Undefined if it is missing, or may not be read. */
  argoCdConfig(namespace: string): Promise<ConfigMap | undefined> {
    this.config ??= this.live
      .call<ConfigMap>({ path: pathOf(KINDS.ConfigMap, namespace, ARGO_CD_CONFIG) })
      .catch(() => undefined);
    return this.config;
  }

  private listAt(path: string): Promise<KubeObject[]> {
    const list = this.lists.get(path) ?? this.fetch(path);
    this.lists.set(path, list);
    list.catch((error) => hasStatus(error, 404) || this.lists.delete(path));
    return list;
  }

  private async fetch(path: string): Promise<KubeObject[]> {
    const [, root, resource = ''] = /^(.*)\/([^/]+)$/.exec(path) ?? [];
    const { namespaces } = this;
    const orUnknown = (where: string) => (error: unknown) => this.noteUnknown(error, root ?? '', resource, where);
    if (namespaces && resource === 'namespaces')
      return (await Promise.all(namespaces.map((name) => this.namespace(name)))).flat();
    if (!namespaces || resource === 'ingressclasses') return this.pages(path).catch(orUnknown(''));
    const each = async (): Promise<KubeObject[]> =>
      (
        await Promise.all(
          namespaces.map((name) =>
            this.pages(`${root}/namespaces/${name}/${resource}`).catch(orUnknown(` in ${name}`)),
          ),
        )
      ).flat();
    if (LOCAL.test(resource) || this.isWorkload(resource)) return each();
    return this.pages(path).catch(async (error) => {
      if (!hasStatus(error, 403)) throw error;
      await orUnknown(' in other namespaces')(error);
      return each();
    });
  }

  private isWorkload(resource: string): boolean {
    return this.workloadKinds.some(({ plural }) => plural === resource);
  }

  private async namespace(name: string): Promise<KubeObject[]> {
    try {
      return [await this.live.call<KubeObject>({ path: pathOf(KINDS.Namespace, undefined, name) })];
    } catch (error) {
      if (hasStatus(error, 404)) throw new UserError(`there is no namespace ${name}`);
      return this.noteUnknown(error, '/api/v1', 'namespaces', '');
    }
  }

  private async pages(path: string): Promise<KubeObject[]> {
    const all: KubeObject[] = [];
    const fieldSelector = path.endsWith('/pods') ? 'status.phase!=Failed,status.phase!=Succeeded' : undefined;
    for await (const { items } of pagesOf<KubeObject>(this.live, path, { fieldSelector })) {
      all.push(...items);
      this.count += items.length;
      this.onProgress(this.count);
    }
    return all;
  }

  private async noteUnknown(error: unknown, root: string, resource: string, where: string): Promise<KubeObject[]> {
    if (!(error instanceof ApiError) || hasStatus(error, 401, 404, 429) || ESSENTIAL.includes(resource)) throw error;
    // RBAC also refuses a kind that does not exist, but anybody may read which there are.
    const { resources = [] } = await this.live
      .call<{ resources?: readonly { name: string }[] }>({ path: root })
      .catch((other) => (hasStatus(other, 404) ? { resources: [] } : { resources: [{ name: resource }] }));
    if (!resources.some(({ name }) => name === resource)) throw new ApiError(404, `the cluster has no ${resource}`);
    const [, consequence = this.isWorkload(resource) ? WORKLOADS : ROUTING] =
      CONSEQUENCES.find(([pattern]) => pattern.test(resource)) ?? [];
    const cause = hasStatus(error, 403)
      ? `You may not read ${resource}${where}`
      : `${resource}${where} cannot be read (${printable(error.message)})`;
    this.unknown.set(`${root}/${resource}`, `${cause}, so ${consequence}.`);
    return [];
  }
}
