import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { afterAll, beforeAll, describe } from 'vitest';
import { queryFor, readResponse } from '../../src/kubernetes/controller/load/prometheus/query.js';
import { trafficSources } from '../../src/settings/traffic-sources.js';
import { sleep, steadyLoad } from '../support/client.js';
import { deployApp, GRACEFUL } from './support/apps.js';
import { BESIDE, idleWithoutFigures, liveBeside } from './support/beside.js';
import { eventually, ROOT } from './support/cluster.js';
import { reinstall } from './support/install.js';
import { ask, PROMETHEUS_VALUES, startPrometheus } from './support/prometheus.js';
import { test } from './support/test.js';
import { expose, startTraefik } from './support/traefik.js';

// The programs that these series stand for do not run here. Names and labels are from their docs.
const SERIES = {
  'ingress-nginx': (name, requests) => `
nginx_ingress_controller_requests{namespace="a",ingress="web",service="${name}",status="200"} ${requests}
nginx_ingress_controller_request_duration_seconds_sum{namespace="a",ingress="web",service="${name}"} ${requests / 2}`,
  istio: (name, requests) =>
    ['source', 'destination']
      .map(
        (reporter) => `{reporter="${reporter}",destination_service_namespace="a",destination_service_name="${name}"}`,
      )
      .map(
        (labels) =>
          `\nistio_requests_total${labels} ${requests}\nistio_request_duration_milliseconds_sum${labels} ${requests * 500}`,
      )
      .join(''),
  linkerd: (name, requests) => `
request_total{direction="outbound",dst_namespace="a",dst_service="${name}"} ${requests}
response_latency_ms_sum{direction="outbound",dst_namespace="a",dst_service="${name}"} ${requests * 500}`,
};
const HEARTBEATS =
  'nginx_ingress_controller_config_last_reload_successful 1\nistio_build{component="proxy"} 1\nproxy_build_info 1';
const counters = { busy: () => Math.floor(performance.now() / 100), quiet: () => 70 };
const exporter = createServer((_, response) => {
  const series = Object.entries(counters).flatMap(([name, read]) =>
    Object.values(SERIES).map((of) => of(name, read())),
  );
  response.end(`${HEARTBEATS}${series.join('')}\n`);
});
let stopPrometheus;

beforeAll(async () => {
  const [stopTraefik] = await Promise.all([startTraefik(), reinstall(...PROMETHEUS_VALUES, 'createNamespace=true')]);
  await once(exporter.listen(0, '127.0.0.1'), 'listening');
  stopPrometheus = await startPrometheus({ others: `127.0.0.1:${exporter.address().port}` });
  return stopTraefik;
});
afterAll(async () => {
  exporter.close();
  await stopPrometheus();
  await reinstall();
});

describe.concurrent('beside Traefik, with Prometheus', () => {
  for (const kind of ['Ingress', 'HTTPRoute', 'IngressRoute']) {
    test(`behind an ${kind} an app sleeps, wakes and scales, with nothing edited and no warm request in a proxy`, async ({
      namespace,
      expect,
    }) => {
      const life = await liveBeside(namespace, kind);
      expect(life).toMatchObject({ failed: [], warmProxied: 0, wasEdited: false });
      // An API server that has just started may warn of a new Service, from its own repair loop.
      expect((await life.app.events()).join('\n')).not.toMatch(/Warning (?!ClusterIPNotAllocated)/);
      if (kind === 'Ingress') await expectDashboardToWork(expect);
    });
  }

  test('a wired app is handed off on these figures', async ({ namespace, expect }) => {
    const life = await liveBeside(namespace, 'Ingress', { 'traffic-autowire': 'ingress', 'hand-off': true });
    expect(life).toMatchObject({ failed: [], warmProxied: 0 });
    await life.app.told(/handed off.*goes through Wakegate again/s);
  });

  test('each preset finds rates, a first request and a reset, and no quiet app', async ({ expect }) => {
    const sources = trafficSources.parse('{}');
    const read = async (name, match = {}) =>
      readResponse(sources[name], await ask('query', { query: queryFor(sources[name], 2000, match) })).loads;
    for (const name of Object.keys(SERIES)) {
      const loads = await eventually(
        () => read(name),
        (all) => all.size === 1 && all.get('a/busy').requestRate > 9,
      );
      expect(loads.get('a/busy')).toEqual({
        requestRate: expect.closeTo(10, -0.5),
        concurrency: expect.closeTo(5, -0.3),
      });
    }
    Object.assign(counters, { first: () => 1, quiet: () => 1 });
    await eventually(
      () => read('linkerd'),
      (loads) => loads.has('a/first') && loads.has('a/quiet'),
    );
    await eventually(
      () => read('linkerd'),
      (loads) => loads.size === 1,
    );
    await expect(read('istio', { cluster: 'x"} or vector(1) #' })).rejects.toThrow('no two recent samples');
  });

  test('callers that the source does not count keep an app awake, and a wrong name is told', async ({
    namespace,
    expect,
  }) => {
    const app = await (await deployApp(namespace, BESIDE, GRACEFUL)).awake();
    const direct = await app.direct();
    await eventually(direct.call);
    const load = steadyLoad(1, () => sleep(100).then(() => direct.call()), 100_000);
    await app.told(/arrived through the safety net, but its traffic-source shows none/);
    expect([await load.failures(), (await app.events()).join()]).toEqual([[], expect.not.stringContaining('Sleeping')]);
    await app.annotate({ 'traffic-source': 'trafik' });
    await app.told(/Warning.*traffic-source names trafik, but there are only traefik, ingress-nginx/);
  });
});

test('with Prometheus down, a request wakes an app, and it stays awake', async ({ namespace, expect }) => {
  const app = await (await deployApp(namespace, { enabled: false }, GRACEFUL)).awake();
  const caller = await expose('Ingress', app);
  await app.annotate({ enabled: true, ...BESIDE });
  await app.asleep();
  await stopPrometheus();
  expect(await idleWithoutFigures({ app, caller })).toBe(1);
  expect((await app.status()).reason).toMatch(/kept awake: Prometheus has no metrics of traefik: .*ECONNREFUSED/);
});

/** Needs an app that has been woken, and has a price. */
async function expectDashboardToWork(expect) {
  const { panels } = JSON.parse(readFileSync(`${ROOT}/manifests/grafana-dashboard.json`, 'utf8'));
  for (const { expr } of panels.flatMap(({ targets = [] }) => targets)) {
    // Nothing has failed, so the panel of errors is tried on the answers that there are.
    const query = expr
      .replace(/\$(namespace|app)/g, '.*')
      .replaceAll('$__rate_interval', '2m')
      .replace('50[234]', '200');
    expect(JSON.parse(await ask('query', { query })).data?.result.length, expr).toBeGreaterThan(0);
  }
  const [{ rules }] = JSON.parse(await ask('rules')).data.groups;
  expect(rules.map(({ health, state }) => [health, state === 'firing'])).toEqual(Array(8).fill(['ok', false]));
}
