import type { AffinityKind } from '../../settings/network-values.js';
import { type Kind, watchedKind } from '../api/kinds.js';
import { identityOf, type KubeObject, keyOf, type Named } from '../api/objects.js';
import { find, type Place, rootOf, textAt } from '../api/paths.js';
import { stickinessOf } from './stickiness.js';

/** F5 NGINX's own kinds of route. They are not rewired, and cannot use the safety net unless they call the cluster IP. */
export const F5_ROUTE_KINDS = ['VirtualServer', 'VirtualServerRoute', 'TransportServer'];

/** Kinds that apply to a Service by its name, and so not to its front Service. The chart's roles list them too. */
export const POLICY_KINDS: readonly Kind[] = [
  watchedKind('BackendTLSPolicy', 'gateway.networking.k8s.io', 'v1', 'v1alpha3'),
  watchedKind('XBackendTrafficPolicy', 'gateway.networking.x-k8s.io', 'v1alpha1'),
  watchedKind('GCPBackendPolicy', 'networking.gke.io', 'v1'),
  watchedKind('HealthCheckPolicy', 'networking.gke.io', 'v1'),
  watchedKind('TargetGroupConfiguration', 'gateway.k8s.aws', 'v1', 'v1beta1'),
  watchedKind('DestinationRule', 'networking.istio.io', 'v1', 'v1beta1'),
  watchedKind('AuthorizationPolicy', 'security.istio.io', 'v1'),
  watchedKind('RequestAuthentication', 'security.istio.io', 'v1'),
  watchedKind('ServiceProfile', 'linkerd.io', 'v1alpha2'),
  watchedKind('UpstreamSettingsPolicy', 'gateway.nginx.org', 'v1alpha1'),
  watchedKind('BackendConfigPolicy', 'gateway.kgateway.dev', 'v1alpha1'),
  ...F5_ROUTE_KINDS.map((kind) => watchedKind(kind, 'k8s.nginx.org', 'v1')),
];

export interface Policy extends KubeObject {
  readonly kind: string;
  /** The Services that it names, as `namespace/name`. */
  readonly services: readonly string[];
  /** For a kind of route: every Service that it sends traffic to. */
  readonly routesTo: readonly string[];
  readonly stickiness: AffinityKind | undefined;
}

const MESH_HOST = /^([a-z0-9-]+)(?:\.([a-z0-9-]+)(?:\.svc(?:\..+)?)?)?$/;

/** The Service behind a host of a mesh, in its short or full form. */
export function serviceOfHost(host: string | undefined, ownNamespace: string): Named | undefined {
  const [, name, namespace = ownNamespace] = MESH_HOST.exec(host ?? '') ?? [];
  return name === undefined ? undefined : { namespace, name };
}

export function readPolicy(kind: string, raw: KubeObject): Policy {
  const { namespace, name } = raw.metadata;
  const root = rootOf(raw);
  const references = ['spec/targetRef', 'spec/targetRefs/*', 'spec/targetReference']
    .flatMap((path) => find(root, path))
    .filter((place) => (textAt(place, 'kind') ?? 'Service') === 'Service')
    .map((place) => ({ namespace, name: textAt(place, 'name') ?? '' }));
  const meshHost = kind === 'DestinationRule' ? textAt(root, 'spec/host') : undefined;
  const host = serviceOfHost(kind === 'ServiceProfile' ? name : meshHost, namespace);
  const upstreams = find(root, 'spec/upstreams/*');
  const keyAt = (place: Place): string => `${namespace}/${textAt(place, 'service') ?? ''}`;
  const readsEndpoints = (place: Place): boolean =>
    !find(place, 'use-cluster-ip').some(({ value }) => String(value) === 'true');
  return {
    kind,
    metadata: identityOf(raw.metadata),
    services: [...[...references, ...(host ? [host] : [])].map(keyOf), ...upstreams.filter(readsEndpoints).map(keyAt)],
    routesTo: upstreams.map(keyAt),
    stickiness: stickinessOf(raw),
  };
}

export const INGRESS_ROUTE = watchedKind('IngressRoute', 'traefik.io', 'v1alpha1');

/** Traefik's own kind of route is not rewired. Its `services` are those on which it is sticky. */
export function readIngressRoute(raw: KubeObject): Policy {
  const all = find(rootOf(raw), 'spec/routes/*/services/*');
  const keyAt = (place: Place): string =>
    `${textAt(place, 'namespace') ?? raw.metadata.namespace}/${textAt(place, 'name')}`;
  return {
    kind: INGRESS_ROUTE.kind,
    metadata: identityOf(raw.metadata),
    services: all.filter((place) => find(place, 'sticky/cookie').length > 0).map(keyAt),
    routesTo: [...new Set(all.map(keyAt))],
    stickiness: 'cookie',
  };
}

/** The Services in whose selector an Argo Rollout keeps a pod hash, and whether it also sets their routes. */
export function rolloutServicesOf(raw: unknown): { names: string[]; routesTraffic: boolean } {
  const root = rootOf(raw);
  const paths = [
    'canary/stableService',
    'canary/canaryService',
    'canary/pingPong/pingService',
    'canary/pingPong/pongService',
    'blueGreen/activeService',
    'blueGreen/previewService',
  ];
  return {
    names: paths.flatMap((path) => textAt(root, `spec/strategy/${path}`) ?? []),
    routesTraffic: find(root, 'spec/strategy/canary/trafficRouting/*').length > 0,
  };
}
