import { z } from 'zod';
import { parseJson } from '../../../support/json.js';
import { formatDuration, plural } from '../../../support/text.js';
import { keyOf, type Named } from '../../api/objects.js';
import { frontName } from '../../names.js';
import { isOurSlice } from '../../pods.js';
import { isPaused } from '../../record.js';
import { backendsNaming, describeRoute, isWiredFor, ourBackends, restoringPatch } from '../../routes/route.js';
import { changeScale } from '../../scale.js';
import { lastingSelector, type Service } from '../../ways/selector-mark.js';
import type { Cluster } from '../cluster/cluster.js';
import { dropFieldClaims } from '../steering/field-claims.js';
import { frontOf, RESTORE_ANNOTATION, type Restore, restoreOf } from '../steering/front-service.js';
import { giveSelectorBack, podsServiceOf, removePodsService, takenSelector } from '../steering/in-place.js';
import { backendPortOf } from '../steering/resolve.js';
import { leadToPods, syncSlices } from '../steering/slices.js';

const TERMS = z.object({
  /** How long an app gets to become ready. One that does not is no worse off without Wakegate. */
  wakeTimeoutMs: z.number(),
  /** How long the front Service outlives the routes to it, since an ingress takes time to follow. */
  settleMs: z.number(),
  keepsFronts: z.boolean(),
});

export type ReleaseTerms = z.infer<typeof TERMS>;

export interface ReleaseOptions {
  readonly isDryRun: boolean;
  terms(): ReleaseTerms;
  tell(app: Named, message: string): void;
}

/** A controller works beside `wakegate release`, so it takes that command's terms from the mark. */
export function termsIn(cluster: Cluster): ReleaseTerms {
  const marked = parseJson(TERMS, cluster.releaseMarks.values()[0]?.data?.terms);
  return marked ?? { wakeTimeoutMs: 240_000, settleMs: 5000, keepsFronts: false };
}

interface Progress {
  readonly startedAt: number;
  isAwake: boolean;
  /** Since when nothing of ours has led to the proxies. */
  directSince: number | undefined;
}

/** Undoes Wakegate for an app: wake it, restore its routes, remove our objects. Each step reads what is left to do. */
export class Releaser {
  private readonly progress = new Map<string, Progress>();

  constructor(
    private readonly cluster: Cluster,
    private readonly options: ReleaseOptions,
  ) {}

  hasTraces(app: Named): boolean {
    const { cluster } = this;
    const { front, own } = this.fed(app);
    return (
      Boolean(cluster.published(app) ?? front ?? own ?? podsServiceOf(app, cluster)) ||
      cluster.services.get(keyOf(app))?.isMarked === true ||
      cluster.routes.concerning(app).some((route) => isWiredFor(route, app))
    );
  }

  forget(app: Named): void {
    this.progress.delete(keyOf(app));
  }

  /** Does what can be done now. Resolves true when nothing is left. */
  async step(app: Named): Promise<boolean> {
    const { cluster, options } = this;
    if (!this.hasTraces(app)) return this.finish(app);
    const now = performance.now();
    const progress = this.progress.get(keyOf(app)) ?? { startedAt: now, isAwake: false, directSince: undefined };
    this.progress.set(keyOf(app), progress);
    await this.giveBack(app);
    const service = cluster.services.get(keyOf(app));
    const { front, own } = this.fed(app);
    const published = cluster.published(app);
    const restore = restoreOf(published, front);
    const backend = cluster.services.get(`${app.namespace}/${restore?.backend ?? app.name}`);

    const hasWorkload = await this.wake(app, restore);
    if (hasWorkload && service && backend && !this.isAwake(app, backend, progress) && !options.isDryRun) return false;
    const isHandWired = await this.restoreRoutes(app);
    const leading = [front, own].filter((one) => one !== undefined);
    if (service && (leading.length > 0 || progress.directSince !== undefined) && !options.isDryRun) {
      for (const one of leading) {
        const isListed = one === own && one.liveSelector && !cluster.slices.of(keyOf(app)).every(isOurSlice);
        await syncSlices(one, service, isListed ? [] : [leadToPods(one.spec.ports ?? [], backend, cluster)], cluster);
      }
      progress.directSince ??= performance.now();
      if (performance.now() - progress.directSince < options.terms().settleMs) return false;
    }

    if (own && !(await this.makeOrdinary(app, own, backend))) return false;
    const pods = podsServiceOf(app, cluster);
    if (pods && !options.isDryRun && !(await removePodsService(app, cluster))) return false;
    if (pods) options.tell(app, `delete the Service ${pods.metadata.name}`);
    if (!options.isDryRun) await dropFieldClaims(app, restore?.workload, cluster);
    const isKept = (isHandWired || options.terms().keepsFronts) && backend?.spec.selector;
    if (front && service && (isKept || front.spec.selector)) {
      if (!(await this.makeOrdinary(app, front, backend))) return false;
    } else if (front) {
      await this.act(app, `delete the Service ${front.metadata.name}`, async () => {
        await cluster.services.remove(front.metadata);
        await this.removeSlices(front);
      });
    }
    if (published) await this.act(app, 'delete its ConfigMap', () => cluster.records.remove(published.metadata));
    return this.finish(app);
  }

  private finish(app: Named): true {
    this.forget(app);
    return true;
  }

  /** The Services whose endpoints we keep for this app: its front, and its own. */
  private fed(app: Named): { front: Service | undefined; own: Service | undefined } {
    const { cluster } = this;
    const hasOurSlices = (service: Named): boolean =>
      cluster.slices
        .of(keyOf(service))
        .some((slice) => isOurSlice(slice) && slice.metadata.ownerReferences?.[0]?.name === app.name);
    const front = frontOf(app, cluster);
    return {
      front: front && (!front.spec.selector || hasOurSlices(front.metadata)) ? front : undefined,
      own: hasOurSlices(app) ? cluster.services.get(keyOf(app)) : undefined,
    };
  }

  private async act(app: Named, what: string, action: () => Promise<unknown>): Promise<void> {
    if (!this.options.isDryRun) await action();
    this.options.tell(app, what);
  }

  /** The selector comes first: with it the app's pods get traffic, whatever has become of the proxies. */
  private async giveBack(app: Named): Promise<void> {
    const service = this.cluster.services.get(keyOf(app));
    if (service && (service.isMarked || takenSelector(service, this.cluster)))
      await this.act(app, 'give the Service its selector back', () => giveSelectorBack(service, this.cluster));
  }

  /** Resolves false if there is no workload to wait for. */
  private async wake(app: Named, restore: Restore | undefined): Promise<boolean> {
    const workload = restore?.workload && this.cluster.workload(app.namespace, restore.workload);
    if (!restore || !workload) return false;
    if (isPaused(this.cluster.scalerOf(app.namespace, workload.ref)?.summary, 'out')) return false;
    const choose = (current: number): number => Math.max(current || restore.replicas, restore.atLeast);
    const wanted = choose(workload.replicas);
    if (wanted === workload.replicas) return true;
    const { kind, name } = workload.ref;
    await this.act(app, `scale ${kind} ${name} to ${plural(wanted, 'replica')}`, () =>
      changeScale(this.cluster.api, { namespace: app.namespace, workload: workload.ref, choose }),
    );
    return true;
  }

  private isAwake(app: Named, backend: Service, progress: Progress): boolean {
    const { wakeTimeoutMs } = this.options.terms();
    if (progress.isAwake || this.cluster.slices.readyPods(keyOf(backend.metadata)) > 0) return true;
    progress.isAwake = performance.now() - progress.startedAt > wakeTimeoutMs;
    if (progress.isAwake) this.options.tell(app, `go on without a ready pod, after ${formatDuration(wakeTimeoutMs)}`);
    return progress.isAwake;
  }

  /** Resolves true if a route that someone else pointed at the front Service is left. */
  private async restoreRoutes(app: Named): Promise<boolean> {
    const { routes } = this.cluster;
    const front = { namespace: app.namespace, name: frontName(app.name) };
    const isHandWired = routes
      .concerning(front)
      .some((route) => backendsNaming(route, front).length > ourBackends(route, app).length);
    for (const route of routes.concerning(app).filter((one) => isWiredFor(one, app))) {
      await this.act(app, `restore ${describeRoute(route)}`, () => routes.patch(route, restoringPatch(route, app)));
    }
    return isHandWired;
  }

  /** Has Kubernetes keep a Service's endpoints in our place. Resolves true once it does. */
  private async makeOrdinary(app: Named, service: Service, backend: Service | undefined): Promise<boolean> {
    const { cluster } = this;
    const { metadata, spec } = service;
    if (!spec.selector && backend?.spec.selector) {
      const ports = spec.ports?.map((port) => ({ ...port, targetPort: backendPortOf(port, backend)?.targetPort }));
      const patch = {
        metadata: { resourceVersion: metadata.resourceVersion, annotations: { [RESTORE_ANNOTATION]: null } },
        spec: { selector: lastingSelector(backend.spec.selector), ports },
      };
      const what = `keep the Service ${metadata.name} for its callers, with the selector of ${backend.metadata.name}`;
      await this.act(app, what, () => cluster.services.patchUnclaimed(metadata, patch));
      return this.options.isDryRun;
    }
    if (spec.selector && cluster.slices.of(keyOf(metadata)).every(isOurSlice)) return this.options.isDryRun;
    if (!this.options.isDryRun) await this.removeSlices(service);
    return true;
  }

  private async removeSlices(service: Service): Promise<void> {
    const { slices } = this.cluster;
    for (const { metadata } of slices.of(keyOf(service.metadata)).filter(isOurSlice)) await slices.remove(metadata);
  }
}
