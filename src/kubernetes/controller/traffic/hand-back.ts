import { isSameJson } from '../../../support/json.js';
import { keyOf, type Named } from '../../api/objects.js';
import { lastingSelector, type Service } from '../../interception/selector-mark.js';
import { frontName } from '../../names.js';
import type { WorkloadRef } from '../../record.js';
import { RESTORE_ANNOTATION } from '../../restore-mark.js';
import { backendsNaming, describeRoute, isWiredFor, ourBackends, restoringPatch } from '../../routes/route.js';
import type { Cluster } from '../cluster/cluster.js';
import { dropFieldClaims } from './field-claims.js';
import { frontOf } from './front-service.js';
import { backendPortOf } from './resolved.js';
import {
  giveSelectorBack,
  mayRemovePodsService,
  podsServiceOf,
  removePodsService,
  takenSelector,
} from './selector-takeover.js';
import { podPortsOf, routeToPods, syncSlices } from './slices.js';

export interface HandBackOptions {
  readonly isDryRun: boolean;
  /** Does one step, unless it is a dry run, and tells of it. */
  act(app: Named, what: string, action: () => Promise<unknown>): Promise<void>;
}

/** The steps that take Wakegate out of an app's path. A release says when each is due. */
export class HandBack {
  constructor(
    private readonly cluster: Cluster,
    private readonly options: HandBackOptions,
  ) {}

  hasTraces(app: Named): boolean {
    const { cluster } = this;
    const { front, own } = this.fed(app);
    return (
      Boolean(front ?? own ?? podsServiceOf(app, cluster)) ||
      cluster.services.get(keyOf(app))?.isMarked === true ||
      cluster.routes.naming(app).some((route) => isWiredFor(route, app))
    );
  }

  /** The Services whose endpoints we keep for this app: its front, and its own. */
  fed(app: Named): { front: Service | undefined; own: Service | undefined } {
    const { cluster } = this;
    const hasOurSlices = (service: Named): boolean =>
      cluster.slices.ours(keyOf(service)).some(({ metadata }) => metadata.ownerReferences?.[0]?.name === app.name);
    const front = frontOf(app, cluster);
    return {
      front: front && (!front.spec.selector || hasOurSlices(front.metadata)) ? front : undefined,
      own: hasOurSlices(app) ? cluster.services.get(keyOf(app)) : undefined,
    };
  }

  /** The selector comes first: with it the app's pods get traffic, whatever has become of the proxies. */
  async giveSelectorBack(app: Named): Promise<void> {
    const service = this.cluster.services.get(keyOf(app));
    if (service && (service.isMarked || takenSelector(service, this.cluster)))
      await this.options.act(app, 'give the Service its selector back', () => giveSelectorBack(service, this.cluster));
  }

  /** Resolves true if some Service still had endpoints of ours. */
  async routeToPods(service: Service, backend: Service | undefined): Promise<boolean> {
    const { cluster } = this;
    const { front, own } = this.fed(service.metadata);
    const routed = [front, own].filter((one) => one !== undefined);
    for (const one of routed) {
      const isListed = one === own && one.liveSelector && cluster.slices.isListedByKubernetes(keyOf(one.metadata));
      const portRoute = routeToPods(one.spec.ports ?? [], backend, cluster.published(service.metadata)?.app, cluster);
      await syncSlices(one, service, isListed ? [] : [portRoute], cluster);
    }
    if (front && !front.liveSelector) await this.targetPods(front);
    return routed.length > 0;
  }

  /** Resolves true once each of our Services is gone, or is an ordinary one. */
  async removeServices(
    app: Named,
    backend: Service | undefined,
    { workload, keepsFront }: { workload: WorkloadRef | undefined; keepsFront: boolean },
  ): Promise<boolean> {
    const { cluster, options } = this;
    const { front, own } = this.fed(app);
    if (own && !(await this.makeOrdinary(app, own, backend))) return false;
    const pods = podsServiceOf(app, cluster);
    if (pods && !options.isDryRun && !mayRemovePodsService(app, cluster)) return false;
    if (pods)
      await this.options.act(app, `delete the Service ${pods.metadata.name}`, () => removePodsService(app, cluster));
    if (!options.isDryRun) await dropFieldClaims(app, workload, cluster);
    if (!front) return true;
    const isKept = (keepsFront && backend?.spec.selector) || front.spec.selector;
    if (isKept && cluster.services.get(keyOf(app))) return this.makeOrdinary(app, front, backend);
    await this.options.act(app, `delete the Service ${front.metadata.name}`, async () => {
      await cluster.services.remove(front.metadata);
      await this.removeSlices(front);
    });
    return true;
  }

  /** Resolves true if a route that someone else pointed at the front Service is left. */
  async restoreRoutes(app: Named): Promise<boolean> {
    const { routes } = this.cluster;
    const front = { namespace: app.namespace, name: frontName(app.name) };
    const isHandWired =
      routes.naming(front).some((route) => backendsNaming(route, front).length > ourBackends(route, app).length) ||
      this.cluster.hasUneditedRoute(front);
    for (const route of routes.naming(app).filter((one) => isWiredFor(one, app))) {
      await this.options.act(app, `restore ${describeRoute(route)}`, () =>
        routes.patch(route, restoringPatch(route, app)),
      );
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
      const what = `keep the Service ${metadata.name} for its clients, with the selector of ${backend.metadata.name}`;
      await this.options.act(app, what, () => cluster.services.patchUnclaimed(metadata, patch));
      return this.options.isDryRun;
    }
    if (spec.selector && !cluster.slices.isListedByKubernetes(keyOf(metadata))) return this.options.isDryRun;
    if (!this.options.isDryRun) await this.removeSlices(service);
    return true;
  }

  private removeSlices(service: Service): Promise<void> {
    return syncSlices(service, service, [], this.cluster);
  }

  /** Some ingresses take the port from `targetPort`, which has named the proxies' until now. */
  private async targetPods(front: Service): Promise<void> {
    const podPorts = podPortsOf(front, this.cluster);
    const ports = front.spec.ports?.map((port) => ({
      ...port,
      targetPort: podPorts.get(port.name ?? '') ?? port.targetPort,
    }));
    if (!isSameJson(ports, front.spec.ports)) await this.cluster.services.patch(front.metadata, { spec: { ports } });
  }
}
