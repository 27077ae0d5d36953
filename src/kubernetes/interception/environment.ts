import { ANNOTATION_PREFIX, requestedMode, tcpPorts } from '../../settings/cluster-settings.js';
import { isWebService, type ServiceFacts } from '../workloads/profile.js';
import { whyNoSafetyNet } from './mode.js';

// What a Namespace's annotation takes, what it leaves, and what wakes together.

export interface ResidentService extends ServiceFacts {
  readonly hasWakeWith: boolean;
  /** Its settings have a mistake, and there are no earlier ones, so it does not sleep. */
  readonly isRefused: boolean;
  /** The names of the workloads that it leads to. */
  readonly workloads: readonly string[];
}

export interface ResidentWorkload {
  /** As `wake-with` names it: `deployment.worker`. */
  readonly name: string;
  readonly isStatefulSet: boolean;
  /** False for one that keeps no pod running that could need the others. */
  readonly mayBeClient?: boolean;
  readonly replicas: number;
  /** Whether Wakegate already looks after it, so that its count may be our doing. */
  readonly isKnown: boolean;
  readonly isOptedOut: boolean;
  /** The kind of the object that controls it. */
  readonly owner: string | undefined;
  readonly hasScaledObject: boolean;
  /** A blocker keeps it running, and it may be a client of the others, as a data store is not. */
  readonly isBlockedClient: boolean;
}

export interface Environment {
  /** The Services that are opted in, by their own word or the Namespace's. */
  readonly taken: ReadonlySet<string>;
  /** Why each other Service, and each workload without one, stays awake. */
  readonly excluded: ReadonlyMap<string, string>;
  /** The Services whose requests wake the group, and the group itself. */
  readonly primaries: ReadonlySet<string>;
  readonly group: readonly string[];
}

/** Each primary's record lists the whole group. */
const LARGEST_GROUP = 50;
const OPTED_OUT = `it has ${ANNOTATION_PREFIX}enabled: "false"`;

export function planEnvironment(
  services: readonly ResidentService[],
  workloads: readonly ResidentWorkload[],
): Environment {
  const byName = new Map(workloads.map((workload) => [workload.name, workload]));
  const excluded = unfitServices(services, byName);
  const fit = services.filter((one) => !excluded.has(nameOf(one)));

  const served = new Set(services.flatMap((one) => one.workloads));
  const named = new Set(
    fit
      .flatMap(({ settings }) => settings.wakeWith)
      .filter((name) => !served.has(name) && !byName.get(name)?.isOptedOut),
  );
  const workers = workloads.filter((one) => runs(one) && !served.has(one.name) && !named.has(one.name));
  const isTooLarge = fit.length + workers.length > LARGEST_GROUP;
  // Only a web Service wakes the group. The connections that the group holds to any other would keep all of it awake.
  const primaries = isTooLarge ? [] : fit.filter((one) => !one.hasWakeWith && isWebService(one));
  const noGroup = isTooLarge
    ? `more than ${LARGEST_GROUP} apps would wake together; use wake-with`
    : 'no Service wakes it; name it in wake-with';
  for (const worker of workers) {
    const reason = whyNotWorker(worker) ?? (primaries.length === 0 ? noGroup : undefined);
    if (reason !== undefined) excluded.set(worker.name, reason);
  }

  // What runs without them may need the workers, and may hold connections to a database that nobody sees.
  const grouped = workers.map(({ name }) => name).filter((name) => !excluded.has(name));
  const sleepers = new Set([...fit.flatMap((one) => (one.isRefused ? [] : one.workloads)), ...named, ...grouped]);
  const stayer = workloads.find(
    (one) => one.mayBeClient !== false && runs(one) && (!sleepers.has(one.name) || one.isBlockedClient),
  )?.name;
  const needed = stayer && `${stayer} stays awake, and may need it`;
  const isBlocked = (name = ''): boolean => byName.get(name)?.isBlockedClient === true;
  const loners = fit.filter((one) => isWebService(one) && !primaries.includes(one));
  for (const one of fit.filter(
    (other) => other.choice === undefined && !isWebService(other) && requestedMode(other.settings) !== 'takeover',
  )) {
    const loner = loners.find(({ settings }) => !settings.wakeWith.includes(nameOf(one)));
    const reason = needed ?? (loner && `${nameOf(loner)} may need it, and does not name it in wake-with`);
    // One with a blocker of its own is still taken, so that its status shows that.
    if (reason !== undefined && !isBlocked(one.workloads[0])) excluded.set(nameOf(one), reason);
  }
  if (needed) for (const name of grouped) if (!isBlocked(name)) excluded.set(name, needed);

  const taken = fit.map(nameOf).filter((name) => !excluded.has(name));
  const group = primaries.length === 0 ? [] : [...taken, ...grouped.filter((name) => !excluded.has(name))].sort();
  return { taken: new Set(taken), excluded, primaries: new Set(primaries.map(nameOf)), group };
}

function unfitServices(
  services: readonly ResidentService[],
  byName: ReadonlyMap<string, ResidentWorkload>,
): Map<string, string> {
  const excluded = new Map<string, string>();
  for (const one of services) {
    const reason = one.choice === undefined ? whyUnfit(one, byName) : one.choice ? undefined : OPTED_OUT;
    if (reason !== undefined) excluded.set(nameOf(one), reason);
  }
  const reachedBy = reachedOtherwise(
    services.filter((one) => excluded.has(nameOf(one))),
    byName,
  );
  for (const one of services) {
    const sibling = reachedBy.get(one.workloads[0] ?? '');
    if (sibling !== undefined && one.choice === undefined && !excluded.has(nameOf(one)))
      excluded.set(nameOf(one), `its pods are also behind the Service ${sibling}, which is excluded`);
  }
  return excluded;
}

function nameOf({ service }: ResidentService): string {
  return service.metadata.name;
}

function runs({ replicas, isKnown, hasScaledObject }: ResidentWorkload): boolean {
  return replicas > 0 || isKnown || hasScaledObject;
}

function whyUnfit(
  { service, settings, workloads }: ResidentService,
  byName: ReadonlyMap<string, ResidentWorkload>,
): string | undefined {
  const { type, selector, ports = [], externalIPs } = service.spec;
  if (!selector) return 'it selects no pods';
  if (ports.length === 0 || tcpPorts(service.spec).length < ports.length) return 'only TCP ports can wake an app';
  const noSafetyNet = whyNoSafetyNet(service);
  if (noSafetyNet) return noSafetyNet;
  if ((type === 'LoadBalancer' || externalIPs?.length) && requestedMode(settings) !== 'takeover')
    return 'it takes traffic from outside straight to the pods';
  const workload = byName.get(workloads[0] ?? '');
  if (!workload) return 'its pods belong to no Deployment, StatefulSet or Rollout';
  if (workloads.length > 1) return 'its pods belong to several workloads';
  if (!runs(workload)) return `${workload.name} is at zero already, and may be meant to stay there`;
  const refusal = whyNotWorkload(workload);
  return refusal && `${workload.name} is excluded: ${refusal}`;
}

function whyNotWorkload({ isOptedOut, owner, isStatefulSet, replicas, isKnown }: ResidentWorkload): string | undefined {
  if (isOptedOut) return OPTED_OUT;
  if (owner !== undefined) return `a ${owner} controls it, and would undo a sleep`;
  return isStatefulSet && replicas > 1 && !isKnown ? 'its replicas may need each other to start' : undefined;
}

function whyNotWorker(workload: ResidentWorkload): string | undefined {
  return whyNotWorkload(workload) ?? (workload.hasScaledObject ? 'KEDA scales it' : undefined);
}

/** By workload, a Service that is left and leads to it. A StatefulSet must have a headless one, which says nothing of its clients. */
function reachedOtherwise(
  excluded: readonly ResidentService[],
  byName: ReadonlyMap<string, ResidentWorkload>,
): Map<string, string> {
  return new Map(
    excluded.flatMap((one) =>
      one.workloads
        .filter(
          (name) => one.choice === false || one.service.spec.clusterIP !== 'None' || !byName.get(name)?.isStatefulSet,
        )
        .map((name): [string, string] => [name, nameOf(one)]),
    ),
  );
}
