import { type ClusterSettings, isPort } from '../../settings/cluster-settings.js';
import { keyOf, type Named, type ServicePort } from '../api/objects.js';
import { frontName } from '../names.js';
import { isTlsPort } from '../port-protocols.js';
import type { Backend } from './backends.js';
import { afterRevert, NEVER_WIRED, type WiringHistory } from './reverts.js';
import {
  backendsNaming,
  describeRoute,
  isWiredFor,
  ourBackends,
  type Route,
  restoringPatch,
  wiringPatch,
} from './route.js';
import type { Routes } from './routes.js';

export interface WiringFacts {
  readonly app: Named;
  readonly settings: ClusterSettings;
  readonly ports: readonly ServicePort[];
  readonly frontedPorts: readonly ServicePort[];
}

export interface RouteChange {
  readonly route: Route;
  readonly patch: object[];
}

export interface WiringPlan {
  readonly toWire: RouteChange[];
  readonly toRestore: RouteChange[];
  readonly obstacles: string[];
  /** When a pause ends. */
  retryAt: number;
}

/** Decides which routes to point at an app's front Service, and remembers which ones did not stay so. */
export class Wirer {
  /** By app, then by the route's uid. */
  private readonly histories = new Map<string, Map<string, WiringHistory>>();

  constructor(private readonly routes: Routes) {}

  plan(facts: WiringFacts, now: number): WiringPlan {
    const { app, settings } = facts;
    const plan: WiringPlan = { toWire: [], toRestore: [], obstacles: [], retryAt: Number.POSITIVE_INFINITY };
    const known = this.histories.get(keyOf(app));
    const histories = new Map<string, WiringHistory>();
    for (const route of this.routes.concerning(app)) {
      if (isWiredFor(route, app) && !this.isAllowed(route, facts)) {
        plan.toRestore.push({ route, patch: restoringPatch(route, app) });
        plan.obstacles.push(`${describeRoute(route)} is being pointed back at the app`);
        continue;
      }
      // In service mode the Service's own endpoints are the proxies.
      const direct = settings.backendService || !this.routes.mayReach(route, app) ? [] : backendsNaming(route, app);
      const hindrances = direct.map((backend) => this.hindranceTo(route, backend, facts));
      const wirable = direct.filter((_, index) => hindrances[index] === undefined);
      const history = this.follow(known?.get(route.metadata.uid) ?? NEVER_WIRED, route, app, wirable.length > 0, now);
      histories.set(route.metadata.uid, history);
      const hindrance = hindrances.find((one) => one !== undefined);
      if (hindrance) plan.obstacles.push(`${describeRoute(route)} is not wired: ${hindrance}`);
      if (wirable.length === 0) continue;
      if (history.pausedUntil <= now) plan.toWire.push({ route, patch: wiringPatch(route, app, wirable) });
      else {
        const advice = `In its source, name the Service ${frontName(app.name)} in place of ${app.name}`;
        plan.obstacles.push(
          `${describeRoute(route)} is not wired: something such as Argo CD or Flux reverts it. ${advice}`,
        );
        plan.retryAt = Math.min(plan.retryAt, history.pausedUntil);
      }
    }
    this.histories.set(keyOf(app), histories);
    return plan;
  }

  async wire(app: Named, { route, patch }: RouteChange, now: number): Promise<void> {
    await this.routes.patch(route, patch);
    const histories = this.histories.get(keyOf(app));
    histories?.set(route.metadata.uid, { ...(histories.get(route.metadata.uid) ?? NEVER_WIRED), wiredAt: now });
  }

  forget(app: Named): void {
    this.histories.delete(keyOf(app));
  }

  private follow(history: WiringHistory, route: Route, app: Named, isDirect: boolean, now: number): WiringHistory {
    if (!isDirect) return history;
    const ours = ourBackends(route, app).length;
    // A backend that is new on a wired route is an edit, and no revert.
    const isIntact = ours > 0 && ours >= route.wired.filter((entry) => keyOf(entry) === keyOf(app)).length;
    const wasWired = history.wiredAt !== undefined || (history === NEVER_WIRED && isWiredFor(route, app));
    return wasWired && !isIntact ? afterRevert(history, now, route.isUnderGitOps) : history;
  }

  /** Whether what we have wired may stay so under the present settings. */
  private isAllowed(route: Route, facts: WiringFacts): boolean {
    return (
      isChosen(route, facts.settings) && ourBackends(route, facts.app).every((backend) => isFronted(backend, facts))
    );
  }

  private hindranceTo(route: Route, backend: Backend, facts: WiringFacts): string | undefined {
    const front = { namespace: facts.app.namespace, name: frontName(facts.app.name) };
    if (!isChosen(route, facts.settings))
      return `traffic-autowire leaves it out. Point it at the Service ${front.name}`;
    if (!isFronted(backend, facts)) return 'it uses a port that is not fronted';
    const port = facts.frontedPorts.find((one) => backend.port === undefined || isPort(one, backend.port));
    if (port && isTlsPort(port) && !facts.settings.tlsSecretName && !facts.settings.protocol) {
      return 'its port seems to speak TLS. Set tls-secret-name, or set protocol if it does not';
    }
    if (route.isMarkUnreadable) return 'its wakegate.dev/wired annotation is damaged, or from a later release';
    return this.routes.mayReach(route, front) ? backend.hindrance : `no ReferenceGrant lets it reach ${keyOf(front)}`;
  }
}

function isChosen({ kind }: Route, { trafficAutowire }: ClusterSettings): boolean {
  return trafficAutowire.some((word) => word === kind.toLowerCase() || (word === 'httproute' && kind === 'GRPCRoute'));
}

function isFronted({ port }: Backend, { ports, frontedPorts }: WiringFacts): boolean {
  return port === undefined ? ports.length === frontedPorts.length : frontedPorts.some((one) => isPort(one, port));
}
