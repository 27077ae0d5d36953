import { isOptedIn } from '../../../settings/cluster-settings.js';
import { workerName } from '../../../settings/workload-names.js';
import { keyOf } from '../../api/objects.js';
import type { Service } from '../../interception/selector.js';
import { LABELS } from '../../names.js';
import { backendKeyOf, workerKeysOf } from '../../record.js';
import type { Cluster } from './cluster.js';
import type { Workload } from './workloads.js';

/** Every app that is opted in, or has left something behind. Those with pods come first, then the oldest. */
export function allAppKeys(cluster: Cluster): string[] {
  const age = ({ metadata }: Service): string => metadata.creationTimestamp ?? '';
  const services = cluster.services.values().sort((a, b) => Number(age(a) > age(b)) - Number(age(a) < age(b)));
  const published = cluster.records.values().flatMap(({ app }) => (app ? [app] : []));
  return [
    ...new Set([
      ...published.filter((app) => cluster.slices.pods(backendKeyOf(app)).length > 0).map(keyOf),
      ...services.flatMap(appKeysOf),
      ...published.map(keyOf),
      ...cluster.records.values().flatMap(workerKeysOf),
      ...cluster.environments.optedIn().flatMap((namespace) => cluster.environments.appKeysIn(namespace)),
      ...cluster.routes.all().flatMap((route) => route.wired.map(keyOf)),
      ...cluster.workloads.informers.flatMap((informer) => informer.values().flatMap(markedKeysOf)),
    ]),
  ];
}

export function appKeysOf({ metadata, isTakenOver, needsMigration }: Service): string[] {
  const behind = metadata.labels?.[LABELS.frontOf] ?? metadata.labels?.[LABELS.podsOf];
  return [
    ...(isOptedIn(metadata.annotations) || (isTakenOver && !behind) || needsMigration ? [keyOf(metadata)] : []),
    ...(behind ? [`${metadata.namespace}/${behind}`] : []),
  ];
}

/** An object that Wakegate has suspended is found by its mark, whatever has become of its record. */
export function markedKeysOf({ metadata, ref, suspension }: Workload): string[] {
  const isMarked = suspension?.suspendedBy === 'wakegate' || suspension?.hasStaleMark;
  return isMarked ? [`${metadata.namespace}/${workerName(ref)}`] : [];
}
