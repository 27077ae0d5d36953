import { z } from 'zod';
import { fromJson } from './values.js';

export const SOURCE_NAME = /^[a-z0-9][a-z0-9-]{0,62}$/;

const LABEL = z.string().regex(/^[a-zA-Z_]\w*$/, "expected a label's name");
const SELECTOR = z
  .string()
  .regex(/^[a-zA-Z_:][\w:]*(\{.*\})?$/, 'expected a metric, with or without {labels}, and no function');

const SOURCE = z.strictObject({
  /** A counter of requests, and one of the time that they took. */
  requests: SELECTOR,
  duration: SELECTOR,
  durationUnit: z.enum(['s', 'ms']).default('s'),
  /** A metric that each target has with or without traffic. */
  heartbeat: SELECTOR,
  /** Whether one target of the heartbeat's job that is down puts the metrics in doubt. In a mesh one always is. */
  needsEveryTarget: z.boolean().default(true),
  namespaceLabel: LABEL.default('namespace'),
  serviceLabel: LABEL.default('service'),
  /** Traefik has one label, in which the namespace and the name are run together. */
  naming: z.enum(['labels', 'traefik']).default('labels'),
});

export type TrafficSource = z.output<typeof SOURCE>;

const PRESETS: Readonly<Record<string, z.input<typeof SOURCE>>> = {
  traefik: {
    requests: 'traefik_service_requests_total',
    duration: 'traefik_service_request_duration_seconds_sum',
    heartbeat: 'traefik_config_reloads_total',
    naming: 'traefik',
  },
  'ingress-nginx': {
    requests: 'nginx_ingress_controller_requests',
    duration: 'nginx_ingress_controller_request_duration_seconds_sum',
    heartbeat: 'nginx_ingress_controller_config_last_reload_successful',
  },
  istio: {
    requests: 'istio_requests_total{reporter="source"}',
    duration: 'istio_request_duration_milliseconds_sum{reporter="source"}',
    durationUnit: 'ms',
    heartbeat: 'istio_build{component="proxy"}',
    needsEveryTarget: false,
    namespaceLabel: 'destination_service_namespace',
    serviceLabel: 'destination_service_name',
  },
  linkerd: {
    requests: 'request_total{direction="outbound"}',
    duration: 'response_latency_ms_sum{direction="outbound"}',
    durationUnit: 'ms',
    heartbeat: 'proxy_build_info',
    needsEveryTarget: false,
    namespaceLabel: 'dst_namespace',
    serviceLabel: 'dst_service',
  },
};

/** The presets, and the operator's own. One with a preset's name changes only the fields that it has. */
export const trafficSources = fromJson(
  z
    .record(z.string().regex(SOURCE_NAME), z.looseObject({}))
    .transform((own) => {
      const merged = Object.entries(own).map(([name, fields]) => [name, { ...PRESETS[name], ...fields }]);
      return { ...PRESETS, ...Object.fromEntries(merged) };
    })
    .pipe(z.record(z.string(), SOURCE)),
);

export const labelValues = fromJson(z.record(LABEL, z.string()));
