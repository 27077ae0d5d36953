import { expect, test } from 'vitest';
import { parseFigure } from '../../src/simulate/read/csv.js';
import { replayed } from './replayed.js';

const AT = Date.UTC(2027, 2, 2, 9) / 1000;
const timeOf = (minute) => `2027-03-02 09:0${minute}:00`;
const table = (header, ...rows) => [header, ...rows.map((row, minute) => `${timeOf(minute)},${row}`)].join('\n');
const matrix = (...series) =>
  JSON.stringify({
    status: 'success',
    data: {
      resultType: 'matrix',
      result: series.map(([metric, values]) => ({
        metric,
        values: values.map((value, minute) => [AT + minute * 60, String(value)]),
      })),
    },
  });
const counter = (service, code, values) => [{ __name__: 'http_requests_total', service, code }, values];

test.each([
  ["Grafana's rates", table('"Time","shop","wiki"', '2,0', '0,', '0,1'), /taken for requests a second/],
  ["Grafana's with units", table('"Time","shop","wiki"', '2 req/s,0 req/s', '0 req/s,', '0 req/s,1.00 req/s'), /^$/],
  [
    "Grafana's with labels",
    table('"Time","rate(x{service=""shop""}[1m])","rate(x{service=""wiki""}[1m])"', '2,0', '0,0', '0,1'),
    /^$/,
  ],
  ['fractions', table('time,shop,wiki,Total', '1.995,0.5,9', '0.005,0,9', '0,0.5,9'), /taken for requests a second/],
  ['a column of counts', `time,app,count\n${timeOf(0)},shop,120\n${timeOf(0)},wiki,10\n${timeOf(1)},wiki,50`, /^$/],
  ['a column of rates', `time;service;rps\n${timeOf(0)};shop;2\n${timeOf(0)};wiki;0,5\n${timeOf(1)};wiki;0,5`, /^$/],
  [
    "CloudWatch's CSV",
    `Id,m1,m2\nStatusCode,Complete,Complete\nMessages,,\nFull label,a,b\n${table('Label,shop,wiki', '120,', ',60')}`,
    /taken for counts/,
  ],
  [
    "CloudWatch's JSON",
    JSON.stringify(
      {
        MetricDataResults: [
          ['shop', 120],
          ['wiki', 60],
        ].map(([Label, sum]) => ({ Id: 'm', Label, Timestamps: [timeOf(1), timeOf(0)], Values: [sum - 1, 1] })),
      },
      null,
      4,
    ),
    /taken for counts/,
  ],
  [
    "Prometheus' counters, with a restart",
    matrix(
      counter('shop', '200', [500, 560, 40]),
      counter('shop', '500', [1, 21, 21]),
      counter('wiki', '200', [0, 0, 60]),
    ),
    /^$/,
  ],
  [
    "Prometheus' rates",
    matrix([{ service: 'shop' }, [1.5, 'NaN', 0.5]], [{ service: 'wiki' }, [0, 1, 0]]),
    /taken for requests a second/,
  ],
  [
    "an exporter's own labels",
    matrix(
      ...[
        ['shop', 120],
        ['wiki', 60],
      ].map(([proxy, last]) => [{ __name__: 'a_total', service: 'haproxy', proxy }, [0, last]]),
    ),
    /^$/,
  ],
  [
    "Istio's two reporters",
    matrix(
      ...[
        ['shop', 120],
        ['wiki', 60],
      ].flatMap(([app, last]) =>
        ['source', 'destination'].map((reporter) => [{ __name__: 'a_total', app, reporter }, [0, last]]),
      ),
    ),
    /^$/,
  ],
  [
    'increases over five steps',
    table('"Time","increase(x{app=""shop""}[5m])","increase(x{app=""wiki""}[5m])"', '300,300', '300,0'),
    /^$/,
  ],
  ['numbered minutes', 'app,1,2,3\nshop,"120",0,\nwiki,30,30,0', /^$/],
])('%s give 120 and 60 requests', async (_, content, warning) => {
  const { requests, warnings } = await replayed(content);
  expect([requests, warnings]).toEqual([{ shop: 120, wiki: 60 }, expect.stringMatching(warning)]);
});

test("a series that is called backend is no column of apps, and a request's duration is no count", async () => {
  expect((await replayed(table('"Time","frontend","backend"', '2,1', '0,0'))).requests).toEqual({
    frontend: 120,
    backend: 60,
  });
  expect((await replayed(table('time,app,rt', 'shop,0.1', 'shop,0.2', 'shop,0.3'))).requests).toEqual({ shop: 3 });
});

test('a table of requests is not taken for figures, though its header is quoted and its times are even', async () => {
  const { requests, warnings } = await replayed(table('"Time","App","Status"', 'shop,200', 'shop,200', 'shop,404'));
  expect([requests, warnings]).toEqual([{ shop: 3 }, '']);
});

test.each([
  table('"Time","shop"', 1, 2, 3, 4, 5),
  matrix([{ service: 'shop' }, [2, 0, 1]]),
  `app,${timeOf(0)},${timeOf(1)}\nshop,2,1`,
])('figures that could be counts, rates or counters are refused until --values says: %j', async (content) => {
  await expect(replayed(content)).rejects.toThrow(/add --values counts/);
  const [counts, rates] = await Promise.all(['counts', 'rates'].map((values) => replayed(content, { values })));
  expect(rates.requests.shop).toBe(60 * counts.requests.shop);
});

test.each([
  ['3/2/2027 9:00 AM', '3/3/2027 9:00 PM', /month first/],
  ['02/03/2027 09:00', '03/03/2027 21:00', /day first/],
  ['02.03.27 09:00:00', '03.03.27 21:00:00', /^$/],
  ['"Mar 2, 2027 @ 09:00:00.000"', '"Mar 3, 2027 @ 21:00:00.000"', /^$/],
  ['46448.37500', '46449.87500', /numbers of days/],
  [`${AT}000000000`, `${AT + 36 * 3600}000000`, /^$/],
])('the times %s and %s are read', async (first, second, warning) => {
  const { trace, warnings } = await replayed(`time\n${first}\n${second}\n`);
  expect([trace.startAt / 1000, trace.endAt / 1000, warnings]).toEqual([
    AT,
    AT + 36 * 3600,
    expect.stringMatching(warning),
  ]);
});

test.each([
  ['1,200', ',', 1200],
  ['1.200', ',', 1.2],
  ['1.200', ';', 1200],
  ['1,200', ';', 1.2],
  ['1.200,5', ',', 1200.5],
  ['1\u00a0200', ';', 1200],
  ['0,200', ',', 0.2],
  ['1.25K req/s', ',', 1250],
  ['500 mreq/s', ',', 0.5],
  ['1.200E+03', ';', 1200],
  ['-1', ',', undefined],
  ['10.0.0.1', ',', undefined],
])('the figure %s between %s is %d', (cell, delimiter, value) => {
  expect(parseFigure(cell, delimiter)).toBe(value);
});
