import type { Tracing } from '../admin/tracing.js';
import type { Journal } from '../status/index.js';
import type { Log } from '../support/log.js';

/** The SDK is loaded only if the standard variables ask for traces by OTLP. */
export async function tracingIfAsked(log: Log, journal: Journal): Promise<Tracing | undefined> {
  const { OTEL_SDK_DISABLED, OTEL_TRACES_EXPORTER, OTEL_EXPORTER_OTLP_ENDPOINT, OTEL_EXPORTER_OTLP_TRACES_ENDPOINT } =
    process.env;
  const isAsked = OTEL_TRACES_EXPORTER
    ? OTEL_TRACES_EXPORTER.split(',').some((name) => name.trim().toLowerCase() === 'otlp')
    : Boolean(OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || OTEL_EXPORTER_OTLP_ENDPOINT);
  if (!isAsked || OTEL_SDK_DISABLED?.trim().toLowerCase() === 'true') return undefined;
  return (await import('../admin/tracing.js')).startTracing(log, journal);
}
