import { expect, test } from 'vitest';
import { parseTime } from '../../src/simulate/read/timestamps.js';
import { replayed } from './replayed.js';

/** Each app is called every eight minutes, so each request is a cold start. A probe comes between them. */
const CALLS = [0, 4, 6, 8, 12, 16, 20].map((minute) => {
  const clock = `09:${String(minute).padStart(2, '0')}:00`;
  const iso = `2027-03-02T${clock}.000Z`;
  const app = minute % 8 === 0 ? 'shop' : 'wiki';
  const path = minute === 6 ? '/healthz?full' : '/';
  return {
    app,
    path,
    clock,
    iso,
    host: `${app}.example.com`,
    clf: `02/Mar/2027:${clock}`,
    seconds: Date.parse(iso) / 1000,
  };
});
const combined = ({ clf, path }) =>
  `10.0.0.1 - - [${clf} +0000] "GET ${path} HTTP/1.1" 200 5 "-" "Mozilla/5.0 (\\"x\\")"`;
const lines = (format, head = '') => `${head}${CALLS.map(format).join('\n')}\n`;
const json = (format) => lines((call) => JSON.stringify(format(call)));
const google = ({ app, host, iso, path }) => ({
  httpRequest: { requestMethod: 'GET', requestUrl: `https://${host}${path}`, status: 200 },
  resource: { labels: { service_name: app } },
  severity: 'INFO',
  timestamp: iso,
});
const caddy = ({ host, path }) => ({
  request: { method: 'GET', host, uri: path, headers: { 'User-Agent': ['curl'] } },
  status: 200,
});
const istio = ({ app, iso, path, clock }) =>
  `[${iso}] "GET ${path} HTTP/1.1" 200 - via_upstream - "-" 0 5 4 3 "-" "curl" "id" "${clock}" "10.0.0.2:80" outbound|80||${app}.a.svc.cluster.local 10.0.0.3:4 10.0.0.4:80 10.0.0.3:5 - default`;
const alb = ({ host, iso, path }, group = host) =>
  `https ${iso} app/lb/1 10.0.0.1:5 10.0.0.2:80 0.000 0.004 0.000 200 200 9 5 "GET https://${host}:443${path} HTTP/1.1" "curl" - - arn:aws:x:targetgroup/${group}/1 "-"`;

test.each([
  [
    'ingress-nginx',
    'a-APP',
    lines((call) => `${combined(call)} 90 0.004 [a-${call.app}-80] [] 10.0.0.2:80 5 0.004 200 0`),
  ],
  ['virtual hosts', 'HOST', lines((call) => `${call.host}:443 ${combined(call)}`)],
  ['virtual hosts', 'HOST', lines((call) => combined({ ...call, path: `http://${call.host}${call.path}` }))],
  ["Traefik's text", 'APP-1', lines((call) => `${combined(call)} 7 "${call.app}-1@docker" "http://10.0.0.2:80" 4ms`)],
  ['Istio', 'APP.a', lines(istio)],
  [
    'HAProxy',
    'APP',
    lines(
      ({ app, clf, path }) =>
        `Mar  2 09:00:00 lb haproxy[7]: 10.0.0.1:5 [${clf}.000] web~ ${app}/s1 0/0/1/3/4 200 5 - - ---- 1/1/0/0/0 0/0 "GET ${path} HTTP/1.1"`,
    ),
  ],
  ['AWS', 'HOST', lines((call) => alb(call))],
  [
    'AWS',
    'HOST',
    lines(
      ({ host, iso, path }) =>
        `${iso} lb 10.0.0.1:5 10.0.0.2:80 0.1 0.1 0.1 200 200 0 5 "GET http://${host}:80${path} HTTP/1.1" "curl" - -`,
    ),
  ],
  [
    'Proxy Manager',
    'HOST',
    lines(
      ({ host, clf, path }) =>
        `[${clf} +0000] - 200 200 - GET https ${host} "${path}" [Client 10.0.0.1] [Length 5] [Gzip -] [Sent-to a] "curl" "-"`,
    ),
  ],
  [
    'W3C',
    'HOST',
    lines(
      ({ host, clock, path }) => `2027-03-02\t${clock}\t5\tGET\tx.cloudfront.net\t${path}\t${host}`,
      '#Version: 1.0\n#Fields: date time sc-bytes cs-method cs(Host) cs-uri-stem x-host-header\n',
    ),
  ],
  [
    "Traefik's JSON",
    'a-APP',
    json(({ app, iso, path }) => ({
      RequestHost: 'one',
      RequestMethod: 'GET',
      RequestPath: path,
      ServiceName: `a-${app}-80@kubernetes`,
      StartUTC: iso,
      level: 'info',
      msg: '',
    })),
  ],
  [
    'Caddy',
    'HOST',
    json((call) => ({
      level: 'info',
      ts: call.seconds + 0.25,
      logger: 'http.log.access.log0',
      msg: 'handled request',
      ...caddy(call),
    })),
  ],
  [
    'Caddy',
    'HOST',
    lines(
      (call) => `2027/03/02 ${call.clock}.000\tINFO\thttp.log.access\thandled request\t${JSON.stringify(caddy(call))}`,
    ),
  ],
  [
    "Istio's JSON",
    'APP.a',
    json(({ app, iso, path }) => ({
      start_time: iso,
      method: 'GET',
      path,
      authority: iso,
      upstream_cluster: `outbound|80|v1|${app}.a.svc.cluster.local`,
    })),
  ],
  ['Google', 'APP', JSON.stringify(CALLS.map(google).reverse(), null, 2)],
  ['Google', 'APP', JSON.stringify(CALLS.map(google))],
  ['Google', 'APP', lines((call) => JSON.stringify(google(call), null, 2))],
  [
    'Azure',
    'HOST',
    JSON.stringify({
      records: CALLS.map(({ host, iso, path }) => ({
        timeStamp: iso,
        properties: { originalHost: host, host: '10.0.0.2', httpMethod: 'GET', requestUri: path },
      })),
    }),
  ],
  [
    'virtual hosts',
    'HOST',
    JSON.stringify(
      { events: CALLS.map((call) => ({ timestamp: 1, message: `${call.host} ${combined(call)}` })) },
      null,
      4,
    ),
  ],
  [
    'a JSON log',
    'HOST',
    json(({ host, seconds, path }) => ({
      level: 30,
      time: seconds * 1000,
      req: { method: 'GET', url: path, headers: { host } },
      msg: 'done',
    })),
  ],
  [
    'a request in each row',
    'APP',
    lines(({ app, clock, path }) => `2027-03-02,${clock},${app},${path},200`, 'date,time,app,path,status\n'),
  ],
])('%# is read as %s, split into apps named %s, less its health checks', async (format, name, content) => {
  const { results, takenFor, warnings } = await replayed(content, { written: { 'healthcheck-path': '/healthz' } });
  const named = (app) => [name.replace('HOST', 'APP.example.com').replace('APP', app), 3, 3];
  expect(results.map((one) => [one.name, one.tally.requests, one.tally.coldStarts]).sort()).toEqual([
    named('shop'),
    named('wiki'),
  ]);
  expect([takenFor, warnings]).toEqual([
    expect.stringContaining(format),
    expect.stringMatching(/^\S+: ignored: 1 health check$/),
  ]);
});

test('agents are left out as the proxy leaves them out: well-known ones and named ones, unless they write', async () => {
  const by = (agent, method = 'GET') => combined(CALLS[0]).replace('Mozilla', agent).replace('GET', method);
  const log = [by('Mozilla'), by('kube-probe'), by('UptimeRobot'), by('UptimeRobot', 'POST')].join('\n');
  const counted = async (written) => (await replayed(log, { written })).requests.trace;
  expect([
    await counted({ 'ignore-probes': false }),
    await counted({}),
    await counted({ 'ignore-user-agents': 'uptimerobot' }),
  ]).toEqual([4, 3, 2]);
});

test("an app's own lines, and requests that reached no app, are no requests", async () => {
  const { iso } = CALLS[0];
  const log = [
    JSON.stringify({ time: iso, event: 'started' }),
    JSON.stringify({ time: iso, host: 'shop', request: 'GET / HTTP/1.1', status: 200 }),
    JSON.stringify({ time: iso, host: 'shop', level: 'info', message: 'cache refreshed', status: 200 }),
    `${combined(CALLS[0])} 90 0.004 [] [] - - - - 0`,
    `${combined(CALLS[0])} 7 "ping@internal" "-" 0ms`,
  ];
  const { requests, warnings } = await replayed(log.join('\n'));
  expect([requests, warnings]).toEqual([{ shop: 1 }, expect.stringContaining('2 other lines, 2 unrouted requests')]);
});

test.each([
  ['lines come from "shop", "wiki"', lines((call) => `${call.app}-1  | ${combined(call)}`)],
  ['routes to several backends', lines((call) => alb({ ...call, host: 'one' }, call.app))],
  [
    'may count twice',
    lines((call) => (call.app === 'shop' ? istio(call) : istio(call).replace(/outbound\S+/, 'inbound|80||'))),
  ],
  [
    'lines come from "shop", "wiki"',
    json((call) => ({ log: combined(call), kubernetes: { container_name: call.app } })),
  ],
  ['has several hosts', json(({ app, iso }) => ({ time: iso, app, host: `pod-${iso}.a`, method: 'GET' }))],
  ['no method or status', json(({ iso }) => ({ time: iso }))],
  ['Windows-1252', Buffer.from('timestamp,app\n1,caf\xe9\n', 'latin1')],
])('a guess that could be wrong is a warning: %s', async (words, content) => {
  expect((await replayed(content)).warnings).toContain(words);
});

test.each([
  ['a redirect of an ALB', alb(CALLS[0]).replace('10.0.0.2:80 0.000 0.004 0.000 200', '- -1 -1 -1 301')],
  ['a redirect of ingress-nginx', `${combined(CALLS[0]).replace(' 200 ', ' 308 ')} 90 0.000 [a-shop-80] [] - - - - 0`],
  ['no route in Envoy', istio(CALLS[0]).replace('200 -', '404 NR')],
  ['a connection with no request', combined(CALLS[0]).replace('GET / HTTP/1.1', '-')],
])('%s reached no app', async (_, line) => {
  expect(await replayed(line)).toMatchObject({ results: [], warnings: expect.stringContaining('1 unrouted request') });
});

test("routers that end in a number, and Envoy Gateway's routes on one host, are apps of their own", async () => {
  const router = (name) => `${combined(CALLS[0])} 7 "${name}@kubernetes" "http://10.0.0.2:80" 4ms`;
  const route = (name) =>
    JSON.stringify({
      start_time: CALLS[0].iso,
      method: 'GET',
      ':authority': 'one',
      upstream_cluster: `httproute/a/${name}/rule/0`,
    });
  const { requests } = await replayed(
    [router('pr-101'), router('websecure-pr-101'), router('pr-102'), route('shop'), route('wiki')].join('\n'),
  );
  expect(requests).toEqual({ 'pr-101': 2, 'pr-102': 1, 'a/shop': 1, 'a/wiki': 1 });
});

test('--app-by chooses what names an app', async () => {
  const log = lines((call) => alb({ ...call, host: 'one' }, call.app));
  const by = async (appBy) => (await replayed(log, { appBy })).requests;
  expect([await by('host'), await by('backend'), await by('file')]).toEqual([
    { one: 7 },
    { shop: 3, wiki: 4 },
    { trace: 7 },
  ]);
});

const envoy = ({ iso, path, host }) =>
  `[${iso}] "GET ${path} HTTP/1.1" 200 - 0 5 4 3 "-" "${path === '/' ? 'curl' : 'kube-probe/1.34'}" "id" "${host}" "10.0.0.2:80"`;
const serialOf = ({ seconds }) => Math.floor(seconds / 86_400) + 25_569;
const rows = (header, format) => lines((call) => (call.path === '/' ? format(call) : ''), `${header}\n`);

test.each([
  ['an Envoy log with one more quoted field', lines((call) => `${envoy(call).replace(call.host, call.app)} "eu-1"`)],
  ['an Envoy log with two more', lines((call) => `${envoy(call).replace(call.host, call.app)} "TLSv1.3" "10.0.0.9:1"`)],
  ['a time column headed Datum', rows('Datum;app', ({ iso, app }) => `${iso};${app}`)],
  ['a time column with a name that nobody knows', rows('app,Aikaleima', ({ iso, app }) => `${app},${iso}`)],
  ['a serial date beside a time', rows('date,time,app', (call) => `${serialOf(call)},${call.clock},${call.app}`)],
  ['a quoted cell with a line break', rows('time,note,app', ({ iso, app }) => `${iso},"one\n""two"", three",${app}`)],
])('%s is read', async (_, text) => {
  const { requests, results } = await replayed(text, { written: { 'cooldown-period': '5m' } });
  expect([requests, results.map(({ tally }) => tally.coldStarts)]).toEqual([{ shop: 3, wiki: 3 }, [3, 3]]);
});

test('evenly spaced rows with an unnamed whole number are one request each, as in 0.1.0, with a warning', async () => {
  const text = `time,app,n\n${Array.from({ length: 30 }, (_, index) => `${index * 60},shop,${2 + (index % 5)}\n`).join('')}`;
  expect(await replayed(text)).toMatchObject({ requests: { shop: 30 }, warnings: expect.stringContaining('--values') });
});

test.each([
  ['a line', 'x'.repeat(33 * 2 ** 20), 'line 1 is longer than 32 MB'],
  ['JSON', `{"a":${'['.repeat(100_000)}`, 'nested more than 100 levels'],
])('%s beyond its limit is refused', async (_, text, words) => {
  await expect(replayed(text)).rejects.toThrow(words);
});

test('a time may end in the name of a zone, and one with several meanings is named', async () => {
  const rows = ['2027-01-05 10:00:00 CET', '2027-01-05 11:00:00 CEST', '2027-01-05 04:00:00 EST'];
  const { requests, warnings } = await replayed(['time', ...rows, '2027-01-05 09:00:00 IST'].join('\n'));
  expect([requests, ...rows.map((row) => parseTime(row))]).toEqual([
    { trace: 3 },
    ...rows.map(() => Date.UTC(2027, 0, 5, 9)),
  ]);
  expect(warnings).toContain('The zone IST is unknown or has several meanings');
});
