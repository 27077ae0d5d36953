import { once } from 'node:events';
import { createServer } from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { call, closedPort, httpApp, readAll } from '../support/sockets.js';
import { fixtureApp, MAIN, startWakegate, tempFile } from '../support/wakegate.js';

const [TRACE, PARENT] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const ECHO =
  'http.createServer((request, response) => response.end(JSON.stringify(request.headers))).listen(process.env.PORT)';
const apps = { app: fixtureApp({ command: [process.execPath, '-e', ECHO], 'healthcheck-path': '/health' }) };

async function otlpEndpoint() {
  const posts = [];
  const { port } = await httpApp(async (request, response) => {
    posts.push({ url: request.url, type: request.headers['content-type'], body: await readAll(request) });
    response.end();
  });
  return { posts, env: { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${port}` } };
}

async function stop(gate) {
  gate.child.kill();
  await gate.exited;
}

test('a request has a span, with the hold and the wake inside, and the app gets its context', async () => {
  const { posts, env } = await otlpEndpoint();
  const gate = await startWakegate(apps, {}, { env: { ...env, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' } });
  const seen = async (path, headers) => JSON.parse((await call(gate.port, path, { headers })).text);
  const cold = await seen('/cart?token=secret', { TraceParent: `00-${TRACE}-${PARENT}-01`, tracestate: 'a=b' });
  const warm = await seen('/', { traceparent: 'nonsense' });
  const unsampled = await seen('/', { traceparent: `00-${TRACE}-${PARENT}-00` });
  await seen('/health');
  await stop(gate);

  const batches = posts.flatMap(({ body }) => JSON.parse(body).resourceSpans);
  const spans = batches.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans));
  expect(spans.map(({ name }) => name)).toEqual(['wake', 'app start', 'readiness', 'hold', 'GET /', 'GET /']);
  const [wake, appStart, , hold, request, second] = spans;
  expect(appStart.parentSpanId).toBe(wake.spanId);
  expect([wake, hold, request].map(({ parentSpanId }) => parentSpanId)).toEqual([hold.spanId, request.spanId, PARENT]);
  const times = [
    request.startTimeUnixNano,
    hold.startTimeUnixNano,
    wake.endTimeUnixNano,
    hold.endTimeUnixNano,
    request.endTimeUnixNano,
  ].map(BigInt);
  expect(times).toEqual(times.toSorted((a, b) => Number(a - b)));
  expect(cold).toMatchObject({ traceparent: `00-${TRACE}-${request.spanId}-01`, tracestate: 'a=b' });
  expect([warm.traceparent, unsampled.traceparent]).toEqual([
    `00-${second.traceId}-${second.spanId}-01`,
    expect.stringMatching(/-00$/),
  ]);
  expect(request.attributes).toContainEqual({ key: 'http.response.status_code', value: { intValue: 200 } });
  expect(batches[0].resource.attributes).toContainEqual({ key: 'service.name', value: { stringValue: 'wakegate' } });
  expect(JSON.stringify(spans)).not.toContain('secret');
});

test('spans go as protobuf by default, and by gRPC when asked', async () => {
  const { posts, env } = await otlpEndpoint();
  const collector = createServer(async (request, response) => {
    posts.push({ url: request.url, type: request.headers['content-type'], body: await readAll(request) });
    response.setHeader('content-type', 'application/grpc');
    response.addTrailers({ 'grpc-status': '0' });
    response.end(Buffer.alloc(5));
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void collector.close());
  const grpc = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'GRPC',
  };
  for (const variables of [env, grpc]) {
    const gate = await startWakegate(apps, {}, { env: { ...variables, OTEL_SERVICE_NAME: 'front-door' } });
    await call(gate.port, '/', { headers: { traceparent: `00-${TRACE}-${PARENT}-01` } });
    await stop(gate);
  }
  expect(
    posts.map(({ url, type, body }) => [url, type, body.includes(TRACE, 0, 'hex') && body.includes('front-door')]),
  ).toEqual([
    ['/v1/traces', 'application/x-protobuf', true],
    ['/opentelemetry.proto.collector.trace.v1.TraceService/Export', 'application/grpc', true],
  ]);
});

test('a collector that is down fails no request, and is told once', async () => {
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await closedPort()}`,
    OTEL_BSP_SCHEDULE_DELAY: '50',
    OTEL_EXPORTER_OTLP_TIMEOUT: '200',
  };
  const gate = await startWakegate(apps, {}, { env });
  expect((await call(gate.port)).status).toBe(200);
  await gate.says(/cannot send traces/);
});

test('unasked, the SDK is not loaded, and the context passes as it came', async () => {
  const hook =
    "export const resolve = (name, context, next) => name.startsWith('@opentelemetry/') ? Promise.reject(new Error(name)) : next(name, context);";
  const guard = tempFile(
    `import { register } from 'node:module'; register('data:text/javascript,' + encodeURIComponent(${JSON.stringify(hook)}));`,
    'guard.mjs',
  );
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:1', OTEL_SDK_DISABLED: 'true' };
  const gate = await startWakegate(apps, {}, { env, command: [process.execPath, '--import', guard, MAIN] });
  expect(JSON.parse((await call(gate.port, '/', { headers: { traceparent: 'mine' } })).text).traceparent).toBe('mine');
});
