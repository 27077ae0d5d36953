import { keyOf } from '../../api/objects.js';
import { annotationChanges } from '../../integrations/annotations.js';
import { type EditHistory, isWithinPatience, NEVER_EDITED, withoutEdit } from '../../integrations/reverts.js';
import { followRenames, holdsFront, NO_RENAMES, type Renames } from '../../interception/port-renames.js';
import { blockedPorts, isProven, shutOutProxy } from '../../interception/reachability.js';
import { isIntact, planWiring, type WiringPlan } from '../../interception/wiring-plan.js';
import { frontName } from '../../names.js';
import type { Pod } from '../../pods.js';
import { backendPortsOf } from '../../record.js';
import { backendsNaming } from '../../routes/route.js';
import { hasReadyPod } from './endpoints.js';
import type { Observed } from './observe.js';
import type { Fronted } from './resolve.js';

/**
 * An app is `fronted` until the proxies are among the endpoints that its clients are going to use, and `settling` while
 * the ingress and kube-proxy learn of them. Users' objects are edited only in `intercepted`.
 */
export type Stage = 'direct' | 'fronted' | 'settling' | 'intercepted' | 'yielding' | 'leaving';

/** A new leader derives all of it from the objects, but for the pauses after reverts, which are in the record. */
export interface PathState {
  readonly stage: Stage;
  /** Since when the app has been looked after, or been leaving. */
  readonly since: number;
  /** Since when the endpoints have been as the next edit needs them: the proxies on the way in, and the pods on the way out. */
  readonly readySince?: number | undefined;
  /** Since when an edit has been possible, and has not been made. */
  readonly overdueSince?: number | undefined;
  /** By the uid of a route or of the Service. */
  readonly edits: ReadonlyMap<string, EditHistory>;
  readonly wiring: WiringPlan;
  /** Whether the key is missing from the selector, and is to be added. */
  readonly awaitsTakeover: boolean;
  readonly blockedPorts: readonly string[];
  /** A proxy that cannot reach the pods while another can. That is so for a moment whenever a pod's node is lost. */
  readonly shutOut?: { readonly proxy: Pod; readonly dueAt: number } | undefined;
  readonly renames: Renames;
  readonly isRenaming: boolean;
  /** While leaving: whether traffic may go to the pods, and whether the time to wait for one is over. */
  readonly isAwake?: boolean;
  readonly isLate?: boolean;
  /** The uids of the workloads whose count has been restored. What their owners do next stands. */
  readonly restored: readonly string[];
  /** Why the last pass failed, and what the API server refuses for the front Service and for the app's own endpoints. */
  readonly failure?: string | undefined;
  readonly refusals: { readonly front?: string | undefined; readonly ownSlices?: string | undefined };
}

export interface Time {
  /** `now` is monotonic, and `date` is of the wall clock. */
  readonly now: number;
  readonly date: number;
  readonly settleMs: number;
}

/** An ingress and kube-proxy need a moment to learn of a new front Service. */
const FRONT_SETTLE_MS = 2000;
/** How long a starting app gets to show a pod that the proxies can be tried against. */
const FIRST_POD_MS = 60_000;
const SHUT_OUT_MS = 30_000;

export function firstState({ resolved, published }: Observed, now: number): PathState {
  const pauses = Object.entries(published?.app?.pauses ?? {});
  return {
    stage: resolved ? 'direct' : 'leaving',
    since: now,
    edits: new Map(pauses.map(([uid, pause]) => [uid, { ...pause, editedAt: undefined }])),
    wiring: { toWire: [], toRestore: [], toUnmark: [], blockers: [] },
    awaitsTakeover: false,
    blockedPorts: [],
    renames: NO_RENAMES,
    isRenaming: false,
    restored: [],
    refusals: {},
  };
}

/** For an app that is opted in. */
export function nextState(before: PathState, observed: Observed, resolved: Fronted, time: Time): PathState {
  const { now, date, settleMs } = time;
  const { app, front, slices, proxies, published } = observed;
  const { service, settings, record, interception } = resolved;
  const { mode, takesSelector } = interception;
  const edits = followEdits(before.edits, observed, resolved, date);
  const isPaused = (uid: string): boolean => (edits.get(uid)?.pausedUntil ?? 0) > date;
  const isPinned = interception.isPinned || lacksAnnotations(before, observed);
  const wiring = planWiring({ ...observed, ...interception, service, settings, isPinned }, ({ metadata }) =>
    isPaused(metadata.uid),
  );
  const awaitsTakeover = takesSelector && !service.isTakenOver && !isPaused(service.metadata.uid);

  const frontId = { namespace: app.namespace, name: frontName(app.name) };
  const renames = followRenames(before.renames, front?.spec.ports ?? [], resolved.fronted, now, settleMs);
  const isRenaming = holdsFront(renames, now, (name) =>
    observed.frontRoutes.some((route) => backendsNaming(route, frontId).some(({ port }) => port === name)),
  );
  const serving = proxies.proxiesServing(record, []);
  const blocked = blockedPorts(backendPortsOf(record), serving, published?.app?.blockedPorts ?? []);
  const { pod: proxy } = (hasReadyPod(observed) && shutOutProxy(backendPortsOf(record), serving)) || {};
  const awaitsFirstPod =
    Boolean(observed.workload?.replicas) &&
    now - before.since <= FIRST_POD_MS &&
    !serving.some((proxy) => isProven(proxy, backendPortsOf(record)));

  const isReady = takesSelector
    ? // A proxy of 0.1.0 would lose sight of the pods.
      hasAllEndpoints(observed, resolved) && serving.every(({ reach }) => reach)
    : front !== undefined && slices.whereItRoutes(keyOf(frontId)) === 'proxies' && !isRenaming;
  const readySince = isReady ? ((mode === published?.app?.mode ? before.readySince : undefined) ?? now) : undefined;
  const hasEdits = awaitsTakeover || wiring.toWire.length > 0;
  const isOverdue = hasEdits && blocked.length === 0 && !awaitsFirstPod;
  const stageOf = (): Stage => {
    if (!hasEdits) return [...edits.keys()].some(isPaused) ? 'yielding' : 'intercepted';
    if (readySince === undefined || awaitsFirstPod || observed.unreadPolicies) return 'fronted';
    return now - readySince < (takesSelector ? settleMs : FRONT_SETTLE_MS) ? 'settling' : 'intercepted';
  };
  return {
    ...before,
    stage: stageOf(),
    readySince,
    overdueSince: isOverdue ? (before.overdueSince ?? now) : undefined,
    edits,
    wiring,
    awaitsTakeover,
    blockedPorts: blocked,
    shutOut: proxy && { proxy, dueAt: before.shutOut?.dueAt ?? now + SHUT_OUT_MS },
    renames,
    isRenaming,
  };
}

/** Whether the API server refuses the front Service an annotation, which may be an access control. */
export function lacksAnnotations({ refusals }: PathState, { service, front }: Observed): boolean {
  if (refusals.front === undefined || !front) return false;
  return Object.keys(annotationChanges(service?.metadata.annotations, front.metadata.annotations)).length > 0;
}

function followEdits(
  before: PathState['edits'],
  { app, routes, isKeyIgnored }: Observed,
  { service, interception }: Fronted,
  date: number,
): PathState['edits'] {
  // With its rule, Argo CD removes the key only in a sync.
  const objects = interception.takesSelector
    ? [{ ...service, managingTool: isKeyIgnored ? 'deploy' : service.managingTool, isReverted: !service.isTakenOver }]
    : routes.map((route) => ({ ...route, isReverted: backendsNaming(route, app).length > 0 && !isIntact(route, app) }));
  return new Map(
    objects.map(({ metadata: { uid }, managingTool, isReverted }) => {
      const known = before.get(uid) ?? NEVER_EDITED;
      // A pause ends once the rule that the Event has asked for is there.
      const history =
        isKeyIgnored && interception.takesSelector && isWithinPatience(known, managingTool)
          ? { ...known, pausedUntil: 0 }
          : known;
      return [uid, isReverted ? withoutEdit(history, managingTool, date) : history];
    }),
  );
}

/** With the key in its selector, a Service has only our slices. So they must have every port first. */
function hasAllEndpoints({ app, slices, podsService }: Observed, { service }: Fronted): boolean {
  const namesIn = (list: ReturnType<typeof slices.of>): string[] =>
    list.flatMap(({ ports, endpoints }) => (endpoints?.length && ports) || []).map(({ name = '' }) => name);
  const podSlices = podsService ? slices.of(keyOf(podsService.metadata)) : [];
  const listed = namesIn(slices.ours(keyOf(app)));
  const needed = namesIn(podSlices).filter((name) => service.spec.ports?.some((port) => (port.name ?? '') === name));
  return (
    podSlices.length > 0 &&
    slices.whereItRoutes(keyOf(app)) === 'proxies' &&
    needed.every((name) => listed.includes(name))
  );
}
