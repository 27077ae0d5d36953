import type { Named } from '../api/objects.js';
import type { DryRun } from '../check/dry-run.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import { STEPS, type Write } from '../controller/traffic/index.js';
import { PORTS_NAME } from '../names.js';
import { isWorker } from '../record.js';

export interface Change extends Named {
  readonly action: 'create' | 'change' | 'delete';
  readonly kind: string;
  readonly what: string;
}

/** The writes that put the proxies into the apps' paths. A plan cannot read records, so a front Service stands for them. */
export function pathChanges(runs: readonly DryRun[], cluster: Cluster): Change[] {
  const fronted = new Set(
    runs.flatMap(({ resolved: { record } }) => (cluster.frontOf(record) ? [record.namespace] : [])),
  );
  const changes = runs.flatMap(({ resolved: { record, interception }, difference }) => {
    const isKnown = isWorker(record) ? fronted.has(record.namespace) : cluster.frontOf(record);
    const skipped = [isKnown && 'record', interception?.own === 'safety-net' && 'ownSlices'];
    return STEPS.flatMap((step) => (skipped.includes(step) ? [] : difference[step])).flatMap(asChange);
  });
  const ports = { action: 'create', kind: 'ConfigMap', namespace: cluster.scope.namespace, name: PORTS_NAME } as const;
  const what = 'the next free port of the proxies, unless it exists';
  return runs.length > 0 && fronted.size === 0 ? [{ ...ports, what }, ...changes] : changes;
}

export function safetyNetChanges(run: DryRun | undefined): Change[] {
  const writes = run?.resolved.interception?.own === 'safety-net' ? run.difference.ownSlices : [];
  return writes.flatMap(asChange).map((change) => ({ ...change, what: 'the safety net, while the app is idle' }));
}

function asChange({ verb, kind, metadata: { namespace, name }, what }: Write): Change[] {
  const action = verb === 'create' || verb === 'delete' ? verb : 'change';
  return what ? [{ action, kind, namespace, name, what }] : [];
}
