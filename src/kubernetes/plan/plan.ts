import { primaryOf, type SettingsOf, wakeDependenciesOf, withDependencies } from '../../scaling/index.js';
import { ANNOTATION_PREFIX, type ClusterSettings } from '../../settings/cluster-settings.js';
import { workerName } from '../../settings/workload-names.js';
import { plural } from '../../support/text.js';
import { keyOf, type Named, namedBy } from '../api/objects.js';
import { dryRunAll } from '../check/dry-run.js';
import { ingressWarnings } from '../check/ingress-warnings.js';
import type { Objects } from '../check/objects.js';
import { podWarnings } from '../check/pod-warnings.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import { type Workload, workloadKey } from '../controller/cluster/workloads.js';
import { maySleep, type Resolved } from '../controller/traffic/index.js';
import { type IdleVerdict, type ObservedMember, verdictWhenIdle } from '../controller/workload/index.js';
import { type AppRecord, type Published, wakeReplicas } from '../record.js';
import { isLasting } from '../workloads/blockers.js';
import { stopOrderOf } from '../workloads/profile.js';
import { type Change, pathChanges, safetyNetChanges } from './changes.js';
import { type ArgoCd, revertsOf } from './gitops.js';

export interface PlannedApp extends Named, Omit<IdleVerdict, 'outcome'> {
  /** An app that is `excluded` is not opted in at all. */
  readonly outcome: IdleVerdict['outcome'] | 'excluded';
  readonly warnings: readonly string[];
  /** Only for the one of a workload's apps that bears its cost. */
  readonly sleeper?: Sleeper | undefined;
}

export interface Sleeper {
  readonly workload: Workload;
  readonly replicas: number;
  readonly settings: ClusterSettings;
  /** The apps whose requests wake it, with its own. */
  readonly wakers: readonly Published[];
}

export interface Plan {
  readonly apps: readonly PlannedApp[];
  readonly changes: readonly Change[];
}

/** Does what the controller would, for these namespaces and in the caches alone. */
export async function planOptIn(
  cluster: Cluster,
  objects: Objects,
  { namespaces, argoCd }: { namespaces: readonly string[]; argoCd: ArgoCd },
  onProgress: (done: number) => void,
): Promise<Plan> {
  const runs = await dryRunAll(cluster, namespaces);
  const records = [...runs.values()].map(({ resolved }) => resolved.record);
  const changes = pathChanges([...runs.values()], cluster);
  const warnings = new Map<string, string[]>();
  const reasons = new Map(records.flatMap((app) => ownReasonOf(app, cluster)));
  for (const [key, { resolved }] of runs) {
    const reverts = await revertsOf(resolved, objects, argoCd);
    const reverted = reverts.find(({ keepsAwake }) => keepsAwake);
    if (reverted && !reasons.has(key)) reasons.set(key, reverted.text);
    const others = reverts.filter(({ keepsAwake }) => !keepsAwake).map(({ text }) => text);
    warnings.set(key, [...(await warningsOf(resolved, cluster, objects)), ...others]);
  }
  const settingsOf: SettingsOf = (key) => {
    const { app, settings } = cluster.published(namedBy(key)) ?? {};
    return (
      app?.workload &&
      settings && {
        maintenance: settings.maintenance,
        wakeWith: settings.wakeWith.map((name) => `${app.namespace}/${name}`),
      }
    );
  };
  const wakers = new Map(records.map((app) => [keyOf(app), [keyOf(app)]]));
  for (const key of wakers.keys())
    for (const dependency of wakeDependenciesOf(key, settingsOf)) wakers.get(dependency)?.push(key);
  const keptAwake = withDependencies(reasons, settingsOf);

  const apps: PlannedApp[] = [];
  const add = (app: AppRecord, verdict: IdleVerdict, sleeper?: Sleeper): number =>
    apps.push({
      namespace: app.namespace,
      name: app.name,
      ...verdict,
      sleeper,
      warnings: [...(app.workload ? app.problems : []), ...(warnings.get(keyOf(app)) ?? [])],
    });
  for (const app of records.filter(({ workload }) => !workload))
    add(app, { outcome: 'awake', reason: app.problems.join('; '), blockers: [] });
  for (const workload of inStopOrder(records, cluster)) {
    const [first, ...others] = membersOf(workload, cluster);
    if (!first) continue;
    const members = [first, ...others] as const;
    const keys = members.map(({ app }) => keyOf(app));
    const idle = await verdictWhenIdle(workload, members, cluster, objects);
    const reason = keys.map((key) => keptAwake.get(key)).find(Boolean);
    const verdict: IdleVerdict = reason && idle.outcome !== 'awake' ? { outcome: 'awake', reason, blockers: [] } : idle;
    const primary = primaryOf(members) ?? first;
    const wakerKeys = new Set(keys.flatMap((key) => wakers.get(key) ?? []));
    const sleeper = {
      workload,
      replicas: wakeReplicas(primary.published),
      settings: primary.settings,
      wakers: [...wakerKeys].flatMap((key) => cluster.published(namedBy(key)) ?? []),
    };
    for (const member of members) add(member.app, verdict, member === primary ? sleeper : undefined);
    for (const { app } of idle.blockers.some(isLasting) ? [] : members.filter(maySleep))
      changes.push(...safetyNetChanges(runs.get(keyOf(app))));
    changes.push(...workloadChanges(sleeper, verdict.outcome));
    // Those that stop later wait for this one.
    if (verdict.outcome === 'sleep') cluster.workloads.informerOf(workload.ref)?.set({ ...workload, replicas: 0 });
    onProgress(apps.length);
  }
  apps.push(...namespaces.flatMap((namespace) => exclusionsIn(namespace, cluster)));
  return { apps: apps.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)), changes };
}

async function warningsOf(resolved: Resolved, cluster: Cluster, objects: Objects): Promise<string[]> {
  const subject = resolved.interception && { ...resolved, cluster, objects };
  const warnings = subject ? [...(await ingressWarnings(subject)), ...(await podWarnings(subject))] : [];
  const { namespace, workload } = resolved.record;
  // Unlike `check`, a plan sees how Wakegate is installed.
  const unguarded =
    subject &&
    cluster.networkPolicies.whyUnguarded(
      subject.backend,
      workload && cluster.workload(namespace, workload),
      subject.settings.hosts.length > 0,
    );
  return [
    ...warnings.map(({ at, text }) => `${at.kind} ${at.metadata.name}: ${text}`),
    ...(unguarded ? [unguarded] : []),
  ];
}

function ownReasonOf(app: AppRecord, cluster: Cluster): [string, string][] {
  const minimum = cluster.published(app)?.settings?.minReplicas;
  const reason = minimum ? `min-replicas is ${minimum}` : app.obstacles[0];
  return reason ? [[keyOf(app), reason]] : [];
}

/** A CronJob is suspended once the web apps have stopped. */
function inStopOrder(records: readonly AppRecord[], cluster: Cluster): Workload[] {
  const workloads = records.flatMap(
    ({ namespace, workload }) => (workload && cluster.workload(namespace, workload)) ?? [],
  );
  return [...new Map(workloads.map((one) => [one.metadata.uid, one])).values()]
    .map((workload) => ({
      workload,
      order: stopOrderOf(cluster.environments.profileOf(workload)) + (workload.adapter.optIn ? 0.5 : 0),
    }))
    .sort((a, b) => a.order - b.order)
    .map(({ workload }) => workload);
}

function membersOf({ metadata, ref }: Workload, cluster: Cluster): ObservedMember[] {
  return cluster.recordsByWorkload(workloadKey(metadata.namespace, ref)).flatMap((published) => {
    const { app, settings } = published;
    return app && settings ? [{ published, app, settings, metrics: { blocker: undefined } }] : [];
  });
}

function workloadChanges({ workload, replicas, settings }: Sleeper, outcome: IdleVerdict['outcome']): Change[] {
  const target = {
    action: 'change',
    namespace: workload.metadata.namespace,
    kind: workload.ref.kind,
    name: workload.ref.name,
  } as const;
  const scaled = (to: number): Change[] => [
    { ...target, what: `scaled from ${plural(replicas, 'replica')} to ${to} while it is idle` },
  ];
  if (outcome === 'awake')
    return settings.autoscale || settings.minReplicas > replicas
      ? [{ ...target, what: 'its replica count follows its settings' }]
      : [];
  if (workload.suspension)
    return [
      { ...target, what: workload.adapter.optIn ? 'suspended while its apps sleep' : 'suspended while it is idle' },
    ];
  if (outcome === 'sleep') return scaled(0);
  const pod = {
    ...target,
    kind: 'Pod',
    name: `${target.name}-*`,
    what: 'one is labelled and shrunk while the app is idle',
  };
  return [pod, ...(Number.isFinite(settings.stopAfter) ? scaled(0) : replicas > 1 ? scaled(1) : [])];
}

function exclusionsIn(namespace: string, cluster: Cluster): PlannedApp[] {
  const excluded = new Map(cluster.environments.of(namespace)?.excluded);
  for (const { ref, adapter, isOptedOut } of cluster.workloads.in(namespace)) {
    const name = workerName(ref);
    if (!adapter.optIn || isOptedOut || excluded.has(name) || cluster.published({ namespace, name })) continue;
    excluded.set(
      name,
      adapter.startsJobs
        ? `it keeps running, and its Jobs may wake the apps; set ${ANNOTATION_PREFIX}suspend-while-asleep: "true" on it or on its Namespace`
        : `nothing wakes it; name ${ref.kind.toLowerCase()}/${ref.name} in wake-with, or give it ${ANNOTATION_PREFIX}enabled: "true"`,
    );
  }
  return [...excluded].map(([name, reason]) => ({
    namespace,
    name,
    outcome: 'excluded',
    reason,
    blockers: [],
    warnings: [],
  }));
}
