import { keyOf } from '../../api/objects.js';
import { ruleAdvice } from '../../integrations/argo-cd.js';
import { FLUX_ADVICE } from '../../integrations/reverts.js';
import { blockers, type PathBlocker, TRY_METRICS_ONLY } from '../../interception/blockers.js';
import { INTERCEPTED_KEY, LABELS } from '../../names.js';
import type { AppRecord } from '../../record.js';
import { describeRoute } from '../../routes/route.js';
import type { Observed } from './observe.js';
import type { Fronted } from './resolve.js';
import { lacksAnnotations, type PathState, type Time } from './state.js';

const MOST_BLOCKERS = 10;
const EDIT_PATIENCE_MS = 10_000;

/** The record with what follows from the traffic path: its blockers, and how much of the traffic is seen. */
export function recordOf(observed: Observed, resolved: Fronted, state: PathState, time: Time): AppRecord {
  const { now, date, settleMs } = time;
  const { service, record, interception } = resolved;
  const { wiring, awaitsTakeover, refusals, failure, overdueSince = now } = state;
  const pauses = [...state.edits].filter(([, { pausedUntil }]) => pausedUntil > date);
  const isYielding = interception.takesSelector && !service.isTakenOver && !awaitsTakeover;
  const reverted = isYielding ? revertedTakeover(resolved) : { problems: [], blockers: [] };
  const byHand = handWrittenSlices(observed, resolved);
  const takenNames = observed.takenNames.map((name) => `another Service is named ${name}`);
  const isOverdue = now - overdueSince > EDIT_PATIENCE_MS + (awaitsTakeover ? settleMs : 0);
  const unread = observed.unreadPolicies && `cannot read ${observed.unreadPolicies}`;
  const delay = takenNames[0] ?? failure ?? unread ?? 'no proxy is ready for its traffic yet';
  const all = [
    ...unreachable(state, observed, now),
    ...resolved.blockers,
    ...reverted.blockers,
    ...byHand.blockers,
    ...blockers(
      'EditPending',
      lacksAnnotations(state, observed) && `its front Service cannot be given its annotations: ${refusals.front}`,
      refusals.ownSlices &&
        observed.workload?.replicas === 0 &&
        `its Service cannot be routed to the proxies: ${refusals.ownSlices}`,
      ...wiring.toWire.map(({ route }) => isOverdue && `${describeRoute(route)} is not rewired: ${delay}`),
      isOverdue && awaitsTakeover && `the Service's selector is not taken over: ${delay}`,
    ),
    ...wiring.blockers,
  ].slice(0, MOST_BLOCKERS);
  return {
    ...record,
    blockedPorts: state.blockedPorts.length > 0 ? [...state.blockedPorts] : undefined,
    problems: [
      ...record.problems,
      ...takenNames,
      ...(failure ? [failure] : []),
      ...reverted.problems,
      ...byHand.problems,
    ],
    obstacles: all.map(({ message }) => message),
    causes: all.length > 0 ? all.map(({ cause }) => cause) : undefined,
    isWiring: awaitsTakeover || wiring.toWire.length > 0,
    isPartlySeen: (interception.mode === 'takeover' && !service.isTakenOver) || undefined,
    // kube-proxy may still send a client to a pod for a moment.
    seenSince: routesOnlyToProxies(observed) ? (observed.published?.app?.seenSince ?? date + settleMs) : undefined,
    pauses:
      pauses.length > 0
        ? Object.fromEntries(pauses.map(([uid, { reverts, pausedUntil }]) => [uid, { reverts, pausedUntil }]))
        : undefined,
  };
}

interface Findings {
  readonly problems: readonly string[];
  readonly blockers: readonly PathBlocker[];
}

function routesOnlyToProxies({ app, service, slices }: Observed): boolean {
  const ours = slices.ours(keyOf(app));
  const isProxied = ours.length > 0 && ours.every(({ metadata }) => metadata.labels?.[LABELS.routesTo] === 'proxies');
  return service?.isTakenOver === true && isProxied && slices.ofOthers(keyOf(app)).length === 0;
}

function unreachable({ blockedPorts: ports, shutOut }: PathState, observed: Observed, now: number): PathBlocker[] {
  const which = ports.some((name) => name !== '') ? ` on the port ${ports.join(', ')}` : '';
  return blockers(
    'PodsUnreachable',
    ports.length > 0 &&
      `the proxies cannot reach its ready pods${which}, so that traffic goes straight to them. ${suspectsOf(observed)}`,
    shutOut &&
      now >= shutOut.dueAt &&
      `the proxy on the node ${shutOut.proxy.node} cannot reach its pods though another can, so a wake on some nodes would fail. Open the app's ports between all nodes, in their firewall or security group`,
  );
}

function suspectsOf({ policyAgainstProxies, pods, ownNamespace }: Observed): string {
  const policy = policyAgainstProxies();
  const admit = `admit the pods with app.kubernetes.io/name=wakegate of the namespace ${ownNamespace}`;
  if (policy) return `The NetworkPolicy ${policy} shuts them out: ${admit}`;
  const node = pods.find(({ isReady }) => isReady)?.node;
  return `${node ? `The node ${node}` : 'A node'} may be lost. If a mesh or a firewall shuts the proxies out instead, ${admit}`;
}

/** An app whose owner has asked for the takeover can still sleep, as the proxies stay among its endpoints. */
function revertedTakeover({ service, record, settings, interception }: Fronted): Findings {
  const maySleep = settings.safetyNet && !interception.isAutomatic;
  const [who, advice] = {
    'argo-cd': ['Argo CD', ruleAdvice(record.workload)],
    flux: ['Flux', FLUX_ADVICE.service],
    deploy: undefined,
    unknown: undefined,
  }[service.managingTool] ?? [
    'something',
    `Have it leave the key ${INTERCEPTED_KEY} there, or use backend-service; or ${TRY_METRICS_ONLY}`,
  ];
  const message = `${who} puts the Service's selector back${maySleep ? ", so only a share of the app's load is seen" : ''}. ${advice}`;
  return maySleep
    ? { problems: [message], blockers: [] }
    : { problems: [], blockers: blockers('EditReverted', message) };
}

/** A takeover leaves the slices of other authors alone, so their endpoints keep a share of the traffic. */
function handWrittenSlices({ app, slices, pods }: Observed, { interception }: Fronted): Findings {
  const own = slices.ofKubernetes(keyOf(app));
  const [slice] = interception.takesSelector ? slices.ofOthers(keyOf(app)).filter((one) => !own.includes(one)) : [];
  if (!slice) return { problems: [], blockers: [] };
  const kept = `the EndpointSlice ${slice.metadata.name} is not Wakegate's, and is kept`;
  if (slice.endpoints?.some(({ addresses }) => pods.some(({ host }) => addresses.includes(host)))) {
    const message = `${kept}. It lists a pod of the app, which clients then reach unseen, and which a sleep would replace. Remove that address`;
    return { problems: [], blockers: blockers('OtherPath', message) };
  }
  const message = `${kept}. Its endpoints get a share of the Service's traffic, which neither wakes the app nor counts as its load`;
  return { problems: [message], blockers: [] };
}
