import { once } from 'node:events';
import { appendFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import autocannon from 'autocannon';
import { httpUrl } from '../settings/network-values.js';
import { explainFileError } from '../settings/text-file.js';
import { codeOf, messageOf, UserError } from '../support/errors.js';
import { lineChart } from '../support/svg-chart.js';
import { printable, quote } from '../support/text.js';

interface Options {
  readonly latency: number;
  readonly percentile: 'p50' | 'p90' | 'p99';
  readonly step: number;
  readonly most: number;
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  readonly header?: readonly string[];
  readonly body?: string;
  readonly svg?: string;
}

interface Step {
  readonly concurrency: number;
  readonly latencyMs: number;
  readonly errors: number;
  /** Of the responses that failed. */
  readonly statuses: readonly string[];
}

/** The share of its limit that a replica should carry, which leaves room for the time that scaling takes. */
const HEADROOM = 0.7;
const BAR_WIDTH = 30;
const CONNECT_MS = 5000;
const CONNECT_CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'the connection is refused. Check the port, and that the app is awake',
  ENOTFOUND: 'there is no such host',
  ABORT_ERR: 'it does not respond',
};

async function measure(url: string, options: Options, concurrency: number): Promise<Step> {
  const { method, body, header = [], step, latency } = options;
  const headers = Object.fromEntries(header.map((line) => line.split(/:\s*(.*)/s, 2)));
  const timeout = Math.max(10, (4 * latency) / 1000);
  const result = await autocannon({
    url,
    method,
    body,
    headers,
    timeout,
    // One error decides the step.
    bailout: 1,
    connections: concurrency,
    duration: step / 1000,
    sampleInt: Math.min(1000, step),
  });
  const latencyMs = result.latency[options.percentile];
  const errors = result.errors + result['4xx'] + result['5xx'] + Number(result.requests.total === 0);
  const bar = '#'.repeat(Math.min(2 * BAR_WIDTH, Math.round((latencyMs / latency) * BAR_WIDTH))).padEnd(BAR_WIDTH);
  const metrics = `${latencyMs} ms, ${Math.round(result.requests.total / result.duration)} a second${errors ? `, ${errors} failed` : ''}`;
  console.log(`${String(concurrency).padStart(5)} ${bar.slice(0, BAR_WIDTH)}|${bar.slice(BAR_WIDTH)} ${metrics}`);
  const statuses = Object.keys(result.statusCodeStats ?? {}).filter((status) => Number(status) >= 400);
  return { concurrency, latencyMs, errors, statuses };
}

async function checkConnection({ hostname, port, protocol, host }: URL): Promise<void> {
  const socket = connect(Number(port || (protocol === 'https:' ? 443 : 80)), hostname.replace(/^\[|\]$/g, ''));
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_MS) });
  } catch (error) {
    const cause = CONNECT_CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
    throw new UserError(printable(`cannot connect to ${host}: ${cause}`));
  } finally {
    socket.destroy();
  }
}

/** Doubles the load until the latency is missed, and then narrows down on the limit. */
export async function tune(url: string, options: Options): Promise<void> {
  if (!httpUrl.safeParse(url).success) throw new UserError('expected a URL such as http://127.0.0.1:3000/');
  const badHeader = options.header?.find((line) => !/^[^\s:]+:/.test(line));
  if (badHeader !== undefined) throw new UserError(`--header: expected NAME: VALUE, got ${quote(badHeader)}`);
  try {
    if (options.svg) appendFileSync(options.svg, '');
  } catch (error) {
    throw new UserError(`cannot write ${options.svg}: ${explainFileError(error)}`);
  }
  await checkConnection(new URL(url));
  const steps: Step[] = [];
  let [good, bad] = [0, Number.POSITIVE_INFINITY];
  console.log(`Requests in flight, and ${options.percentile} latency. The line is ${options.latency} ms.`);
  while (good < options.most && bad - good > Math.max(1, good / 10)) {
    const concurrency = Number.isFinite(bad)
      ? Math.floor((good + bad) / 2)
      : Math.min(options.most, Math.max(1, good * 2));
    const step = await measure(url, options, concurrency);
    steps.push(step);
    if (step.errors === 0 && step.latencyMs <= options.latency) good = concurrency;
    else bad = concurrency;
  }
  if (options.svg) {
    const points = steps.map(({ concurrency: x, latencyMs: y }) => ({ x, y, label: '' })).sort((a, b) => a.x - b.x);
    const limit = [0, points.at(-1)?.x ?? 1].map((x) => ({ x, y: options.latency }));
    const series = [
      { points, colour: '#2f7ed8' },
      { points: limit, colour: '#d9730d' },
    ];
    writeFileSync(
      options.svg,
      lineChart({ title: url, xLabel: 'requests in flight', yLabel: `${options.percentile}, ms`, series }),
    );
  }
  if (good === 0)
    throw new UserError(
      steps[0]?.errors
        ? `Even single requests fail, ${steps[0].statuses.length > 0 ? `with ${steps[0].statuses.join(' and ')}` : 'with no HTTP response'}: check the URL, and that the app is awake.`
        : 'Even a single request is slower than that.',
    );
  if (!Number.isFinite(bad)) console.log(`\nThe limit is above --most ${options.most}, so these are on the low side.`);
  const advice = Object.entries({
    'target-value': Math.max(HEADROOM, Math.floor(good * HEADROOM)),
    'max-concurrency': good,
  });
  console.log(
    ['\nUnder the app in wakegate.yaml:', ...advice.map(([key, value]) => `    ${key}: ${value}`)].join('\n'),
  );
  console.log(
    ['\nOr as annotations on its Service:', ...advice.map(([key, value]) => `wakegate.dev/${key}: "${value}"`)].join(
      '\n',
    ),
  );
}
