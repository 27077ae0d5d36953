import { NO_LOAD } from '../../../../scaling/index.js';
import type { TrafficSource } from '../../../../settings/traffic-sources.js';
import { messageOf } from '../../../../support/errors.js';
import type { Log } from '../../../../support/log.js';
import { printable } from '../../../../support/text.js';
import { keyOf, type Named } from '../../../api/objects.js';
import type { Lookup } from '../../../api/store.js';
import { isTraefikNameTaken } from '../../../integrations/metric-owners.js';
import { frontName } from '../../../names.js';
import type { Published } from '../../../record.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { ExternalMetrics } from '../external-metrics.js';
import { askPrometheus } from './ask.js';
import { queryFor, readResponse, type SeriesOwner, seriesKeysOf } from './query.js';
import { SourceLoads } from './source-loads.js';

export interface PrometheusOptions {
  readonly url: string | undefined;
  readonly token: string | undefined;
  readonly tenant?: string | undefined;
  /** How often Prometheus scrapes the sources. */
  readonly scrapeMs: number;
  /** Labels that every series must have, such as this cluster's in a store of several. */
  readonly match: Readonly<Record<string, string>>;
  readonly sources: Readonly<Record<string, TrafficSource>>;
}

interface Polled {
  readonly source: TrafficSource;
  readonly loads: SourceLoads;
  dueAt: number;
}

const POLLS_A_SCRAPE = 3;
const AMBIGUOUS = "Traefik's metrics give it the same name as a Service of another namespace. Rename its Service";

/** Asks Prometheus for the metrics of each source that some app names. */
export class Prometheus {
  private readonly polled = new Map<string, Polled>();
  private readonly naming: Lookup<Published>;

  constructor(
    private readonly options: PrometheusOptions,
    private readonly cluster: Cluster,
    private readonly log: Log,
  ) {
    this.naming = cluster.records.index(({ settings }) => (settings?.trafficSource ? [settings.trafficSource] : []));
    for (const [name, source] of options.url ? Object.entries(options.sources) : [])
      this.polled.set(name, { source, loads: new SourceLoads(name, options.scrapeMs), dueAt: 0 });
  }

  /** Why this name can never give metrics. */
  problemOf(name: string): string | undefined {
    if (this.polled.has(name)) return undefined;
    return this.options.url
      ? `traffic-source names ${name}, but there are only ${[...this.polled.keys()].join(', ')}`
      : "traffic-source needs prometheus.url in the chart's values";
  }

  /** Does not wait for the answers, as a slow Prometheus must not hold up the other apps. */
  poll(now: number): void {
    for (const [name, polled] of this.polled) {
      if (now < polled.dueAt || this.naming(name).length === 0) continue;
      polled.dueAt = Number.POSITIVE_INFINITY;
      void this.ask(name, polled).then(() => {
        polled.dueAt = now + this.options.scrapeMs / POLLS_A_SCRAPE;
      });
    }
  }

  metrics(name: string, app: Named, now: number): ExternalMetrics {
    const polled = this.polled.get(name);
    const keys = polled ? seriesKeysOf(polled.source, seriesOwnerOf(app, this.cluster)) : [];
    const isTaken = polled?.source.naming === 'traefik' && keys.some((key) => this.isTaken(key, app));
    if (polled && !isTaken) return polled.loads.metrics(keys, now);
    return { load: NO_LOAD, idleMs: 0, quietMs: Number.POSITIVE_INFINITY, blocker: this.problemOf(name) ?? AMBIGUOUS };
  }

  private isTaken(seriesKey: string, { namespace }: Named): boolean {
    const store = seriesKey.startsWith('route ') ? this.cluster.ingressRoutes : this.cluster.services;
    return isTraefikNameTaken(seriesKey.replace(/^\w+ /, ''), namespace, (one) => store.get(keyOf(one)) !== undefined);
  }

  private async ask(name: string, { source, loads }: Polled): Promise<void> {
    const { url = '', token, tenant, scrapeMs, match } = this.options;
    const hadFailed = loads.failure !== undefined;
    const askedAt = performance.now();
    try {
      const text = await askPrometheus(
        { url, token, tenant },
        'query',
        { query: queryFor(source, scrapeMs, match) },
        Math.max(2000, scrapeMs),
      );
      loads.take(readResponse(source, text), askedAt);
    } catch (error) {
      loads.failure = printable(messageOf(error));
    }
    if (loads.failure && !hadFailed) this.log.warn('%s', `Prometheus has no metrics of ${name}: ${loads.failure}`);
  }
}

export function seriesOwnerOf(app: Named, cluster: Cluster): SeriesOwner {
  const { namespace, name } = app;
  const services = [name, frontName(name)];
  const ports = cluster.services.get(keyOf(app))?.spec.ports ?? [];
  return {
    namespace,
    services,
    ports: ports.flatMap((port) => [String(port.port), ...(port.name ? [port.name] : [])]),
    ingressRoutes: services
      .flatMap((one) => cluster.ingressRoutesTo(`${namespace}/${one}`))
      .filter(({ metadata, routesTo }) => metadata.namespace === namespace && routesTo.length === 1)
      .map(({ metadata }) => metadata.name),
  };
}
