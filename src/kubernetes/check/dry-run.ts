import { keyOf, type Named, namedBy } from '../api/objects.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import { type Difference, dryRun, type Resolved, resolveApp, resolveWorker } from '../controller/traffic/index.js';
import { recordName } from '../names.js';
import { RECORD_VERSION, readPublished, workerKeysOf } from '../record.js';

export interface DryRun {
  /** With the record that the app would end up with. */
  readonly resolved: Resolved;
  readonly difference: Difference;
}

/** Reconciles each app of these namespaces as the controller would, but puts only its record into the cache. By the app's key. */
export async function dryRunAll(cluster: Cluster, namespaces: readonly string[]): Promise<Map<string, DryRun>> {
  const runs = new Map<string, DryRun>();
  const publish = async (app: Named, resolved: Resolved): Promise<void> => {
    const [record, difference] = await dryRun(app, resolved, cluster);
    const metadata = { namespace: cluster.scope.namespace, name: recordName(app), uid: '', resourceVersion: '' };
    cluster.records.set(readPublished({ metadata, data: { version: RECORD_VERSION, app: JSON.stringify(record) } }));
    runs.set(keyOf(app), { resolved: { ...resolved, record }, difference });
  };
  for (const app of namespaces.flatMap((one) => cluster.environments.appKeysIn(one)).map(namedBy)) {
    const service = cluster.managedService(app);
    if (service) await publish(app, resolveApp(service, undefined, cluster));
  }
  for (const app of [...new Set(cluster.records.values().flatMap(workerKeysOf))].map(namedBy)) {
    const worker = cluster.dependency(app);
    if (worker) await publish(app, resolveWorker(app, worker, cluster));
  }
  return runs;
}
