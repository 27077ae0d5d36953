import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, openSync, writeFileSync } from 'node:fs';
import { call } from '../../support/client.js';
import { eventually, ROOT, run, STATE, wakegatePods } from './cluster.js';
import { TRAEFIK_METRICS_PORT } from './traefik.js';

/** Where pods reach the test's own network namespace. */
const HOST = '10.244.0.1';
const PORT = 19_090;

/** One job often scrapes every pod of a cluster. A dead one among them must not keep any app awake. */
const UNRELATED_DEAD_POD = { targets: ['127.0.0.1:1'], labels: { namespace: 'unrelated' } };

export const PROMETHEUS_URL = `http://${HOST}:${PORT}`;
export const PROMETHEUS_VALUES = [`prometheus.url=${PROMETHEUS_URL}`, 'prometheus.scrapeInterval=2s'];

export async function ask(path, parameters = {}) {
  const { text } = await call(PORT, `/api/v1/${path}?${new URLSearchParams(parameters)}`, { host: HOST });
  return text;
}

/**
 * Starts Prometheus with the chart's alerts. It scrapes Traefik, Wakegate's pods, and each further job's target.
 * `scrapes` are further scrape configurations, and `past` is earlier samples, as OpenMetrics.
 */
export async function startPrometheus(jobs = {}, { scrapes = [], past = undefined } = {}) {
  const folder = mkdtempSync(`${STATE}/prometheus.`);
  if (past) {
    writeFileSync(`${folder}/past`, `${past}\n# EOF\n`);
    await run('promtool', [
      'tsdb',
      'create-blocks-from',
      'openmetrics',
      '--max-block-duration=200h',
      `${folder}/past`,
      folder,
    ]);
  }
  const pods = [...(await wakegatePods('proxy')), ...(await wakegatePods('controller'))];
  // A ServiceMonitor gives each target these labels, and Prometheus then renames the metrics' own.
  const labels = { namespace: 'ingress', service: 'metrics' };
  const targets = { traefik: `127.0.0.1:${TRAEFIK_METRICS_PORT}`, ...jobs };
  const config = {
    global: { scrape_interval: '2s', evaluation_interval: '2s' },
    rule_files: [`${ROOT}/manifests/chart/alerts.yaml`],
    scrape_configs: [
      ...scrapes,
      ...Object.entries(targets).map(([job, target]) => ({
        job_name: job,
        static_configs: [{ targets: [target], labels }, UNRELATED_DEAD_POD],
      })),
      { job_name: 'wakegate', honor_labels: true, static_configs: [{ targets: pods.map(({ ip }) => `${ip}:9090`) }] },
    ],
  };
  writeFileSync(`${folder}/config.json`, JSON.stringify(config));
  const log = openSync(`${STATE}/prometheus.log`, 'a');
  const flags = [
    `--config.file=${folder}/config.json`,
    `--storage.tsdb.path=${folder}`,
    `--web.listen-address=${HOST}:${PORT}`,
  ];
  const child = spawn('prometheus', flags, { stdio: ['ignore', log, log] });
  const exited = once(child, 'exit');
  await eventually(async () => JSON.parse(await ask('query', { query: 'up' })).data.result.length > pods.length);
  return async () => {
    child.kill('SIGKILL');
    await exited;
  };
}
