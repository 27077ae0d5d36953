import { expect, test } from 'vitest';
import { readResponse } from '../../src/kubernetes/controller/load/prometheus/query.js';
import { SourceLoads } from '../../src/kubernetes/controller/load/prometheus/source-loads.js';
import { trafficSources } from '../../src/settings/traffic-sources.js';

const BUSY = new Map([['shop', { requestRate: 2, concurrency: 1 }]]);

test('idleness counts only up to the latest scrape, and begins anew after a gap', () => {
  const source = new SourceLoads('traefik', 30_000);
  const at = (seconds, loads = new Map(), lagMs = 20_000) => {
    source.take({ loads, lagMs }, seconds * 1000);
    return source.metrics(['shop'], seconds * 1000);
  };
  expect(source.metrics(['shop'], 0)).toMatchObject({ idleMs: 0, blocker: 'Prometheus has no metrics of traefik yet' });
  expect([at(0), at(50), at(60, BUSY), at(100)].map(({ idleMs }) => idleMs)).toEqual([0, 30_000, 0, 20_000]);
  expect(source.metrics(['shop'], 150_000)).toMatchObject({ idleMs: 20_000, blocker: undefined });
  expect(at(170, new Map(), 90_000)).toMatchObject({ idleMs: 0, blocker: expect.stringContaining('1m30s old') });
  expect([at(180), at(230)].map(({ idleMs }) => idleMs)).toEqual([0, 30_000]);
});

test('an answer that may lack some traffic is refused', () => {
  const { traefik } = trafficSources.parse('{}');
  const part = (name) => ({ metric: { wakegate_part: name }, value: [0, '1'] });
  const read =
    (result, warnings = []) =>
    () =>
      readResponse(traefik, JSON.stringify({ warnings, data: { result } }));
  expect(read([])).toThrow('no two recent samples of traefik_config_reloads_total');
  expect(read([part('lag'), part('down')])).toThrow('cannot scrape 1');
  expect(read([part('lag')], ['store eu-2 did not respond'])).toThrow('may be partial');
  const partial = JSON.stringify({ isPartial: true, data: { result: [part('lag')] } });
  expect(() => readResponse(traefik, partial)).toThrow('is partial');
  expect(read([part('lag')], ['PromQL info: metric might not be a counter'])().lagMs).toBe(1000);
});

test("a source of the operator's may change a preset, and its mistakes are named", () => {
  expect(trafficSources.parse('{"istio": {"needsEveryTarget": true}}').istio).toMatchObject({
    durationUnit: 'ms',
    needsEveryTarget: true,
  });
  const mistakeIn = (json) => trafficSources.safeParse(json).error.issues[0].message;
  expect(mistakeIn('{"mine": {"requests": "sum(rate(a[1m]))"}}')).toMatch(/^mine.requests: expected a metric/);
  expect(mistakeIn('{')).toBe('expected JSON');
});

test.each(['a-shop-http-80', `httproute-a-web-gw-default-web-ep-web-0-${'0'.repeat(20)}-svc-a-shop-0`])(
  "Traefik's service %s is the backend of an HTTPRoute",
  (name) => {
    const { traefik } = trafficSources.parse('{}');
    const series = [{ wakegate_part: 'lag' }, { wakegate_part: 'rate', service: `${name}@kubernetesgateway` }];
    const result = series.map((metric) => ({ metric, value: [0, '1'] }));
    const { loads } = readResponse(traefik, JSON.stringify({ data: { result } }));
    expect([...loads.keys()]).toEqual(['gateway a-shop']);
  },
);
