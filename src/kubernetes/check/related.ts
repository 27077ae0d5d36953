import { SCALED_KINDS } from '../../settings/workload-names.js';
import { keyOf } from '../api/objects.js';
import { find, rootOf } from '../api/paths.js';
import { POLICY_KINDS, readPolicy, rolloutServicesOf } from '../integrations/policies.js';
import { frontName } from '../names.js';
import { ROUTE_KINDS } from '../routes/backends.js';
import { readRoute } from '../routes/route.js';
import { OTHER_ROUTES } from './ingress-warnings.js';
import { labelsAt, type Manifest, POD_LABELS, placedIn } from './manifest.js';

/** Finds the objects that may concern one Service, so that not every Service is compared with every object. */
export class Related {
  private readonly byKey = new Map<string, Manifest[]>();

  constructor(manifests: readonly Manifest[]) {
    for (const manifest of manifests)
      for (const key of new Set(keysOf(manifest)))
        if (!this.byKey.get(key)?.push(manifest)) this.byKey.set(key, [manifest]);
  }

  /** Some more than do. Those that name no namespace are placed in this one. */
  to(service: Manifest, namespace: string, backendService: string | undefined): Manifest[] {
    const at = (suffix: string): Manifest[] =>
      [namespace, ''].flatMap((one) => this.byKey.get(`${one}/${suffix}`) ?? []);
    const { name } = service.metadata;
    const named = [...[name, frontName(name)].flatMap(at), ...at(`Service ${backendService}`)];
    const backend = named.find(({ kind }) => kind === 'Service') ?? service;
    const [workloads = []] = labelsAt(backend, 'spec/selector')
      .map((pair) => at(`pods ${pair}`))
      .sort((a, b) => a.length - b.length);
    const around = workloads.flatMap((one) => [
      `scales ${one.metadata.name}`,
      ...labelsAt(one, POD_LABELS).map((pair) => `selects ${pair}`),
    ]);
    const all = new Set([...named, ...workloads, ...[...around, 'all'].flatMap(at)]);
    all.delete(service);
    return [...all].map((one) => placedIn(namespace, one));
  }
}

function keysOf(manifest: Manifest): string[] {
  const { kind, metadata } = manifest;
  const textsAt = (path: string): string[] => find(rootOf(manifest), path).map(({ value }) => String(value));
  // What a selector matches has all of its labels, so one is enough. That with its own name is likely the rarest.
  const selecting = (path: string): string | undefined => {
    const pairs = labelsAt(manifest, path);
    return pairs.length > 0 ? `selects ${pairs.find((pair) => pair.includes(metadata.name)) ?? pairs[0]}` : undefined;
  };
  const local = [
    ...(SCALED_KINDS.some((one) => one === kind) ? labelsAt(manifest, POD_LABELS).map((pair) => `pods ${pair}`) : []),
    ...(kind === 'Rollout' ? rolloutServicesOf(manifest).names : []),
    ...(kind === 'Service' ? [`Service ${metadata.name}`, selecting('spec/selector') ?? []].flat() : []),
    ...(kind === 'PeerAuthentication' ? [selecting('spec/selector/matchLabels') ?? 'all'] : []),
    ...(kind === 'NetworkPolicy' ? [selecting('spec/podSelector/matchLabels') ?? 'all'] : []),
    ...labelsAt(manifest, 'spec/egress/*/to/*/podSelector/matchLabels').map((pair) => `selects ${pair}`),
    ...textsAt('spec/scaleTargetRef/name').map((name) => `scales ${name}`),
    ...textsAt(OTHER_ROUTES.get(kind) ?? ''),
  ];
  const routeKind = ROUTE_KINDS.find((one) => one === kind);
  return [
    ...local.map((suffix) => `${metadata.namespace}/${suffix}`),
    ...(kind === 'IngressClass' ? ['/all'] : []),
    ...(routeKind
      ? readRoute(routeKind, manifest).backends.map((one) =>
          keyOf(metadata.namespace ? one : { ...one, namespace: '' }),
        )
      : []),
    // A policy names a Service by a host name, which needs a namespace to be read.
    ...(POLICY_KINDS.some((one) => one.kind === kind)
      ? metadata.namespace
        ? readPolicy(kind, manifest).services
        : ['/all']
      : []),
  ];
}
