import { LRUCache } from 'lru-cache';
import type { Named } from '../../api/objects.js';
import type { Store } from '../../api/store.js';
import type { Service } from '../../interception/selector.js';
import type { WorkloadStore } from './workload-store.js';
import type { Workload } from './workloads.js';

interface Cluster {
  readonly services: Store<Service>;
  readonly workloads: WorkloadStore;
  published(app: Named): unknown;
  isKnown(workload: Workload): boolean;
}

/** Argo CD and Helm delete an app's objects one by one. A wave begins when the pods of the last one have ended. */
const QUIET_MS = 30_000;

/** Knows the namespaces in which Services or workloads that Wakegate looks after are being deleted. */
export class Deletions {
  private readonly recent = new LRUCache<string, number>({ max: 5000 });

  constructor(private readonly cluster: Cluster) {
    const note = ({ namespace }: Named): unknown => this.recent.set(namespace, performance.now());
    cluster.services.onChange((now, before) => {
      if (before && (!now || now.metadata.deletionTimestamp) && cluster.published(before.metadata))
        note(before.metadata);
      // A Service that is made anew was only replaced, and its clients are waiting.
      if (now && !before && cluster.published(now.metadata)) this.recent.delete(now.metadata.namespace);
    });
    for (const informer of cluster.workloads.informers)
      informer.onChange(
        (now, before) => before && (!now || now.isDeleting) && cluster.isKnown(before) && note(before.metadata),
      );
  }

  areUnderWayIn(namespace: string): boolean {
    const isRecent = performance.now() - (this.recent.get(namespace) ?? -Infinity) < QUIET_MS;
    return isRecent || this.cluster.workloads.in(namespace).some(({ isDeleting }) => isDeleting);
  }
}
