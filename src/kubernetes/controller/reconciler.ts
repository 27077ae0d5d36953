import { LRUCache } from 'lru-cache';
import { type Named, namedBy } from '../api/objects.js';
import { workerKeysOf } from '../record.js';
import { recentRestoreIn } from '../restore-mark.js';
import { PathReconciler, RecordBuilder, resolveWorker, type TrafficContext } from './traffic/index.js';

/** In the queue of apps, this stands for the NetworkPolicies of the proxies. */
export const POLICIES_KEY = '/policies';
const UNREAD_MS = 5000;
/** An object that is deleted while it is excluded is not looked at again. */
const MOST_EMITTED = 5000;

/** Has each Service kept as its annotations ask, or detached. It lives for one term of leadership. */
export class Reconciler {
  private readonly records: RecordBuilder;
  private readonly paths: PathReconciler;
  /** Why each app was last said to be excluded from its Namespace's sleep. */
  private readonly emittedExclusions = new LRUCache<string, string>({ max: MOST_EMITTED });

  constructor(
    private readonly context: TrafficContext,
    private readonly enqueue: (key: string) => void,
  ) {
    this.records = new RecordBuilder(context, enqueue);
    this.paths = new PathReconciler(context);
  }

  /** Resolves with when to look again, if nothing else asks for it. That may be infinite. */
  async reconcile(key: string): Promise<number> {
    const { cluster } = this.context;
    if (key === POLICIES_KEY) return this.records.policies.writeAll().then(() => Infinity);
    const app = namedBy(key);
    const published = cluster.published(app);
    if (published?.isLaterFormat || !cluster.isWatched(app.namespace)) return Infinity;
    for (const other of published ? workerKeysOf(published) : []) this.enqueue(other);
    this.emitIfExcluded(app, key);
    const service = cluster.managedService(app);
    if (service) {
      const { resolved, dueInMs } = await this.records.build(service);
      const unreadMs = cluster.environments.isUnread(app.namespace) ? UNREAD_MS : Infinity;
      return Math.min(dueInMs, unreadMs, await this.paths.reconcile(app, resolved));
    }
    const worker = cluster.dependency(app);
    if (worker) return this.paths.reconcile(app, resolveWorker(app, worker, cluster));
    const { workload: awaited } = (!published && !cluster.isUninstalled && recentRestoreIn(cluster.frontOf(app))) || {};
    if (cluster.unreadIn(app.namespace) || (awaited && !cluster.workload(app.namespace, awaited))) return UNREAD_MS;
    const dueInMs = await this.paths.reconcile(app, undefined);
    if (!cluster.published(app)) await this.records.forget(app);
    return dueInMs;
  }

  private emitIfExcluded(app: Named, key: string): void {
    const { cluster } = this.context;
    const reason = cluster.environments.of(app.namespace)?.excluded.get(app.name);
    if (reason !== undefined && reason !== this.emittedExclusions.get(key))
      this.context.emit(app, 'settings', `its Namespace's annotation leaves it awake: ${reason}`);
    // Undefined deletes it.
    this.emittedExclusions.set(key, reason);
  }
}
