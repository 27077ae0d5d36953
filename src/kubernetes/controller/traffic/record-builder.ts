import { claimsOf } from '../../../settings/app-settings.js';
import { printable } from '../../../support/text.js';
import { keyOf, type Named } from '../../api/objects.js';
import { hasIpTargets } from '../../integrations/ingress-controllers.js';
import type { Service } from '../../interception/selector.js';
import type { AppRecord } from '../../record.js';
import { ForeignPods } from './foreign-pods.js';
import { HostClaims } from './host-claims.js';
import { withLostSelector } from './observe.js';
import { PageReader } from './page-reader.js';
import type { PathContext } from './path-reconciler.js';
import { NoPortLeft, PortPool } from './port-pool.js';
import { ProxyPolicies } from './proxy-policies.js';
import { assignPorts } from './proxy-ports.js';
import { type Resolved, resolveApp } from './resolve.js';
import { routeHostsOf } from './tenancy.js';

export interface TrafficContext extends PathContext {
  /** How long a new proxy is ready before an old one is stopped. */
  readonly proxyMinReadyMs: number;
  isHandedOff(app: AppRecord): boolean;
  tlsProblemOf(app: AppRecord): string | undefined;
  sourceProblemOf(name: string): string | undefined;
}

const AWS_REGISTRATION_MS = 30_000;
const SLOW_AWS_TARGETS =
  "an AWS load balancer is slow to register new targets, so an upgrade of the proxies can take the app down. Set the chart's proxy.minReadySeconds to 90, and controller.settle to 90s";

/** Resolves a Service, and adds to its record what only a leader has: ports, hosts, pages and the pods that are no replicas. */
export class RecordBuilder {
  readonly policies: ProxyPolicies;
  private readonly claims: HostClaims;
  private readonly ports: PortPool;
  private readonly pages: PageReader;
  private readonly foreignPods: ForeignPods;
  /** The apps that have been told that no port is left. */
  private readonly portless = new Set<string>();

  constructor(
    private readonly context: TrafficContext,
    enqueue: (key: string) => void,
  ) {
    const { cluster } = context;
    this.claims = new HostClaims((keys) => keys.forEach(enqueue));
    for (const { app } of cluster.records.values()) if (app) this.claims.restore(app);
    this.pages = new PageReader(cluster.api);
    this.foreignPods = new ForeignPods(cluster);
    this.ports = new PortPool(cluster.api, cluster.scope.namespace, cluster.ports);
    this.policies = new ProxyPolicies(cluster);
  }

  async build(service: Service): Promise<{ resolved: Resolved; dueInMs: number }> {
    const { context } = this;
    const { cluster } = context;
    const app = service.metadata;
    const before = cluster.published(app)?.app;
    const resolved = resolveApp(withLostSelector(service, cluster), before, cluster);
    if (!resolved.interception) return { resolved, dueInMs: Infinity };

    const { settings, record: base } = resolved;
    const ports = await assignPorts(resolved, this.ports, cluster).catch((error) => this.refuse(app, error));
    await this.policies.guard({ ...base, ...ports });
    const workload = base.workload && cluster.workload(app.namespace, base.workload);
    const { claims, routeHosts, problems } = this.claims.ask(app, claimsOf(settings), routeHostsOf(app, cluster));
    const pages = await this.pages.pagesOf(app.namespace, settings, before?.pages);
    const pods = await this.foreignPods.find(base);
    const hasAwsTargets = hasIpTargets(service) || cluster.routesTo(app).some(({ ingress }) => ingress?.hasIpTargets);
    const others = [
      settings.tlsSecretName && printable(context.tlsProblemOf(base) ?? ''),
      settings.trafficSource && context.sourceProblemOf(settings.trafficSource),
      cluster.networkPolicies.whyUnguarded(resolved.backend, workload, claims.length > 0),
      hasAwsTargets && Math.min(context.settleMs, context.proxyMinReadyMs) < AWS_REGISTRATION_MS && SLOW_AWS_TARGETS,
    ];
    const record = {
      ...base,
      ...ports,
      claims,
      routeHosts: routeHosts.length > 0 ? routeHosts : undefined,
      pages: pages.pages,
      foreignPods: pods.uids,
      isHandedOff: context.isHandedOff(base) || undefined,
      problems: [base.problems, problems, others, pages.problems, pods.problems].flat().flatMap((one) => one || []),
    };
    return { resolved: { ...resolved, record }, dueInMs: Math.min(pages.dueInMs, pods.dueInMs) };
  }

  async forget(app: Named): Promise<void> {
    this.foreignPods.forget(app);
    this.claims.ask(app, []);
    this.portless.delete(keyOf(app));
    await this.policies.forget(app);
  }

  /** An app with no port has no record that could tell of the problem. */
  private refuse(app: Named, error: unknown): never {
    if (error instanceof NoPortLeft && !this.portless.has(keyOf(app))) {
      this.portless.add(keyOf(app));
      this.context.emit(app, 'problem', error.message);
    }
    throw error;
  }
}
