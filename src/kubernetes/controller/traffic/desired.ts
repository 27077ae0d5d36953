import { keyOf } from '../../api/objects.js';
import { selectsPods } from '../../interception/selector.js';
import type { RouteChange } from '../../interception/wiring-plan.js';
import { frontName } from '../../names.js';
import type { AppRecord } from '../../record.js';
import type { Count } from './counts.js';
import { directSlices, frontPortRoutes, hasReadyPod, needsOurEndpoints, ownPortRoutes, slicesOf } from './endpoints.js';
import type { Observed } from './observe.js';
import { recordOf } from './record.js';
import type { Fronted } from './resolve.js';
import { frontService, liveSelectorOf, podsService, type WantedService } from './services.js';
import { podPortsIn, type WantedSlice, withFormerNames } from './slices.js';
import type { PathState, Time } from './state.js';

/** The objects that should exist for one app. What is undefined stays as it is, and what is `absent` is deleted. */
export interface Desired {
  readonly record?: AppRecord | 'absent' | undefined;
  readonly counts: readonly Count[];
  /** Whether the selector of the app's Service has the key. */
  readonly isTakenOver: boolean;
  /** Only for a Service without a selector, which gets one when the app is detached. */
  readonly own?: WantedService | undefined;
  readonly front?: WantedService | 'absent' | undefined;
  readonly podsService?: WantedService | 'absent' | undefined;
  readonly frontSlices?: readonly WantedSlice[] | undefined;
  readonly ownSlices?: readonly WantedSlice[] | undefined;
  readonly toWire: readonly RouteChange[];
  readonly toRestore: readonly RouteChange[];
}

type OptedIn = Omit<Desired, 'record'> & { readonly record: AppRecord };

export function desiredPath(observed: Observed, resolved: Fronted, state: PathState, time: Time): OptedIn {
  const { service, interception } = resolved;
  const { takesSelector, hidesPodRefs } = interception;
  const record = recordOf(observed, resolved, state, time);
  const mayEdit = state.stage === 'intercepted';
  const toWire = mayEdit ? state.wiring.toWire : [];
  const toUnmark = state.wiring.toUnmark.filter(({ route }) => toWire.every((change) => change.route !== route));
  const ownRoutes = ownPortRoutes(observed, { ...resolved, record }, state.awaitsTakeover);
  const isPodsNameFree = observed.takenNames.every((name) => name === frontName(record.name));
  return {
    record,
    counts: observed.counts,
    isTakenOver: takesSelector && (service.isTakenOver || (mayEdit && state.awaitsTakeover)),
    ...desiredFront(observed, { ...resolved, record }, state),
    podsService: takesSelector ? (isPodsNameFree ? podsService(service) : undefined) : withoutPodsService(observed),
    ownSlices: slicesOf(observed, service, ownRoutes, hidesPodRefs),
    toWire,
    toRestore: [...toUnmark, ...(mayRestoreRoutes(observed, resolved) ? state.wiring.toRestore : [])],
  };
}

/** For a workload with no Service, and for a Service with no usable settings, which the proxies do not serve. */
export function desiredRecord(observed: Observed, record: AppRecord): OptedIn {
  const { counts } = observed;
  return { record, counts, isTakenOver: false, ...directSlices(observed, true), toWire: [], toRestore: [] };
}

/** Our Service for the pods stays until Kubernetes lists them for the app's own. */
export function withoutPodsService(observed: Observed): 'absent' | undefined {
  const { service } = observed;
  return service?.spec.selector && needsOurEndpoints(service, observed) ? undefined : 'absent';
}

function desiredFront(observed: Observed, resolved: Fronted, state: PathState): Pick<Desired, 'front' | 'frontSlices'> {
  const { app, front: existing, slices, backend, pods } = observed;
  const { service, record, fronted } = resolved;
  const metadata = { namespace: app.namespace, name: frontName(app.name) };
  // With nothing to route to, it can wait. A restore from a backup would skip its own copy, which knows the replica count.
  const isEarly = !record.workload && backend && pods.length === 0;
  if (!existing && (isEarly || observed.takenNames.includes(metadata.name))) return {};
  const { ipFamilies } = (existing ?? backend ?? service).spec;
  const portRoutes = frontPortRoutes(observed, record, { metadata, spec: { ipFamilies } }, fronted);
  const ours = slices.ours(keyOf(metadata));
  // Some ingresses take the port from `targetPort`. It changes after the slices on the way to the pods, and before them on
  // the way back, so that nothing is sent to a proxy at the pods' port. AWS replaces a target group whose port changes.
  const direct = observed.ingressControllers.includes('aws') ? [] : portRoutes?.find(({ to }) => to === 'pods')?.ports;
  const podPorts = podPortsIn(ours);
  const wanted = fronted.map((port, index) => ({
    ...port,
    targetPort: (direct?.includes(port) && podPorts.get(port.name ?? '')) || record.ports[index]?.proxyPort,
  }));
  // A front Service that an earlier detach has left with a selector is taken over in its turn, once it has our slices.
  const staysOrdinary = existing !== undefined && selectsPods(existing) && ours.length === 0;
  const front = frontService(service, backend, existing, {
    ports: ((state.isRenaming || staysOrdinary) && existing?.spec.ports) || wanted,
    selector: existing?.spec.selector && liveSelectorOf({ spec: existing.spec, isTakenOver: !staysOrdinary }),
    restore: observed.restoreMark,
  });
  const renamed = portRoutes?.map((portRoute) => withFormerNames(portRoute, state.renames.former));
  return { front, frontSlices: slicesOf(observed, { metadata, spec: { ...front.spec, ipFamilies } }, renamed) };
}

/** A route goes back once the app's own Service leads somewhere. */
function mayRestoreRoutes(observed: Observed, { interception }: Fronted): boolean {
  const { isMisread, isPinned, mode } = interception;
  if (observed.slices.whereItRoutes(keyOf(observed.app)) !== 'proxies') return hasReadyPod(observed);
  return !isMisread && (hasReadyPod(observed) || isPinned || mode !== 'rewire');
}
