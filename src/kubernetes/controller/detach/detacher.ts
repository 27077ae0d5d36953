import { z } from 'zod';
import { isSuspendedKind, workloadNamedBy } from '../../../settings/workload-names.js';
import { parseJson } from '../../../support/json.js';
import { formatDuration, plural } from '../../../support/text.js';
import { keyOf, type Named } from '../../api/objects.js';
import type { Service } from '../../interception/selector-mark.js';
import { isPaused, type WorkloadRef } from '../../record.js';
import { type Restore, restoreOf } from '../../restore-mark.js';
import { changeScale } from '../../scale.js';
import { isReplica } from '../../workloads/replicas.js';
import { markedKeysOf } from '../cluster/app-keys.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Workload } from '../cluster/workloads.js';
import { dropFieldClaims, dropStaleMark, HandBack } from '../traffic/index.js';

const TERMS = z.object({
  /** How long an app gets to become ready. One that does not is no worse off without Wakegate. */
  wakeTimeoutMs: z.number(),
  /** How long the front Service outlives the routes to it, since an ingress takes time to follow. */
  settleMs: z.number(),
  keepsFronts: z.boolean(),
});

export type DetachTerms = z.infer<typeof TERMS>;

export interface DetachOptions {
  readonly isDryRun: boolean;
  terms(): DetachTerms;
  emit(app: Named, message: string): void;
}

/** A controller works beside `wakegate release`, so it takes that command's terms from the mark. */
export function termsIn(cluster: Cluster, settleMs: number): DetachTerms {
  const marked = parseJson(TERMS.partial(), cluster.uninstallMarks.values()[0]?.data?.terms);
  return { wakeTimeoutMs: 240_000, settleMs, keepsFronts: false, ...marked };
}

interface Progress {
  readonly startedAt: number;
  isAwake: boolean;
  /** Since when nothing of ours has led to the proxies. */
  directSince: number | undefined;
}

/** Undoes Wakegate for an app: wake it, restore its routes, remove our objects. Each step reads what is left to do. */
export class Detacher {
  private readonly progress = new Map<string, Progress>();
  private readonly handBack: HandBack;

  constructor(
    private readonly cluster: Cluster,
    private readonly options: DetachOptions,
  ) {
    this.handBack = new HandBack(cluster, { isDryRun: options.isDryRun, act: (...step) => this.act(...step) });
  }

  hasTraces(app: Named): boolean {
    const { cluster, handBack } = this;
    const suspendable = this.suspendableOf(app);
    const isMarked = suspendable !== undefined && markedKeysOf(suspendable).length > 0;
    return (
      cluster.published(app) !== undefined ||
      (!cluster.namespaces.isEnding(app.namespace) && (isMarked || handBack.hasTraces(app)))
    );
  }

  forget(app: Named): void {
    this.progress.delete(keyOf(app));
  }

  /** Does what can be done now. Resolves true when nothing is left. */
  async step(app: Named): Promise<boolean> {
    const { cluster, options, handBack } = this;
    if (!this.hasTraces(app) || cluster.namespaces.isEnding(app.namespace)) return this.dropRecord(app);
    const now = performance.now();
    const progress = this.progress.get(keyOf(app)) ?? { startedAt: now, isAwake: false, directSince: undefined };
    this.progress.set(keyOf(app), progress);
    const suspendable = this.suspendableOf(app);
    if (suspendable) return (await this.resume(app, suspendable, progress)) && this.dropRecord(app);
    await handBack.giveSelectorBack(app);
    const service = cluster.services.get(keyOf(app));
    const published = cluster.published(app);
    const restore = restoreOf(published, handBack.fed(app).front);
    const backend = cluster.services.get(`${app.namespace}/${restore?.backend ?? app.name}`);

    // With a record, each dependency has one too, and is released by that.
    for (const one of published ? [] : (restore?.companions ?? [])) await this.wake(app, { ...one, atLeast: 0 });
    const hasWorkload = await this.wake(app, restore);
    if (
      hasWorkload &&
      service &&
      backend &&
      !this.isAwake(app, backend, restore?.workload, progress) &&
      !options.isDryRun
    )
      return false;
    // The safety net goes first, as some ingresses misread it. The routes are restored even if that is refused.
    const routing = service && !options.isDryRun ? handBack.routeToPods(service, backend) : undefined;
    await Promise.allSettled([routing]);
    const isHandWired = await handBack.restoreRoutes(app);
    if (routing) {
      if (await routing) progress.directSince ??= performance.now();
      if (performance.now() - (progress.directSince ?? -Infinity) < options.terms().settleMs) return false;
    }
    const keepsFront = isHandWired || options.terms().keepsFronts;
    if (!(await handBack.removeServices(app, backend, { workload: restore?.workload, keepsFront }))) return false;
    return this.dropRecord(app);
  }

  private suspendableOf({ namespace, name }: Named): Workload | undefined {
    const ref = workloadNamedBy(name);
    return ref && isSuspendedKind(ref.kind) ? this.cluster.workload(namespace, ref) : undefined;
  }

  /** Resolves true once the cache shows that nothing of ours is left on it. */
  private async resume(app: Named, workload: Workload, { startedAt }: Progress): Promise<boolean> {
    const { cluster, options } = this;
    const { kind, name } = workload.ref;
    if (workload.replicas > 0) {
      if (!options.isDryRun)
        await dropStaleMark(workload, cluster).then(() => dropFieldClaims(app, workload.ref, cluster));
      return true;
    }
    // A CronJob makes up for its last missed run at once, and that may need a database.
    const isStarting = (one: Workload): boolean =>
      one.ready === 0 &&
      (one.replicas > 0 || (cluster.isUninstalled && (one.suspension !== undefined || cluster.isKnown(one)))) &&
      !one.isOptedOut &&
      cluster.environments.profileOf(one).role === 'data-store';
    const mayWait =
      kind === 'CronJob' && !options.isDryRun && performance.now() - startedAt < options.terms().wakeTimeoutMs;
    if (mayWait && cluster.workloads.in(app.namespace).some(isStarting)) return false;
    await this.act(app, `resume ${kind} ${name}`, () =>
      changeScale(cluster.api, { namespace: app.namespace, workload: workload.ref, choose: () => 1 }),
    );
    return options.isDryRun;
  }

  private async dropRecord(app: Named): Promise<true> {
    const published = this.cluster.published(app);
    if (published) await this.act(app, 'delete its ConfigMap', () => this.cluster.records.remove(published.metadata));
    this.forget(app);
    return true;
  }

  private async act(app: Named, what: string, action: () => Promise<unknown>): Promise<void> {
    if (!this.options.isDryRun) await action();
    this.options.emit(app, what);
  }

  /** Resolves false if there is no workload to wait for. */
  private async wake(
    app: Named,
    restore: Pick<Restore, 'workload' | 'replicas' | 'atLeast' | 'standbyCounts'> | undefined,
  ): Promise<boolean> {
    const workload = restore?.workload && this.cluster.workload(app.namespace, restore.workload);
    if (!restore || !workload) return false;
    if (isPaused(this.cluster.scalerOf(app.namespace, workload.ref)?.summary, 'out')) return false;
    const isOurs = (count: number): boolean => count === 0 || restore.standbyCounts?.includes(count) === true;
    const choose = (current: number): number => Math.max(isOurs(current) ? restore.replicas : current, restore.atLeast);
    const wanted = choose(workload.replicas);
    if (wanted === workload.replicas) return true;
    const { kind, name } = workload.ref;
    await this.act(app, `scale ${kind} ${name} to ${plural(wanted, 'replica')}`, () =>
      changeScale(this.cluster.api, { namespace: app.namespace, workload: workload.ref, choose }),
    );
    return true;
  }

  private isAwake(app: Named, backend: Service, workload: WorkloadRef | undefined, progress: Progress): boolean {
    const { wakeTimeoutMs } = this.options.terms();
    const known = this.cluster.published(app)?.app ?? { workload };
    const pods = this.cluster.slices.pods(keyOf(backend.metadata));
    if (progress.isAwake || pods.some((pod) => pod.isReady && isReplica(pod, known))) return true;
    progress.isAwake = performance.now() - progress.startedAt > wakeTimeoutMs;
    if (progress.isAwake) this.options.emit(app, `go on without a ready pod, after ${formatDuration(wakeTimeoutMs)}`);
    return progress.isAwake;
  }
}
