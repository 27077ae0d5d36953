import { KINDS, type Kind, watchedKind } from '../api/kinds.js';
import { hasLabels, type KubeObject, keyOf, type Named, type RawPod } from '../api/objects.js';
import { find, rootOf } from '../api/paths.js';
import { Store } from '../api/store.js';
import { labelKeys, type Workload } from '../controller/cluster/workloads.js';
import type { Reader } from '../controller/workload/index.js';
import { INGRESS_ROUTE } from '../integrations/policies.js';
import { mayBlockOthers } from '../workloads/live-blockers.js';

/** Where routes that Wakegate does not rewire name a Service. */
const OTHER_ROUTES = new Map([
  [INGRESS_ROUTE, 'spec/routes/*/services/*/name'],
  [watchedKind('TraefikService', 'traefik.io', 'v1alpha1'), 'spec/weighted/services/*/name'],
  [watchedKind('HTTPProxy', 'projectcontour.io', 'v1'), 'spec/routes/*/services/*/name'],
  [watchedKind('VirtualServer', 'k8s.nginx.org', 'v1'), 'spec/upstreams/*/service'],
  [watchedKind('Route', 'route.openshift.io', 'v1'), 'spec/to/name'],
]);

interface Indexed {
  get(id: Named): KubeObject | undefined;
  lookUp(indexKey: string): RawPod[];
}

/** The whole objects of a cluster or of some files, by name, namespace and label. It stands in for the reads of an inspection. */
export class Objects implements Reader {
  private readonly kinds = new Map<string, Promise<Indexed>>();

  constructor(private readonly snapshot: { all(kind: Kind): Promise<readonly KubeObject[]> }) {}

  async get(kind: Kind, id: Named): Promise<KubeObject | undefined> {
    return (await this.indexed(kind)).get(id);
  }

  async list(kind: Kind, namespace: string): Promise<KubeObject[]> {
    return (await this.indexed(kind)).lookUp(namespace);
  }

  /** The routes that name this Service, of the kinds that Wakegate does not rewire. */
  async otherRoutesTo(service: Named): Promise<(KubeObject & { readonly kind: string })[]> {
    const found = [...OTHER_ROUTES.keys()].map(async (kind) =>
      (await this.indexed(kind)).lookUp(keyOf(service)).map(({ metadata }) => ({ kind: kind.kind, metadata })),
    );
    return (await Promise.all(found)).flat();
  }

  claim(namespace: string, name: string): Promise<KubeObject | undefined> {
    return this.get(KINDS.PersistentVolumeClaim, { namespace, name });
  }

  async podsOf({ metadata: { namespace }, selector }: Workload): Promise<RawPod[]> {
    const { lookUp } = await this.indexed(KINDS.Pod);
    const [fewest = []] = labelKeys(namespace, selector)
      .map(lookUp)
      .sort((a, b) => a.length - b.length);
    return fewest.filter(({ metadata }) => hasLabels(metadata.labels, selector));
  }

  /** A client that the plan has put to sleep has no pods any more. */
  async podsIn(namespace: string, _: boolean, clients: readonly Workload[]): Promise<RawPod[]> {
    const running = await Promise.all(clients.filter(({ replicas }) => replicas > 0).map((one) => this.podsOf(one)));
    return [...(await this.indexed(KINDS.Pod)).lookUp(`${namespace} blocking`), ...running.flat()];
  }

  private indexed(kind: Kind): Promise<Indexed> {
    const key = `${kind.apiVersion}/${kind.plural}`;
    const known = this.kinds.get(key) ?? this.load(kind);
    this.kinds.set(key, known);
    return known;
  }

  private async load(kind: Kind): Promise<Indexed> {
    const store = new Store<RawPod>();
    const lookUp = store.index((object) => {
      const { namespace, labels = {} } = object.metadata;
      const path = OTHER_ROUTES.get(kind);
      if (path) return find(rootOf(object), path).map(({ value }) => `${namespace}/${value}`);
      if (kind !== KINDS.Pod) return [namespace];
      return [...labelKeys(namespace, labels), ...(mayBlockOthers(object) ? [`${namespace} blocking`] : [])];
    });
    for (const object of await this.snapshot.all(kind)) store.set(object);
    return { get: (id) => store.get(keyOf(id)), lookUp };
  }
}
