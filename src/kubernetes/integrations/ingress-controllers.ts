import { isPort, tcpPorts } from '../../settings/cluster-settings.js';
import type { KubeObject, RawService } from '../api/objects.js';
import { find, rootOf, textAt } from '../api/paths.js';

// Wakegate's EndpointSlices list ports that are not the Service's `targetPort`. These controllers do not expect that.

/** `nginx` is one of the first two, where nothing tells which. */
export type IngressController = 'ingress-nginx' | 'f5-nginx' | 'nginx' | 'azure' | 'aws';

/** What a route says of the controller that serves it. */
export interface IngressFacts {
  readonly className: string | undefined;
  /** Whose annotations it has. */
  readonly annotatedFor: IngressController | undefined;
  /** The controllers that it tells to use the Service's cluster IP, and not its endpoints. */
  readonly usesClusterIp: readonly IngressController[];
  readonly hasIpTargets: boolean;
}

/** The `spec.controller` of an IngressClass, if that can be read. */
export type ControllerOfClass = (className: string) => string | undefined;

const SERVICE_UPSTREAM = 'nginx.ingress.kubernetes.io/service-upstream';
const USE_CLUSTER_IP = 'nginx.org/use-cluster-ip';
const BY_ANNOTATION: readonly [RegExp, IngressController][] = [
  [/^nginx\.ingress\.kubernetes\.io\//, 'ingress-nginx'],
  [/^nginx\.(org|com)\//, 'f5-nginx'],
  [/^appgw\.ingress\.kubernetes\.io\//, 'azure'],
  [/^alb\.ingress\.kubernetes\.io\//, 'aws'],
];
const BY_CONTROLLER: readonly [RegExp, IngressController][] = [
  [/^nginx\.org\//, 'f5-nginx'],
  [/nginx/, 'ingress-nginx'],
  [/^azure\/application-gateway/, 'azure'],
  [/\/alb$/, 'aws'],
];
const BY_CLASS_NAME: readonly [RegExp, IngressController][] = [
  [/ingress-nginx/, 'ingress-nginx'],
  [/nginx/, 'nginx'],
  [/^azure.application-gateway/, 'azure'],
  [/^alb$/, 'aws'],
];

export const READS_ONLY_ENDPOINTS =
  'Azure Application Gateway reads only Endpoints objects, and would find no proxy. Put another ingress controller between it and the app';
export const IGNORES_OTHER_PORTS = "F5 NGINX ignores endpoints whose port is not the Service's targetPort";

export function readIngress(raw: KubeObject): IngressFacts {
  const { annotations = {} } = raw.metadata;
  const isSet = (key: string): boolean => /^(1|t|true)$/i.test(annotations[key] ?? '');
  return {
    className: textAt(rootOf(raw), 'spec/ingressClassName') ?? annotations['kubernetes.io/ingress.class'],
    annotatedFor: firstMatch(BY_ANNOTATION, Object.keys(annotations)),
    usesClusterIp: [
      ...(isSet(SERVICE_UPSTREAM) ? (['ingress-nginx'] as const) : []),
      ...(isSet(USE_CLUSTER_IP) ? (['f5-nginx'] as const) : []),
    ],
    hasIpTargets: hasIpTargets(raw),
  };
}

/** Only AWS's controller needs telling from the others. It names itself in the status of each route that it serves. */
export function readGatewayRoute(raw: KubeObject): IngressFacts | undefined {
  const names = find(rootOf(raw), 'status/parents/*/controllerName');
  const isAws = names.some(({ value }) => typeof value === 'string' && value.startsWith('gateway.k8s.aws/'));
  return isAws ? { className: undefined, annotatedFor: 'aws', usesClusterIp: [], hasIpTargets: false } : undefined;
}

/** Whether an Ingress or a Service asks an AWS load balancer to call the pods directly. */
export function hasIpTargets({ metadata: { annotations = {} } }: KubeObject): boolean {
  const keys = [
    'alb.ingress.kubernetes.io/target-type',
    'service.beta.kubernetes.io/aws-load-balancer-nlb-target-type',
  ];
  return keys.some((key) => annotations[key] === 'ip');
}

/** Undefined for a controller that matches ports by name, as kube-proxy does, or that uses the cluster IP. */
export function controllerOf(
  ingress: IngressFacts | undefined,
  controllerOfClass: ControllerOfClass | undefined,
): IngressController | undefined {
  if (!ingress) return undefined;
  const { className = '', annotatedFor, usesClusterIp } = ingress;
  const declared = controllerOfClass?.(className);
  const named = firstMatch(BY_CLASS_NAME, [className]);
  // Annotations outlive a move to another controller, so they count only where the class says too little.
  const isVague = className === '' || named === 'nginx';
  const found = declared ? firstMatch(BY_CONTROLLER, [declared]) : isVague ? (annotatedFor ?? named) : named;
  return found && usesClusterIp.includes(found) ? undefined : found;
}

/** Why this controller cannot follow the proxies among the endpoints of an app's own Service, and what mends that. */
export function whyMisread(
  controller: IngressController | undefined,
  service: RawService,
  routedPorts: readonly (string | number | undefined)[],
): string | undefined {
  if (controller === 'azure') return READS_ONLY_ENDPOINTS;
  if (controller === 'f5-nginx') return `${IGNORES_OTHER_PORTS}. Set ${USE_CLUSTER_IP}: "true" on the Ingress`;
  if (controller === 'nginx')
    return `its class may be F5 NGINX or ingress-nginx, which both can misread the proxies' ports. Set ${USE_CLUSTER_IP} or ${SERVICE_UPSTREAM} to "true" on the Ingress`;
  const ports = tcpPorts(service.spec);
  const stray = ports.find(
    (port) => typeof port.targetPort !== 'string' && routedPorts.some((one) => one !== undefined && isPort(port, one)),
  );
  if (controller !== 'ingress-nginx' || ports.length < 2 || !stray) return undefined;
  return `ingress-nginx would send some requests to port ${stray.targetPort ?? stray.port} of the proxies, since the Service has several ports. Give that targetPort as a name, or set ${SERVICE_UPSTREAM}: "true" on the Ingress`;
}

function firstMatch(
  table: readonly [RegExp, IngressController][],
  texts: readonly string[],
): IngressController | undefined {
  return table.find(([pattern]) => texts.some((text) => pattern.test(text)))?.[1];
}
