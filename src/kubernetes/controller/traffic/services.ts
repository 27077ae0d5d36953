import type { Labels, Named, OwnerReference, RawService, ServicePort } from '../../api/objects.js';
import { annotationChanges } from '../../integrations/annotations.js';
import { lastingSelector, type Service } from '../../interception/selector.js';
import { frontName, INTERCEPTED_KEY, LABELS, podsServiceName } from '../../names.js';
import { RESTORE_ANNOTATION, type Restore } from '../../restore-mark.js';

// The Services that Wakegate makes. They copy no label of the app's: a GitOps tool would take them for its own, and prune them.

export interface WantedService {
  readonly metadata: Named & {
    readonly labels?: Labels;
    /** Only those that are to change. Null removes one. */
    readonly annotations?: Readonly<Record<string, string | null>>;
    readonly ownerReferences?: readonly OwnerReference[];
  };
  /** Only the fields that Wakegate keeps. One that is undefined is removed. */
  readonly spec: RawService['spec'];
  readonly what?: string;
  /** Whether this is Wakegate's last write to it. */
  readonly isLeftToOwner?: boolean;
  /** The fields that cannot be changed later. */
  readonly initial?: RawService['spec'] & { readonly ipFamilyPolicy: string };
}

export function ownerOf({ metadata: { name, uid } }: Service): OwnerReference[] {
  return [{ apiVersion: 'v1', kind: 'Service', name, uid, controller: true }];
}

export function essentialsOf({ name, port, protocol, appProtocol, targetPort }: ServicePort): ServicePort {
  return { name, port, protocol, appProtocol, targetPort };
}

/** The selector as the API server has it. */
export function liveSelectorOf({
  spec: { selector },
  isTakenOver,
}: Pick<Service, 'spec' | 'isTakenOver'>): Labels | undefined {
  return isTakenOver ? { ...selector, [INTERCEPTED_KEY]: 'true' } : selector;
}

/** The backend's port with the same name, or else the same number, or else its only one. */
export function backendPortOf(port: ServicePort, { spec: { ports = [] } }: Service): ServicePort | undefined {
  const alike = ports.filter(({ protocol }) => protocol === port.protocol);
  const only = alike.length === 1 ? alike[0] : undefined;
  return alike.find(({ name }) => name === port.name) ?? alike.find((other) => other.port === port.port) ?? only;
}

export function frontService(
  service: Service,
  backend: Service | undefined,
  existing: Service | undefined,
  {
    ports,
    selector,
    restore,
  }: { ports: readonly ServicePort[]; selector: Labels | undefined; restore: Restore | undefined },
): WantedService {
  const { namespace, name, annotations } = service.metadata;
  const { type, trafficDistribution, sessionAffinity, sessionAffinityConfig } = service.spec;
  return {
    metadata: {
      namespace,
      name: frontName(name),
      labels: { [LABELS.frontOf]: name },
      annotations: {
        ...annotationChanges(annotations, existing?.metadata.annotations),
        ...(restore && { [RESTORE_ANNOTATION]: JSON.stringify(restore) }),
      },
      ownerReferences: ownerOf(service),
    },
    spec: {
      // A cloud load balancer that reaches the app through node ports needs them here too.
      type: type === 'NodePort' || type === 'LoadBalancer' ? 'NodePort' : 'ClusterIP',
      ports: ports.map(essentialsOf),
      selector,
      trafficDistribution,
      sessionAffinity,
      sessionAffinityConfig,
    },
    initial: familiesOf(backend),
    what: 'its front Service',
  };
}

/** It is headless, so it costs no address, and no rule on any node. */
export function podsService(service: Service): WantedService {
  const { namespace, name } = service.metadata;
  const labels = { [LABELS.podsOf]: name };
  return {
    metadata: { namespace, name: podsServiceName(name), labels, ownerReferences: ownerOf(service) },
    spec: { selector: service.spec.selector, ports: service.spec.ports?.map(essentialsOf) },
    initial: { ...familiesOf(service), clusterIP: 'None' },
    what: "selects the pods in the Service's place",
  };
}

/** A Service whose endpoints were Wakegate's, with the backend's selector, so that Kubernetes keeps them from now on. */
export function ordinaryService({ metadata: { namespace, name }, spec }: Service, backend: Service): WantedService {
  const ports = spec.ports?.map((port) => ({ ...port, targetPort: backendPortOf(port, backend)?.targetPort }));
  return {
    metadata: { namespace, name, annotations: { [RESTORE_ANNOTATION]: null } },
    spec: { selector: lastingSelector(backend.spec.selector), ports },
    what: `keep the Service ${name} for its clients, with the selector of ${backend.metadata.name}`,
    isLeftToOwner: true,
  };
}

function familiesOf(service: Service | undefined): NonNullable<WantedService['initial']> {
  const ipFamilies = service?.spec.ipFamilies;
  return { ipFamilies, ipFamilyPolicy: ipFamilies?.length === 2 ? 'PreferDualStack' : 'SingleStack' };
}
