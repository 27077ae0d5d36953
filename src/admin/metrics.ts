import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import { type App, type AppId, capacity, type Outcome } from '../proxy/index.js';
import { type AppStatus, type Journal, PHASE_NAMES, phasesIn, type WakeMetrics } from '../status/index.js';
import { AppHistogram } from './app-histogram.js';

const APP_LABELS = ['namespace', 'app'];
const RULE_LABELS = [...APP_LABELS, 'host', 'path'];

export function createRegistry(): Registry {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  return registry;
}

function labelsOf({ namespace, name }: AppId): { namespace: string; app: string } {
  return { namespace, app: name };
}

/** What a proxy sees. Counts are copied from the apps' meters at each scrape, which keeps them off a request's path. */
export class TrafficMetrics implements WakeMetrics {
  private readonly durations: AppHistogram;
  private readonly wakes: Counter;
  private readonly wakeDurations: AppHistogram;

  constructor(registry: Registry, apps: () => Iterable<App>) {
    const registers = [registry];
    new Counter({
      name: 'wakegate_requests_total',
      help: 'Requests that have ended, by the rule that matched and the status. Health checks are not counted.',
      labelNames: [...RULE_LABELS, 'code'],
      registers,
      collect(): void {
        this.reset();
        for (const { id, meter } of apps()) {
          for (const { host, path, byStatus } of meter.rules) {
            for (const [code, count] of byStatus) this.inc({ ...labelsOf(id), host, path, code }, count);
          }
        }
      },
    });
    new Gauge({
      name: 'wakegate_requests_in_flight',
      help: 'Requests and tunnels that are open, held ones included.',
      labelNames: RULE_LABELS,
      registers,
      collect(): void {
        this.reset();
        for (const { id, meter } of apps()) {
          for (const { host, path, inFlight } of meter.rules) this.set({ ...labelsOf(id), host, path }, inFlight);
        }
      },
    });
    new Gauge({
      name: 'wakegate_requests_held',
      help: 'Requests that wait for a replica.',
      labelNames: APP_LABELS,
      registers,
      collect(): void {
        this.reset();
        for (const app of apps()) this.set(labelsOf(app.id), app.held);
      },
    });
    new Gauge({
      name: 'wakegate_replica_left_out',
      help: '1 for each replica that this process has ejected, because it fails where the others do not.',
      labelNames: [...APP_LABELS, 'replica'],
      registers,
      collect(): void {
        this.reset();
        for (const app of apps())
          for (const { name } of app.ejected(performance.now())) this.set({ ...labelsOf(app.id), replica: name }, 1);
      },
    });
    new Counter({
      name: 'wakegate_replica_ejections_total',
      help: 'Times that a replica was ejected for failing requests.',
      labelNames: APP_LABELS,
      registers,
      collect(): void {
        this.reset();
        for (const { id, outliers } of apps()) this.inc(labelsOf(id), outliers.ejectionCount);
      },
    });
    new Counter({
      name: 'wakegate_limited_total',
      help: 'Requests and connections that were refused, closed or delayed, as the proxy was short of `descriptors`, `memory` or `cpu`.',
      labelNames: [...APP_LABELS, 'resource'],
      registers,
      collect(): void {
        this.reset();
        for (const { id, share } of apps())
          for (const [resource, count] of Object.entries(share.limited))
            if (count > 0) this.inc({ ...labelsOf(id), resource }, count);
      },
    });
    new Gauge({
      name: 'wakegate_capacity_used_ratio',
      help: 'How much of the spare `descriptors`, or of the budget for `memory`, is in use. Limiting begins at 0.75.',
      labelNames: ['resource'],
      registers,
      collect(): void {
        for (const resource of ['descriptors', 'memory'] as const)
          this.set({ resource }, capacity.used[resource] / capacity.limits[resource]);
      },
    });
    this.durations = new AppHistogram(
      registry,
      'wakegate_request_duration_seconds',
      'From the headers of a request to the end of its response, time held included.',
      [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 120],
      apps,
    );
    this.wakes = new Counter({
      name: 'wakegate_wakes_total',
      help: 'Times that this process took the app from zero replicas.',
      labelNames: APP_LABELS,
      registers,
      collect(): void {
        // A series that starts at 1 would hide the first wake from increase().
        for (const app of apps()) this.inc(labelsOf(app.id), 0);
      },
    });
    this.wakeDurations = new AppHistogram(
      registry,
      'wakegate_wake_duration_seconds',
      'From a wake to the first ready replica.',
      [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120],
      apps,
    );
  }

  readonly onRequestEnded = ({ route, isHealthCheck, durationMs }: Outcome): void => {
    if (route && !isHealthCheck) this.durations.observe(route.app.id, durationMs / 1000);
  };

  onWake(id: AppId): void {
    this.wakes.inc(labelsOf(id));
  }

  onAwake(id: AppId, tookMs: number): void {
    this.wakeDurations.observe(id, tookMs / 1000);
  }

  forget(id: AppId): void {
    this.wakes.remove(labelsOf(id));
  }
}

/** It has no label for the app, which would cost 66 series for each. */
export function addWakePhaseMetrics(registry: Registry, journal: Pick<Journal, 'onTimedWake'>): void {
  const histogram = new Histogram({
    name: 'wakegate_wake_phase_duration_seconds',
    help: 'The time that each phase of a wake took, over all apps. In a cluster, the leader counts them.',
    labelNames: ['phase'],
    buckets: [0.025, 0.1, 0.5, 1, 2.5, 10, 30, 120],
    registers: [registry],
  });
  journal.onTimedWake((_, { phases }) => {
    for (const [phase, ms] of phasesIn(phases))
      histogram.observe({ phase: PHASE_NAMES[phase].replace(' ', '_') }, ms / 1000);
  });
}

type AppFigure = readonly [name: string, help: string, read: (status: AppStatus) => number | undefined];

const SCALING_METRICS: readonly AppFigure[] = [
  ['request_rate', 'Requests a second, averaged over the window.', (status) => status.requestRate],
  ['concurrency', 'Requests in flight or held, averaged over the window.', (status) => status.concurrency],
  ['replicas_desired', 'Replicas that the app should have.', (status) => status.replicas.desired],
  ['replicas_ready', 'Replicas that can take requests.', (status) => status.replicas.ready],
  ['bypassed', '1 while the traffic of the app goes around the proxies.', (status) => +(status.state === 'bypassed')],
  ['replica_hours_used_total', 'Replica time, starting included.', ({ cost }) => cost?.replicaHoursUsed],
  ['replica_hours_saved_total', 'Replica time saved against never sleeping.', ({ cost }) => cost?.replicaHoursSaved],
  ['core_hours_saved_total', 'CPU requests given back, in a cluster.', ({ cost }) => cost?.coreHoursSaved],
  ['gib_hours_saved_total', 'Memory requests given back, in a cluster.', ({ cost }) => cost?.gibHoursSaved],
  ['standby', '1 while the app is in standby.', (status) => +(status.state === 'standby')],
  ['cost_used_total', 'Replica time at replica-cost-per-hour.', ({ cost }) => cost?.moneyUsed],
  ['cost_saved_total', 'Saved replica time at replica-cost-per-hour.', ({ cost }) => cost?.moneySaved],
];

/** What the autoscaler sees. */
export function addScalingMetrics(registry: Registry, statuses: () => readonly AppStatus[]): void {
  // The metrics of one scrape are collected together, and share one reading.
  let reading: readonly AppStatus[] | undefined;
  const read = (): readonly AppStatus[] => {
    if (!reading)
      queueMicrotask(() => {
        reading = undefined;
      });
    reading ??= statuses();
    return reading;
  };
  for (const [name, help, figureOf] of SCALING_METRICS) {
    const collect = (): void => {
      metric.reset();
      for (const status of read()) {
        const figure = figureOf(status);
        if (figure !== undefined) metric.inc(labelsOf(status), figure);
      }
    };
    const options = { name: `wakegate_${name}`, help, labelNames: APP_LABELS, registers: [registry], collect };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
  }
}

interface ControllerHealth {
  readonly isLeading: boolean;
  readonly isBypassed: boolean;
  readonly fleet: { readonly usableCount: number };
  readonly rebalancer: { readonly componentsOnOneNode: number };
}

const CONTROLLER_METRICS: readonly [name: string, help: string, read: (health: ControllerHealth) => number][] = [
  ['controller_leading', '1 on the controller that holds the Lease.', ({ isLeading }) => Number(isLeading)],
  ['bypass_active', '1 while the proxies are bypassed.', ({ isBypassed }) => Number(isBypassed)],
  ['proxies_healthy', 'Proxies that get traffic.', ({ fleet }) => fleet.usableCount],
  [
    'components_on_one_node',
    'Of the proxies and the controllers, how many have all ready pods on one node. 0 in a cluster of one node.',
    ({ rebalancer }) => rebalancer.componentsOnOneNode,
  ],
];

export function addControllerMetrics(registry: Registry, health: ControllerHealth): void {
  for (const [name, help, read] of CONTROLLER_METRICS) {
    new Gauge({
      name: `wakegate_${name}`,
      help,
      registers: [registry],
      collect(): void {
        this.set(read(health));
      },
    });
  }
}
