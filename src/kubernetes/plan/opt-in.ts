import { ANNOTATION_PREFIX, choiceIn, isOptedIn } from '../../settings/cluster-settings.js';
import { UserError } from '../../support/errors.js';
import { keyOf } from '../api/objects.js';
import type { Cluster } from '../controller/cluster/cluster.js';

export interface Wish {
  /** Undefined for the whole cluster. */
  readonly namespaces: readonly string[] | undefined;
  /** If there are some, these opt in, and not their Namespace. */
  readonly services: readonly string[];
  /** Settings beside `enabled`. */
  readonly written: ReadonlyMap<string, string>;
}

export interface OptIn {
  readonly namespaces: readonly string[];
  /** Why each other namespace with Services is left out. */
  readonly skipped: readonly { readonly namespace: string; readonly reason: string }[];
  readonly commands: readonly string[];
}

/** Puts the annotations into the caches, as if the commands had been run. */
export function optIn(cluster: Cluster, wish: Wish): OptIn {
  const written = new Map([['enabled', 'true'], ...wish.written]);
  const annotations = Object.fromEntries([...written].map(([key, value]) => [ANNOTATION_PREFIX + key, value]));
  const { namespaces, skipped } = wish.namespaces
    ? { namespaces: wish.namespaces, skipped: [] }
    : chooseNamespaces(cluster);
  const commands = namespaces.flatMap((namespace) => {
    for (const name of wish.services) {
      const service = cluster.services.get(keyOf({ namespace, name }));
      if (!service) throw new UserError(`there is no Service ${name} in the namespace ${namespace}`);
      cluster.services.set({
        ...service,
        metadata: { ...service.metadata, annotations: { ...service.metadata.annotations, ...annotations } },
      });
    }
    if (wish.services.length > 0) return annotateCommand(cluster, namespace, wish.services, annotations);
    const metadata = { namespace: '', name: namespace, uid: '', resourceVersion: '' };
    const before = cluster.namespaces.get(`/${namespace}`) ?? {
      metadata,
      written: new Map(),
      isEnding: false,
      isAmbient: false,
    };
    cluster.namespaces.set({ ...before, written: new Map([...before.written, ...written]) });
    return annotateCommand(cluster, namespace, [], annotations);
  });
  return { namespaces, skipped, commands };
}

/** For these Services, or else for their Namespace. Flux would undo the command, so it is then a comment that says what to commit. */
export function annotateCommand(
  cluster: Cluster,
  namespace: string,
  services: readonly string[],
  annotations: Readonly<Record<string, string>>,
): string {
  const objects =
    services.length > 0
      ? services.map((name) => cluster.services.get(keyOf({ namespace, name })))
      : [cluster.namespaces.get(`/${namespace}`)];
  if (objects.some((one) => one?.managingTool === 'flux')) {
    const subject =
      services.length > 0 ? `the Service ${services.join(' and ')} in ${namespace}` : `the Namespace ${namespace}`;
    return `# Flux undoes kubectl annotate. In Git, commit these annotations to ${subject}: ${JSON.stringify(annotations)}`;
  }
  const target = services.length > 0 ? `-n ${namespace} service ${services.join(' ')}` : `namespace ${namespace}`;
  const quoted = (word: string): string => (/^[\w./=,:-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  return `kubectl annotate --overwrite ${target} ${Object.entries(annotations)
    .map(([key, value]) => quoted(`${key}=${value}`))
    .join(' ')}`;
}

/** A namespace that takes no traffic from an ingress is more likely to run the cluster's own controllers than an app. */
function chooseNamespaces(cluster: Cluster): Pick<OptIn, 'namespaces' | 'skipped'> {
  const isUsed = new Map<string, boolean>();
  for (const { metadata } of cluster.services.values())
    isUsed.set(
      metadata.namespace,
      isUsed.get(metadata.namespace) || isOptedIn(metadata.annotations) || cluster.isRouted(metadata),
    );
  const whyNot = (namespace: string): string | undefined => {
    const choice = choiceIn(cluster.namespaces.defaultsIn(namespace));
    if (namespace.startsWith('kube-') || namespace === cluster.scope.namespace)
      return "it is Kubernetes' or Wakegate's own";
    if (choice === false) return 'it has opted out';
    return choice || isUsed.get(namespace) ? undefined : 'no route names a Service in it';
  };
  const all = [...isUsed.keys()].sort().map((namespace) => ({ namespace, reason: whyNot(namespace) ?? '' }));
  return {
    namespaces: all.filter(({ reason }) => !reason).map(({ namespace }) => namespace),
    skipped: all.filter(({ reason }) => reason),
  };
}
