import { keyOf, namedBy } from '../api/objects.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import { frontOf, resolveApp, resolveWorker } from '../controller/traffic/index.js';
import { PORTS_NAME, recordName } from '../names.js';
import { type AppRecord, RECORD_VERSION, readPublished, workerKeysOf } from '../record.js';
import type { Objects } from './objects.js';
import { type Change, type Path, planPath, revertWarnings } from './traffic-path.js';

export interface Resolution {
  readonly records: readonly AppRecord[];
  readonly changes: readonly Change[];
  /** By the app's key. */
  readonly paths: ReadonlyMap<string, Path>;
}

/** Resolves each app of these namespaces as the controller would, and puts its record into the cache. */
export async function publishAll(
  cluster: Cluster,
  objects: Objects,
  namespaces: readonly string[],
): Promise<Resolution> {
  const records: AppRecord[] = [];
  const changes: Change[] = [];
  const paths = new Map<string, Path>();
  const own = { action: 'create', kind: 'ConfigMap', namespace: cluster.scope.namespace } as const;
  const publish = async (record: AppRecord, path: Path, isNew: boolean): Promise<void> => {
    const metadata = { namespace: own.namespace, name: recordName(record), uid: '', resourceVersion: '' };
    cluster.records.set(readPublished({ metadata, data: { version: RECORD_VERSION, app: JSON.stringify(record) } }));
    records.push(record);
    paths.set(keyOf(record), { ...path, warnings: [...path.warnings, ...(await revertWarnings(record, objects))] });
    changes.push(...path.changes);
    if (isNew) changes.push({ ...own, name: metadata.name, what: `the record of ${keyOf(record)}` });
  };
  const services = namespaces
    .flatMap((one) => cluster.environments.appKeysIn(one))
    .flatMap((key) => cluster.managedService(namedBy(key)) ?? []);
  const isFirst = services.length > 0 && !services.some(({ metadata }) => frontOf(metadata, cluster));
  if (isFirst) changes.push({ ...own, name: PORTS_NAME, what: 'the next free port of the proxies, unless it exists' });
  for (const service of services) {
    const resolved = resolveApp(service, undefined, cluster);
    await publish(
      resolved.record,
      await planPath(service, resolved, cluster, objects),
      !frontOf(service.metadata, cluster),
    );
  }
  for (const app of [...new Set(cluster.records.values().flatMap(workerKeysOf))].map(namedBy)) {
    const worker = cluster.dependency(app);
    if (worker)
      await publish(
        resolveWorker(app, worker, cluster),
        { changes: [], safetyNet: [], warnings: [] },
        !cluster.isKnown(worker.workload),
      );
  }
  return { records, changes, paths };
}
