import { readdirSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { cli, folderWith, tempFile } from '../support/wakegate.js';
import { replayed } from './replayed.js';

/** Two requests 3 s apart, and one ten minutes later. */
const CLOCKS = ['10:00:00', '10:00:03', '10:10:00'];
const lines = (format) => `${CLOCKS.map(format).join('\n')}\n`;
const nginx = (clock) => `10.0.0.1 - bob [05/Jan/2027:${clock} +0100] "GET /?q=[a] HTTP/1.1" 200 5 "-" "curl {"a"} x"`;
const envoy = (clock) =>
  `[2027-01-05T${clock}.000Z] "GET / HTTP/1.1" 200 - 0 5 3 2 "1.1.1.1" "curl" "id" "Shop.test:80" "10.0.0.2:80"`;
const CSV = `TIMESTAMP,Tokens\n${lines((clock) => `2027-01-05 ${clock}.0000000,5`)}`;

test.each([
  ['a CSV of requests', CSV, 'trace'],
  ['that with a BOM and CRLF', `\ufeff${CSV.replaceAll('\n', '\r\n')}`, 'trace'],
  ['that in UTF-16', Buffer.from(`\ufeff${CSV}`, 'utf16le'), 'trace'],
  ['that from a spreadsheet', `sep=;\n"app";"Timestamp"\n${lines((clock) => `"a;b";"2027-01-05 ${clock},0"`)}`, 'a;b'],
  ["nginx's log", lines(nginx), 'trace'],
  [
    'that gzipped in two parts',
    Buffer.concat([gzipSync(`${nginx(CLOCKS[0])}\n`), gzipSync(CLOCKS.slice(1).map(nginx).join('\n'))]),
    'trace',
  ],
  ['that newest first', CLOCKS.toReversed().map(nginx).join('\n'), 'trace'],
  ['that with a prefix', lines((clock) => `[pod/web-6d4cf56db6-abcde/nginx] ${nginx(clock)}`), 'trace'],
  ["that in Docker's JSON", lines((clock) => JSON.stringify({ log: `${nginx(clock)}\n`, time: 'x' })), 'trace'],
  [
    "nginx's JSON",
    lines((clock) => JSON.stringify({ time_iso8601: `2027-01-05T${clock}+01:00`, host: 'shop.test' })),
    'shop.test',
  ],
  ["Envoy's log", lines(envoy), 'shop.test'],
  [
    "Envoy's JSON",
    lines((clock) => JSON.stringify({ start_time: `2027-01-05T${clock}.000Z`, ':authority': 'shop.test' })),
    'shop.test',
  ],
  [
    'our own from a terminal',
    `09:00:00 listening on http://x\n${lines((clock) => `${clock} shop: GET shop.test/ 200 in 5ms`)}`,
    'shop',
  ],
])('%s is read', async (_, content, name) => {
  const { results, warnings } = await replayed(content, { written: { 'cooldown-period': 60 } });
  expect(warnings).not.toContain('could not be read');
  // Each wake is 5 s of boot, 0.1 s of work, and a cooldown that ends at the next whole second.
  const tally = {
    standbySeconds: 0,
    standbyWakes: 0,
    zeroSeconds: 534,
    requests: 3,
    coldStarts: 2,
    wakes: 2,
    heldRequests: 3,
    shortRequests: 3,
    replicaSeconds: expect.closeTo(132),
    idleReplicaSeconds: expect.closeTo(121.8),
  };
  expect(results).toEqual([{ name, peakReplicas: 1, tally }]);
});

test("a minute's count is spread evenly over it", async () => {
  const { results } = await replayed(
    'HashApp,HashFunction,Trigger,480,481,482,483.0\nx,busy,http,60,0,0,1\nx,none,http,0,0,0,0\n,,,,,,\n,Total,,60,0,0,1\n',
    { written: { 'cooldown-period': 60 } },
  );
  expect(results).toMatchObject([
    { name: 'busy', tally: { requests: 61, heldRequests: 6, coldStarts: 2 } },
    { name: 'none', tally: { requests: 0, replicaSeconds: 0 } },
  ]);
});

test('the command prints JSON, counts bad lines, names the first, and writes plots in which names are text', async () => {
  const file = tempFile(
    `${envoy(CLOCKS[0])}\nnonsense\n${envoy(CLOCKS[2]).replace('Shop.test', '<script>')}\nmore\n`,
    'access.log',
  );
  const { code, stdout, stderr } = await cli(
    'simulate',
    file,
    '--json',
    '--html',
    `${file}.html`,
    '--set',
    'cooldown-period=1m',
    '--boot',
    '1',
  );
  expect([code, stderr]).toEqual([
    0,
    `${file}: read as Envoy's or Istio's text log; an app is its host (2 requests)\n${file}:2: 2 lines could not be read; the first is "nonsense"\n`,
  ]);
  const one = {
    requests: 1,
    coldStarts: 1,
    wakes: 1,
    heldRequests: 1,
    shortRequests: 1,
    replicaSeconds: 62,
    idleReplicaSeconds: 60.9,
    standbySeconds: 0,
    standbyWakes: 0,
  };
  const total = Object.fromEntries(Object.entries(one).map(([key, value]) => [key, 2 * value]));
  expect(JSON.parse(stdout)).toEqual({
    apps: [
      { name: 'shop.test', ...one, zeroSeconds: 538 },
      { name: '<script>', ...one, zeroSeconds: 600 },
    ],
    total: { ...total, zeroSeconds: 1138 },
  });
  const html = readFileSync(`${file}.html`, 'utf8');
  expect([html.match(/<svg/g).length, html.includes('<script'), html.includes('>auto 45m<')]).toEqual([3, false, true]);
});

test('bad input ends with one clear line', async () => {
  const trace = tempFile(CSV);
  const results = await Promise.all([
    cli('simulate', 'missing.csv'),
    cli('simulate', tempFile('')),
    cli('simulate', trace, '--set', 'cooldown=1'),
    cli('simulate', trace, '--set', 'hosts=a'),
  ]);
  expect(results).toMatchObject(
    [
      /^missing.csv: no such file\n$/,
      /found no request.*\n$/,
      /nearest is "cooldown-period"\n$/,
      /does not model this\n$/,
    ].map((pattern) => ({ code: 1, stderr: expect.stringMatching(pattern) })),
  );
});

test('rotated files are one app, in any order, and a file that is named twice is refused', async () => {
  const folder = folderWith({
    'shop.log': nginx('10:04:00'),
    'shop.log.1.gz': gzipSync(nginx('10:00:00')),
    'shop.log-20270106': nginx('10:08:00'),
    'wiki.log': nginx('10:00:00'),
  });
  const files = readdirSync(folder).map((name) => `${folder}/${name}`);
  expect(JSON.parse((await cli('simulate', ...files, '--json')).stdout).apps).toMatchObject([
    { name: 'shop', requests: 3, coldStarts: 1 },
    { name: 'wiki', requests: 1 },
  ]);
  expect(await cli('simulate', files[0], files[0])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/named twice/),
  });
});

test('requests are short while the replicas that their minute needs are still booting', async () => {
  const written = { 'scaling-metric': 'request-rate', 'target-value': 1, 'min-replicas': 1 };
  const shortWith = async (bootMs) =>
    (await replayed('app,1,2,3,4,5,6\na,0,0,0,240,240,240\n', { written, bootMs })).results[0].tally;
  const [quick, slow] = [await shortWith(1000), await shortWith(61_000)];
  expect([slow.heldRequests, slow.shortRequests - quick.shortRequests]).toEqual([0, 240]);
});

test('--recommend gives auto to a timer, a fixed cooldown to a rare caller, and no sleep to a busy app', async () => {
  const rows = (app, minutes) => minutes.map((minute) => `${1_800_000_000 + minute * 60},${app}`);
  const every = (step) => Array.from({ length: 3000 / step }, (_, index) => index * step);
  const file = tempFile(
    ['timestamp,app', ...rows('timer', every(60)), ...rows('rare', [100, 2500]), ...rows('busy', every(1))].join('\n'),
    'a.csv',
  );
  const asked = ['simulate', file, '--recommend', '--set', 'replica-cost-per-hour=2'];
  const [json, table] = await Promise.all([cli(...asked, '--json'), cli(...asked)]);
  const { apps, total } = JSON.parse(json.stdout).recommendations;
  expect(apps.map(({ note }) => note)).toEqual([
    undefined,
    'a fixed cooldown does as well as auto',
    'too busy to sleep',
  ]);
  expect(total.options.map(({ level }) => level)).toEqual(['thrifty', 'balanced', 'generous']);
  const [{ annotations, coldStarts, replicaHours, money }] = apps[0].options;
  const pairs = Object.entries(annotations).map((pair) => pair.join('='));
  expect([table.stdout.includes(pairs.join(' ')), pairs[0], money]).toEqual([
    true,
    'wakegate.dev/cooldown-period=auto',
    expect.closeTo(2 * replicaHours, 1),
  ]);
  const [timer] = JSON.parse(
    (await cli('simulate', file, '--json', ...pairs.flatMap((pair) => ['--set', pair]))).stdout,
  ).apps;
  expect([timer.coldStarts, timer.replicaSeconds / 3600]).toEqual([coldStarts, expect.closeTo(replicaHours, 1)]);
});

test.each([
  ['shrink', { tier: 'standby', coreHours: 0.03, coreHoursSaved: 5.97 }],
  ['freeze', { tier: 'frozen', coreHours: 0, coreHoursSaved: 6 }],
])(
  'with sleep-by %s, a request before stop-after is no cold start, and each tier has its cost',
  async (sleepBy, middle) => {
    // Awake for an hour after each request; then one hour and two hours in standby, and six at zero.
    const file = tempFile(`time\n${['00', '02', '11'].map((hour) => `2027-01-05 ${hour}:00:00`).join('\n')}\n`);
    const settings = [`sleep-by=${sleepBy}`, 'stop-after=2h', 'cooldown-period=1h'].flatMap((one) => ['--set', one]);
    const { stdout } = await cli('simulate', file, '--json', '--requests', 'cpu=2,memory=512Mi', ...settings);
    const { total, tiers } = JSON.parse(stdout);
    expect(total).toMatchObject({ coldStarts: 2, heldRequests: 2, standbyWakes: 1 });
    expect(tiers).toMatchObject([
      { tier: 'awake', hours: 3, coreHoursSaved: 0 },
      { ...middle, hours: 3, wakes: 1, gibHours: 1.5, gibHoursSaved: 0 },
      { tier: 'zero', hours: 6, wakes: 2, coreHoursSaved: 12, gibHoursSaved: 3 },
    ]);
  },
);
