import { setTimeout as sleep } from 'node:timers/promises';
import {
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type TextMapGetter,
  type TextMapSetter,
  trace,
} from '@opentelemetry/api';
import { setGlobalErrorHandler, W3CTraceContextPropagator } from '@opentelemetry/core';
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import { healthCheckOf, type Outcome, type Tracer } from '../proxy/index.js';
import type { Journal } from '../status/index.js';
import { messageOf, UserError } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { quote } from '../support/text.js';
import { WakeSpans } from './wake-spans.js';

export interface Tracing {
  readonly tracer: Tracer;
  /** Sends what is left. */
  close(): Promise<void>;
}

const WARN_EVERY_MS = 60_000;
const LAST_SEND_MS = 3000;
const KNOWN_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'TRACE']);
const CONTEXT_HEADERS = ['traceparent', 'tracestate'];
const EXPORTERS = new Map<string, () => Promise<{ OTLPTraceExporter: new () => SpanExporter }>>([
  ['http/protobuf', () => import('@opentelemetry/exporter-trace-otlp-proto')],
  ['http/json', () => import('@opentelemetry/exporter-trace-otlp-http')],
  ['grpc', () => import('@opentelemetry/exporter-trace-otlp-grpc')],
]);

const FROM_LIST: TextMapGetter<readonly string[]> = {
  keys: () => CONTEXT_HEADERS,
  get: (headers, name) => headers.filter((_, index) => index % 2 === 1 && headers[index - 1]?.toLowerCase() === name),
};
// Host stays first, and the length last.
const TO_LIST: TextMapSetter<string[]> = { set: (headers, name, value) => void headers.splice(2, 0, name, value) };

/** A span for each request, sent by OTLP as the standard `OTEL_*` variables say. */
export async function startTracing(log: Log, journal: Journal): Promise<Tracing> {
  const { OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: own, OTEL_EXPORTER_OTLP_PROTOCOL: common } = process.env;
  const protocol = own || common || 'http/protobuf';
  const load = EXPORTERS.get(protocol.trim().toLowerCase());
  if (!load)
    throw new UserError(
      `OTEL_EXPORTER_OTLP_PROTOCOL: expected ${[...EXPORTERS.keys()].join(' or ')}, got ${quote(protocol)}`,
    );
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ 'service.name': 'wakegate' }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(new (await load()).OTLPTraceExporter())],
  });
  let warnedAt = Number.NEGATIVE_INFINITY;
  setGlobalErrorHandler((error) => {
    if (performance.now() - warnedAt < WARN_EVERY_MS) return;
    warnedAt = performance.now();
    log.warn('%s', `cannot send traces: ${messageOf(error)}`);
  });
  const spans = provider.getTracer('wakegate');
  const propagator = new W3CTraceContextPropagator();
  const wakeSpans = new WakeSpans(spans);
  journal.onTimedWake((id, wake) => wakeSpans.noteWake(id, wake));

  function addHolds(request: Span, { route, holds = [] }: Outcome, toEpoch: (time: number) => number): void {
    for (const { from, to, wakeEndedAt } of holds) {
      const startTime = toEpoch(from);
      const hold = spans.startSpan('hold', { startTime }, trace.setSpan(ROOT_CONTEXT, request));
      if (route && wakeEndedAt !== undefined) {
        const wake = spans.startSpan('wake', { startTime }, trace.setSpan(ROOT_CONTEXT, hold));
        const context = trace.setSpan(ROOT_CONTEXT, wake);
        wake.end(toEpoch(wakeEndedAt));
        wakeSpans.noteSpan(route.app.id, { context, from: startTime, to: toEpoch(wakeEndedAt) });
      }
      hold.end(toEpoch(to));
    }
  }

  const tracer: Tracer = (head, { app, rule }) => {
    if (healthCheckOf(app.settings, head)) return undefined;
    // The steady clock drifts from the wall's, so it is set against it anew for each request.
    const [startTime, startedAt] = [Date.now(), performance.now()];
    const toEpoch = (time: number): number => startTime + time - startedAt;
    const isKnown = KNOWN_METHODS.has(head.method);
    const attributes = {
      'http.request.method': isKnown ? head.method : '_OTHER',
      'http.route': rule.path,
      // The query is left out, as it often holds secrets.
      'url.path': head.path,
      'server.address': head.host,
      'wakegate.namespace': app.id.namespace,
      'wakegate.app': app.id.name,
    };
    const parent = propagator.extract(ROOT_CONTEXT, head.headers, FROM_LIST);
    const name = `${isKnown ? head.method : 'HTTP'} ${rule.path}`;
    const span = spans.startSpan(name, { kind: SpanKind.SERVER, attributes, startTime }, parent);
    const headers = head.headers.filter(
      (_, index) => !CONTEXT_HEADERS.includes(head.headers[index - (index % 2)]?.toLowerCase() ?? ''),
    );
    propagator.inject(trace.setSpan(parent, span), headers, TO_LIST);
    return {
      head: { ...head, headers },
      end(outcome): void {
        const { status, client } = outcome;
        const scheme = client.peer.tlsNamespace === undefined ? 'http' : 'https';
        span.setAttributes({
          'http.response.status_code': status,
          'url.scheme': scheme,
          'client.address': client.peer.address,
        });
        if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR }).setAttribute('error.type', String(status));
        if (span.isRecording()) addHolds(span, outcome, toEpoch);
        span.end(toEpoch(performance.now()));
      },
    };
  };
  async function close(): Promise<void> {
    const isSent = await Promise.race([
      provider.shutdown().then(
        () => true,
        () => false,
      ),
      sleep(LAST_SEND_MS, false),
    ]);
    if (!isSent) log.warn('the last traces could not be sent');
  }
  return { tracer, close };
}
