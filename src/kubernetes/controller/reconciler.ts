import { claimsOf } from '../../settings/app-settings.js';
import { messageOf } from '../../support/errors.js';
import { isSameJson } from '../../support/json.js';
import { printable } from '../../support/text.js';
import { hasStatus, unlessMissing } from '../api/client.js';
import { keyOf, type Named, namedBy, type Service } from '../api/objects.js';
import { LABELS, recordName } from '../names.js';
import { isHttp2Port } from '../port-protocols.js';
import { type AppRecord, backendKeyOf, RECORD_VERSION, wakeReplicas } from '../record.js';
import { describeRoute } from '../routes/route.js';
import { Wirer, type WiringPlan } from '../routes/wirer.js';
import { changeScale } from '../scale.js';
import type { Announcer } from './announcer.js';
import { Claims } from './claims.js';
import type { Cluster } from './cluster.js';
import { ensureFront, frontOf } from './front-service.js';
import { removeForeignSlices } from './front-slices.js';
import { PortPool } from './port-pool.js';
import { Releaser, termsIn } from './releaser.js';
import { backendPortOf, type Resolved, resolveApp } from './resolve.js';
import { type Steering, steer } from './steer.js';

export interface ReconcilerContext extends Steering {
  readonly cluster: Cluster;
  readonly announcer: Announcer;
  isPortInUse(port: number): boolean;
  isHandedOff(app: AppRecord): boolean;
  tlsProblemOf(app: AppRecord): string | undefined;
}

/** What is remembered of an app from one pass to the next. */
interface Notes {
  /** Since when the front Service has led to proxies. */
  frontedSince?: number;
  /** Since when routes have waited to be wired. */
  wiringSince?: number;
  failure?: string;
}

/** An ingress and kube-proxy need a moment to learn of a new front Service. */
const FRONT_SETTLE_MS = 2000;
const WIRING_PATIENCE_MS = 10_000;
const SOON_MS = 250;
const UNREAD_MS = 5000;
const MOST_OBSTACLES = 10;

/** Brings the cluster in line with one Service's annotations. It lives for one term of leadership. */
export class Reconciler {
  private readonly notes = new Map<string, Notes>();
  private readonly claims: Claims;
  private readonly ports: PortPool;
  private readonly wirer: Wirer;
  private readonly releaser: Releaser;

  constructor(
    private readonly context: ReconcilerContext,
    enqueue: (key: string) => void,
  ) {
    const { cluster, announcer } = context;
    this.claims = new Claims((keys) => keys.forEach(enqueue));
    for (const { app } of cluster.records.values()) if (app) this.claims.restore(app, app.claims);
    this.ports = new PortPool(cluster.api, cluster.scope.namespace, context.isPortInUse);
    this.wirer = new Wirer(cluster.routes);
    const tell = (app: Named, what: string): void => announcer.tell(app, 'settings', `releasing: ${what}`);
    this.releaser = new Releaser(cluster, { isDryRun: false, terms: () => termsIn(cluster), tell });
  }

  /** Resolves with when to look again, if nothing else asks for it. */
  async reconcile(key: string): Promise<number | undefined> {
    const { cluster } = this.context;
    const app = namedBy(key);
    const service = cluster.managedService(app);
    if (cluster.published(app)?.isLaterFormat || !cluster.isWatched(app.namespace)) return undefined;
    if (!service) return cluster.unreadIn(app.namespace) ? UNREAD_MS : this.release(app);
    this.releaser.forget(app);
    const notes = this.notes.get(key) ?? {};
    this.notes.set(key, notes);
    try {
      const pauseMs = await this.keep(service, notes);
      const hadFailed = notes.failure !== undefined;
      notes.failure = undefined;
      return hadFailed ? 0 : pauseMs;
    } catch (error) {
      // A conflict only means that we acted on old news.
      if (!hasStatus(error, 409)) notes.failure ??= printable(messageOf(error));
      throw error;
    }
  }

  private async release(app: Named): Promise<number | undefined> {
    this.notes.delete(keyOf(app));
    this.wirer.forget(app);
    if (!(await this.releaser.step(app))) return SOON_MS;
    this.claims.ask(app, []);
    return undefined;
  }

  private async keep(service: Service, notes: Notes): Promise<number | undefined> {
    const { cluster } = this.context;
    const app = service.metadata;
    const resolved = resolveApp(service, cluster.published(app)?.app, cluster);
    const { settings, record, fronted } = resolved;
    if (notes.failure) record.problems.push(notes.failure);
    if (!settings || fronted.length === 0) return this.publish(record);

    await this.assignPorts(resolved);
    const { claims, problems } = this.claims.ask(app, claimsOf(settings));
    record.claims = claims;
    const tlsProblem = settings.tlsSecretName && this.context.tlsProblemOf(record);
    record.problems.push(...problems, ...(tlsProblem ? [printable(tlsProblem)] : []));
    record.isHandedOff = this.context.isHandedOff(record) || undefined;
    const now = performance.now();
    const wiring = this.wirer.plan({ app, settings, ports: service.spec.ports ?? [], frontedPorts: fronted }, now);
    noteWiring(record, wiring, notes, now);
    await this.leaveFormerWorkload(record);
    // First, so that an app is kept awake from the moment that a route goes around us.
    await this.publish(record);

    // Whatever else is refused, the front Service must go on following the proxies.
    const hasPod = cluster.slices.readyPods(backendKeyOf(record)) > 0;
    const restoring = hasPod ? wiring.toRestore.map(({ route, patch }) => cluster.routes.patch(route, patch)) : [];
    const results = await Promise.allSettled([...restoring, ensureFront(service, resolved, cluster)]);
    const front = frontOf(app, cluster);
    const leadsTo = front && (await steer(service, front, resolved, cluster, this.context));
    if (front && leadsTo && !front.spec.selector) await removeForeignSlices(front, cluster);
    notes.frontedSince = leadsTo === 'proxies' ? (notes.frontedSince ?? now) : undefined;
    for (const result of results) if (result.status === 'rejected') throw result.reason;

    if (wiring.toWire.length === 0) return Number.isFinite(wiring.retryAt) ? wiring.retryAt - now : undefined;
    if (notes.frontedSince === undefined || now - notes.frontedSince < FRONT_SETTLE_MS)
      return leadsTo === 'pods' ? 2000 : SOON_MS;
    await this.wire(app, wiring);
    return 0;
  }

  /** A workload that the app no longer names is not left asleep. */
  private async leaveFormerWorkload(record: AppRecord): Promise<void> {
    const { cluster } = this.context;
    const published = cluster.published(record);
    const workload = published?.app?.workload;
    if (!published?.sleep || !workload || isSameJson(workload, record.workload)) return;
    const choose = (current: number): number => current || wakeReplicas(published);
    await changeScale(cluster.api, { namespace: record.namespace, workload, choose }).catch(unlessMissing);
    await cluster.records.patch(published.metadata, { data: { sleep: null } });
  }

  /** One route that is refused does not keep the others from being wired. */
  private async wire(app: Named, { toWire }: WiringPlan): Promise<void> {
    const errors: unknown[] = [];
    for (const change of toWire) {
      await this.wirer.wire(app, change, performance.now()).then(
        () => this.context.announcer.tell(app, 'route', `${describeRoute(change.route)} now goes through Wakegate`),
        (error) => errors.push(error),
      );
    }
    if (errors.length > 0) throw errors[0];
  }

  private async assignPorts({ record, fronted, backend }: Resolved): Promise<void> {
    const earlier = this.context.cluster.published(record)?.app?.ports ?? [];
    const front = frontOf(record, this.context.cluster);
    for (const port of fronted) {
      const name = port.name ?? '';
      // A port that was only renamed is still the same port.
      const formerly = front?.spec.ports?.find(
        (old) => old.port === port.port && !fronted.some((one) => one.name === old.name),
      );
      const kept =
        earlier.find((old) => old.name === name) ?? earlier.find((old) => old.proxyPort === formerly?.targetPort);
      const backendPort = (backend && backendPortOf(port, backend)) ?? port;
      record.ports.push({
        name,
        backendPort: backendPort.name ?? '',
        proxyPort: kept?.proxyPort ?? (await this.ports.take()),
        isHttp2: isHttp2Port(port) || isHttp2Port(backendPort) || undefined,
      });
    }
  }

  private async publish(record: AppRecord): Promise<undefined> {
    const { cluster, announcer } = this.context;
    const existing = cluster.published(record);
    if (isSameJson(existing?.app, record)) return;
    const data = { version: RECORD_VERSION, app: JSON.stringify(record) };
    const metadata = {
      namespace: cluster.scope.namespace,
      name: recordName(record),
      labels: { [LABELS.holds]: 'app' },
    };
    const created = { metadata, data };
    await (existing ? cluster.records.patch(metadata, { data }) : cluster.records.create(created));
    const known = new Set(troublesOf(existing?.app));
    for (const trouble of troublesOf(record)) if (!known.has(trouble)) announcer.tell(record, 'problem', trouble);
    if (isSameJson(existing?.app?.annotations, record.annotations)) return;
    announcer.tell(record, 'settings', existing?.app?.annotations ? 'settings changed' : 'opted in');
  }
}

function noteWiring(record: AppRecord, wiring: WiringPlan, notes: Notes, now: number): void {
  record.isWiring = wiring.toWire.length > 0;
  notes.wiringSince = record.isWiring ? (notes.wiringSince ?? now) : undefined;
  const isStuck = now - (notes.wiringSince ?? now) > WIRING_PATIENCE_MS;
  const cause = notes.failure ?? 'no proxy serves the front Service yet';
  const stuck = isStuck ? wiring.toWire.map(({ route }) => `${describeRoute(route)} is not wired: ${cause}`) : [];
  record.obstacles = [...record.obstacles, ...wiring.obstacles, ...stuck].slice(0, MOST_OBSTACLES);
}

function troublesOf(record: AppRecord | undefined): string[] {
  return record ? [...record.problems, ...record.obstacles.map((obstacle) => `kept awake: ${obstacle}`)] : [];
}
