import { keyOf } from '../../api/objects.js';
import { isGitOps } from '../../integrations/reverts.js';
import { selectsPods } from '../../interception/selector.js';
import { isDraining } from '../../record.js';
import { isWiredFor, ourBackends, restoringPatch } from '../../routes/route.js';
import { type Desired, withoutPodsService } from './desired.js';
import { directSlices, hasReadyPod } from './endpoints.js';
import type { Observed } from './observe.js';
import { ordinaryService, type WantedService } from './services.js';
import { podPortsIn } from './slices.js';
import type { PathState } from './state.js';

// The way out, for opting out, `wakegate detach` and an uninstall: wake the app, route to its pods, then remove our objects.

export interface DetachTerms {
  /** How long an app gets to become ready. One that does not is no worse off without Wakegate. */
  readonly wakeTimeoutMs: number;
  /** How long the front Service outlives the routes to it, since an ingress takes time to follow. */
  readonly settleMs: number;
  readonly keepsFronts: boolean;
}

/** A write of 0 that was sent before the app began to leave has landed by then, or never will. */
const LAST_WRITE_MS = 3000;

/** `readySince` is when the last route and endpoint stopped leading to the proxies. */
export function leavingState(before: PathState, observed: Observed, terms: DetachTerms, now: number): PathState {
  const { app, slices, front, service, backend, counts, published, workload } = observed;
  const mayStillStop = isDraining(published?.sleep) && now - before.since < LAST_WRITE_MS;
  const isAwaited = service && backend && counts.some((count) => count.choose(count.workload.replicas) > 0);
  // Until its controller has seen the restored count, a ready pod may be one that is about to stop.
  const isServing = hasReadyPod(observed) && workload?.replicas !== 0 && workload?.isStatusCurrent !== false;
  const isLate = now - before.since > terms.wakeTimeoutMs;
  const isAwake = before.isAwake || isLate || (!mayStillStop && (!isAwaited || isServing));
  const isDirect = [app, front?.metadata].every((one) => !one || slices.whereItRoutes(keyOf(one)) !== 'proxies');
  const isReady = isAwake && (isDirect || !service) && routesToRestore(observed).length === 0;
  return { ...before, isAwake, isLate, readySince: isReady ? (before.readySince ?? now) : undefined };
}

/** The state of a dry run, in which every step is due at once. */
export const ALL_DUE = { isAwake: true, isLate: true, readySince: -Infinity };

export function desiredDirect(observed: Observed, state: PathState, terms: DetachTerms, now: number): Desired {
  const { service, front, published, backend, areDeletionsUnderWay } = observed;
  const { isAwake = false, isLate, readySince = Infinity } = state;
  const hasTraffic = service !== undefined && (front !== undefined || Boolean(published?.app?.ports.length));
  const isSettled = now - readySince >= (hasTraffic ? terms.settleMs : 0);
  const counts = observed.counts
    .filter(({ workload }) => !state.restored.includes(workload.metadata.uid))
    .map(({ workload, choose, mustWait }) => {
      // The rest of an Application that is being deleted is about to go too.
      const mayGo = areDeletionsUnderWay && choose(workload.replicas) !== workload.replicas;
      return { workload, choose, mustWait: !isLate && (mustWait || mayGo) };
    });
  const wantedFront = isAwake ? directFront(observed, terms, isSettled) : undefined;
  const { frontSlices, ownSlices } = directSlices(observed, isAwake);
  const lacksSelector = isSettled && ownSlices && service && !service.spec.selector;
  return {
    record: isSettled ? 'absent' : undefined,
    counts,
    isTakenOver: false,
    own: lacksSelector && backend?.spec.selector ? ordinaryService(service, backend) : undefined,
    front: wantedFront,
    podsService: isSettled ? withoutPodsService(observed) : undefined,
    frontSlices: wantedFront === 'absent' ? undefined : frontSlices,
    ownSlices: lacksSelector && !backend?.spec.selector ? [] : ownSlices,
    toWire: [],
    toRestore: isAwake ? routesToRestore(observed, readySince === -Infinity) : [],
  };
}

/**
 * Git may name the front Service by now, and no route shows that. The tool would then point the route at it again, so
 * such a route is restored only once the front Service is an ordinary one, which stays.
 */
function needsFront({ app, routes }: Observed): boolean {
  return routes.some((route) => isGitOps(route) && ourBackends(route, app).length > 0);
}

function routesToRestore(observed: Observed, isDryRun = false): Desired['toRestore'] {
  const { app, routes, front, service, backend } = observed;
  const isEarly =
    front && !selectsPods(front) && service && backend?.spec.selector && needsFront(observed) && !isDryRun;
  const wired = isEarly ? [] : routes.filter((route) => isWiredFor(route, app));
  return wired.map((route) => ({ route, patch: restoringPatch(route, app) }));
}

function directFront(observed: Observed, terms: DetachTerms, isSettled: boolean): WantedService | 'absent' | undefined {
  const { front, service, backend, slices } = observed;
  if (!front || (service && selectsPods(front))) return undefined;
  const isKept = terms.keepsFronts || observed.isFrontNamedByOwner || needsFront(observed);
  if (isSettled) return isKept && service && backend?.spec.selector ? ordinaryService(front, backend) : 'absent';
  // Some ingresses take the port from `targetPort`, which has named the proxies' until now.
  const podPorts = podPortsIn(slices.ours(keyOf(front.metadata)));
  const ports = front.spec.ports?.map((port) => ({
    ...port,
    targetPort: podPorts.get(port.name ?? '') ?? port.targetPort,
  }));
  return { metadata: { namespace: front.metadata.namespace, name: front.metadata.name }, spec: { ports } };
}
