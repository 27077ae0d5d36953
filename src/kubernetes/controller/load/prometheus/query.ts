import { z } from 'zod';
import type { Load } from '../../../../scaling/index.js';
import type { TrafficSource } from '../../../../settings/traffic-sources.js';
import { quote } from '../../../../support/text.js';

/** A rate needs two samples, and one scrape may be late. */
const WINDOW_SCRAPES = 3;
/** What the usual scrape configurations say of a target's workload. */
const TARGET_LABELS = 'job, namespace, kubernetes_namespace, app, app_kubernetes_io_name, container';
const PART = 'wakegate_part';

/** How a store says that some of its data is missing. */
export const REMARKS = z.object({ warnings: z.array(z.string()).default([]), isPartial: z.boolean().default(false) });

const RESPONSE = REMARKS.extend({
  data: z.object({
    result: z.array(z.object({ metric: z.record(z.string(), z.string()), value: z.tuple([z.number(), z.string()]) })),
  }),
});

export interface SourceReading {
  /** By series key. What had no request in the window is missing. */
  readonly loads: ReadonlyMap<string, Load>;
  /** How old the latest scrape is. */
  readonly lagMs: number;
}

export function withLabels(selector: string, match: Readonly<Record<string, string>>): string {
  const extra = Object.entries(match).map(([label, value]) => `${label}=${JSON.stringify(value)}`);
  const [, metric, own = ''] = /^([^{]*)(?:\{(.*?)[,\s]*\})?$/.exec(selector) ?? [];
  return `${metric}{${[own, ...extra].filter(Boolean).join(',')}}`;
}

/** The labels that say whose a series is. */
export function ownerLabelsOf({ namespaceLabel, serviceLabel }: TrafficSource): string {
  return [namespaceLabel, serviceLabel].flatMap((label) => [label, `exported_${label}`]).join();
}

/** VictoriaMetrics sets `isPartial` when a node is left out, and Thanos warns. PromQL's own remarks are on the metrics' names. */
export function refusePartial({ warnings, isPartial }: z.infer<typeof REMARKS>): void {
  if (isPartial) throw new Error('its response is partial');
  const warning = warnings.find((one) => !one.startsWith('PromQL '));
  if (warning !== undefined) throw new Error(`its response may be partial: ${quote(warning)}`);
}

/** One query for all of a source's apps. No app's name is in it, and only those with traffic are in its response. */
export function queryFor(source: TrafficSource, scrapeMs: number, match: Readonly<Record<string, string>>): string {
  const [requests, duration, heartbeat, up] = [source.requests, source.duration, source.heartbeat, 'up'].map((one) =>
    withLabels(one, match),
  );
  const seconds = Math.ceil((WINDOW_SCRAPES * scrapeMs) / 1000);
  const window = `${seconds}s`;
  const labels = ownerLabelsOf(source);
  // A series begins at its first request, which rate() does not see.
  const firsts = `(${requests} > 0 unless ${requests} offset ${window}) * 0 + 1 / ${seconds}`;
  // One job often scrapes every pod of a cluster, so the job alone does not tell the source's targets from the others.
  const wasSource = `(${up} == 0 and on (job, instance) count_over_time(${heartbeat}[1h]))`;
  const isLikeSource = `(${up} == 0 and on (${TARGET_LABELS}) (${up} and on (job, instance) ${heartbeat}))`;
  const parts = {
    rate: `sum by (${labels}) (rate(${requests}[${window}]) > 0 or ${firsts})`,
    busy: `sum by (${labels}) (rate(${duration}[${window}]) > 0)`,
    lag: `time() - max(timestamp(${heartbeat}) and count_over_time(${heartbeat}[${window}]) >= 2)`,
    ...(source.needsEveryTarget && { down: `count(${wasSource} or ${isLikeSource})` }),
  };
  return Object.entries(parts)
    .map(([name, part]) => `label_replace(${part}, "${PART}", "${name}", "", "")`)
    .join(' or ');
}

/** Throws where the response cannot be taken to show all of the traffic. */
export function readResponse(source: TrafficSource, text: string): SourceReading {
  const response = RESPONSE.safeParse(JSON.parse(text)).data;
  if (!response) throw new Error('its response is not that of a query');
  refusePartial(response);
  const loads = new Map<string, { requestRate: number; concurrency: number }>();
  let lagMs: number | undefined;
  for (const { metric, value } of response.data.result) {
    const figure = Number(value[1]);
    if (metric[PART] === 'down') throw new Error(`it cannot scrape ${figure} of the targets`);
    if (metric[PART] === 'lag') lagMs = Math.max(0, figure * 1000);
    if (metric[PART] === 'lag' || !Number.isFinite(figure)) continue;
    const key = seriesKeyOf(source, metric);
    const load = loads.get(key) ?? { requestRate: 0, concurrency: 0 };
    if (metric[PART] === 'rate') load.requestRate += figure;
    else load.concurrency += source.durationUnit === 'ms' ? figure / 1000 : figure;
    loads.set(key, load);
  }
  if (lagMs === undefined) throw new Error(`it has no two recent samples of ${source.heartbeat}`);
  return { loads, lagMs };
}

export interface SeriesOwner {
  readonly namespace: string;
  /** The app's Service and its front Service. */
  readonly services: readonly string[];
  /** Each port's name and number. */
  readonly ports: readonly string[];
  /** Traefik's IngressRoutes that lead to this app alone. */
  readonly ingressRoutes: readonly string[];
}

export function seriesKeysOf(
  { naming }: TrafficSource,
  { namespace, services, ports, ingressRoutes }: SeriesOwner,
): string[] {
  if (naming === 'labels') return services.map((name) => `${namespace}/${name}`);
  return [
    ...services.flatMap((name) => [
      `gateway ${namespace}-${name}`,
      ...ports.map((port) => `${namespace}-${name}-${port}`),
    ]),
    ...ingressRoutes.map((name) => `route ${namespace}-${name}`),
  ];
}

export function seriesKeyOf(source: TrafficSource, metric: Readonly<Record<string, string>>): string {
  // Prometheus renames a label that the target has too, as under a ServiceMonitor.
  const read = (label: string): string => metric[`exported_${label}`] ?? metric[label] ?? '';
  const service = read(source.serviceLabel);
  if (source.naming === 'labels') return `${read(source.namespaceLabel)}/${service}`;
  // Traefik 3.7.6 changed the names for the Gateway API from the second form to the first.
  return service
    .replace(/^.*?-[0-9a-f]{20}-svc-(.*)-\d+@kubernetesgateway$/, 'gateway $1')
    .replace(/^(.*)-http-\d+@kubernetesgateway$/, 'gateway $1')
    .replace(/^(.*)-[0-9a-f]{20}@kubernetescrd$/, 'route $1')
    .replace(/@kubernetes\w*$/, '');
}
