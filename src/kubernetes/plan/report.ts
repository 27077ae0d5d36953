import type { TrafficSource } from '../../settings/traffic-sources.js';
import { messageOf, UserError } from '../../support/errors.js';
import { plural, printable, round } from '../../support/text.js';
import type { Credentials } from '../api/credentials.js';
import { KINDS } from '../api/kinds.js';
import { Objects } from '../check/objects.js';
import { Cluster, type Scope } from '../controller/cluster/cluster.js';
import { ownPodsOf } from '../controller/workload/index.js';
import { adaptersFor } from '../kinds/adapters.js';
import { readNode } from '../nodes/node.js';
import type { Change } from './changes.js';
import { type EstimateOptions, Estimator, type ReportedApp } from './estimator.js';
import { type HistoryOptions, type Past, readPast } from './history.js';
import { estimateNodes, type NodeEstimate, whyShrinkingSavesNothing } from './nodes.js';
import { annotateCommand, type OptIn, optIn, type Wish } from './opt-in.js';
import { type PlannedApp, planOptIn } from './plan.js';
import { Snapshot } from './snapshot.js';

export interface PlanOptions extends EstimateOptions {
  readonly credentials: Credentials;
  readonly wish: Wish;
  readonly scope: Pick<Scope, 'namespace' | 'routeNamespaces' | 'namespaceDefaults' | 'workloadKinds'>;
  readonly argoCdNamespace: string;
  readonly history: HistoryOptions | undefined;
  readonly sources: Readonly<Record<string, TrafficSource>>;
  onProgress(text: () => string): void;
}

export interface Report extends OptIn {
  readonly apps: readonly ReportedApp[];
  readonly changes: readonly Change[];
  /** Those that set the recommended cooldowns. */
  readonly recommendedCommands: readonly string[];
  readonly history:
    | {
        readonly from: string;
        readonly to: string;
        readonly stepSeconds: number;
        readonly sources: readonly {
          readonly name: string;
          readonly scrapeSeconds: number | undefined;
          readonly coverage: number;
        }[];
      }
    | undefined;
  /** Missing if the nodes and all of their pods may not be read. */
  readonly nodes: NodeEstimate | undefined;
  /** Why no saving is counted for the pod that a standby keeps. */
  readonly standbyCaveat: string | undefined;
  readonly unknown: readonly string[];
}

/** The first versions of Kubernetes on which the chart's defaults allow these. */
const FIRST_MINOR = { suspend: 30, standby: 33 };
const AT_ONCE = 4;

/** Reads a cluster, and reports what opting in would do and save. */
export async function reportOn(options: PlanOptions): Promise<Report> {
  const { wish, onProgress } = options;
  const kinds = adaptersFor({ ...options.scope, suspends: true }).map(({ resource }) => resource);
  const snapshot = new Snapshot(options.credentials, wish.namespaces, kinds, (count) =>
    onProgress(() => `read ${plural(count, 'object')}`),
  );
  const minor = await snapshot.begin();
  const scope = { ...options.scope, suspends: minor >= FIRST_MINOR.suspend, resizesPods: minor >= FIRST_MINOR.standby };
  const cluster = await Cluster.of(snapshot, scope).catch((error) => {
    throw new UserError(printable(`cannot read the cluster: ${messageOf(error)}`));
  });
  const opted = optIn(cluster, wish);
  const objects = new Objects(snapshot);
  const past =
    options.history &&
    (await readPast(options.history, options.sources, (count) =>
      onProgress(() => `asked Prometheus ${plural(count, 'time')}`),
    ));
  const argoCd = { namespace: options.argoCdNamespace, config: () => snapshot.argoCdConfig(options.argoCdNamespace) };
  const { apps, changes } = await planOptIn(cluster, objects, { namespaces: opted.namespaces, argoCd }, (done) =>
    onProgress(() => `decided on ${plural(done, 'app')}`),
  );

  const nodes = (await snapshot.everywhere(KINDS.Node))?.map(readNode);
  const pods = nodes && (await snapshot.everywhere(KINDS.Pod));
  const standbyCaveat = whyShrinkingSavesNothing(nodes ?? []);
  const estimator = new Estimator({ ...options, keepsFullSize: standbyCaveat !== undefined }, past, cluster, objects);
  const reported: ReportedApp[] = [];
  for (let at = 0; at < apps.length; at += AT_ONCE) {
    reported.push(...(await Promise.all(apps.slice(at, at + AT_ONCE).map((app) => estimator.report(app)))));
    onProgress(() => `estimated ${reported.length} of ${plural(apps.length, 'app')}`);
  }
  const unknown = [...snapshot.unknown.values()].sort();
  if (!pods)
    unknown.push('You may not read the nodes and all of their pods, so it is unknown how many nodes could go.');
  if (past?.sources.length === 0)
    unknown.push(`Prometheus has no metrics of ${Object.keys(options.sources).join(', ')}, so all traffic is unknown.`);
  const recommendedCommands = reported.flatMap(({ namespace, name, savings }) =>
    savings?.recommended && cluster.services.get(`${namespace}/${name}`)
      ? [annotateCommand(cluster, namespace, [name], savings.recommended)]
      : [],
  );
  return {
    ...opted,
    apps: reported,
    changes,
    recommendedCommands,
    history: past && summaryOf(past),
    nodes: pods && estimateNodes(nodes, pods, await stoppedPods(apps, objects)),
    standbyCaveat,
    unknown,
  };
}

/** The uids of the pods that are gone once every app has been idle for long. */
async function stoppedPods(apps: readonly PlannedApp[], objects: Objects): Promise<Set<string>> {
  const stopped = new Set<string>();
  for (const { outcome, sleeper } of apps) {
    if (!sleeper || outcome === 'awake') continue;
    const keepsOne = outcome === 'standby' && !Number.isFinite(sleeper.settings.stopAfter);
    for (const { metadata } of (await ownPodsOf(sleeper.workload, objects)).slice(Number(keepsOne)))
      stopped.add(metadata.uid);
  }
  return stopped;
}

function summaryOf({ history: { to, stepMs }, sources, steps }: Past): Report['history'] {
  const [first] = steps;
  if (first === undefined) return undefined;
  return {
    from: new Date(first - stepMs).toISOString(),
    to: new Date(to).toISOString(),
    stepSeconds: stepMs / 1000,
    sources: sources.map(({ name, scrapeMs, covered }) => ({
      name,
      scrapeSeconds: scrapeMs && scrapeMs / 1000,
      coverage: round(covered.size / steps.length, 3),
    })),
  };
}
