export interface Kind {
  readonly kind: string;
  readonly apiVersion: string;
  readonly plural: string;
  /** A custom resource, which a cluster may lack, or gain later. */
  readonly isOptional: boolean;
  /** What a watch falls back on, in order. */
  readonly olderVersions: readonly string[];
}

function kind(name: string, apiVersion: string, plural: string, isOptional = false): Kind {
  return { kind: name, apiVersion, plural, isOptional, olderVersions: [] };
}

/** A custom resource that is only read, in whichever of these versions the cluster has. */
export function watchedKind(name: string, group: string, ...versions: [string, ...string[]]): Kind {
  const [newest, ...older] = versions;
  const plural = `${name.toLowerCase().replace(/y$/, 'ie')}s`;
  return { ...kind(name, `${group}/${newest}`, plural, true), olderVersions: older.map((one) => `${group}/${one}`) };
}

export const KINDS = {
  ConfigMap: kind('ConfigMap', 'v1', 'configmaps'),
  Event: kind('Event', 'v1', 'events'),
  // Like a custom resource, it must not keep a client who may not list it from starting.
  Namespace: kind('Namespace', 'v1', 'namespaces', true),
  Node: kind('Node', 'v1', 'nodes', true),
  PersistentVolumeClaim: kind('PersistentVolumeClaim', 'v1', 'persistentvolumeclaims'),
  Pod: kind('Pod', 'v1', 'pods'),
  Secret: kind('Secret', 'v1', 'secrets'),
  Service: kind('Service', 'v1', 'services'),
  EndpointSlice: kind('EndpointSlice', 'discovery.k8s.io/v1', 'endpointslices'),
  Lease: kind('Lease', 'coordination.k8s.io/v1', 'leases'),
  PodDisruptionBudget: kind('PodDisruptionBudget', 'policy/v1', 'poddisruptionbudgets', true),
  Deployment: kind('Deployment', 'apps/v1', 'deployments'),
  StatefulSet: kind('StatefulSet', 'apps/v1', 'statefulsets'),
  Rollout: kind('Rollout', 'argoproj.io/v1alpha1', 'rollouts', true),
  // As with Namespaces, a client may not be allowed to list them.
  CronJob: kind('CronJob', 'batch/v1', 'cronjobs', true),
  Cluster: kind('Cluster', 'postgresql.cnpg.io/v1', 'clusters', true),
  HorizontalPodAutoscaler: kind('HorizontalPodAutoscaler', 'autoscaling/v2', 'horizontalpodautoscalers'),
  VerticalPodAutoscaler: kind('VerticalPodAutoscaler', 'autoscaling.k8s.io/v1', 'verticalpodautoscalers', true),
  ScaledObject: kind('ScaledObject', 'keda.sh/v1alpha1', 'scaledobjects', true),
  Ingress: kind('Ingress', 'networking.k8s.io/v1', 'ingresses'),
  // As with Namespaces, a client may not be allowed to list them.
  IngressClass: kind('IngressClass', 'networking.k8s.io/v1', 'ingressclasses', true),
  NetworkPolicy: kind('NetworkPolicy', 'networking.k8s.io/v1', 'networkpolicies', true),
  HTTPRoute: kind('HTTPRoute', 'gateway.networking.k8s.io/v1', 'httproutes', true),
  GRPCRoute: kind('GRPCRoute', 'gateway.networking.k8s.io/v1', 'grpcroutes', true),
  ReferenceGrant: kind('ReferenceGrant', 'gateway.networking.k8s.io/v1beta1', 'referencegrants', true),
  VirtualService: kind('VirtualService', 'networking.istio.io/v1beta1', 'virtualservices', true),
};

/** With no namespace, the path lists them all. */
export function pathOf({ apiVersion, plural }: Kind, namespace?: string, name?: string): string {
  const root = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
  const scope = namespace === undefined ? '' : `/namespaces/${encodeURIComponent(namespace)}`;
  return `${root}${scope}/${plural}${name === undefined ? '' : `/${encodeURIComponent(name)}`}`;
}

export function groupOf(apiVersion = ''): string {
  return apiVersion.slice(0, Math.max(0, apiVersion.indexOf('/')));
}
