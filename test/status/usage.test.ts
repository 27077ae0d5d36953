import { randomBytes } from 'node:crypto';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { reportCsv } from '../../src/cli/report-text.js';
import { decodeDay, hourlyFigures, reportOn, UsageKeeper } from '../../src/status/index.js';
import { encodeDay } from '../../src/status/usage/day.js';

const HOUR = 3_600_000;
const ALL = { since: 0 };
const pass = (hours) => vi.advanceTimersByTime(hours * HOUR);
const REQUESTS = { cores: 0.5, gib: 2 };
const ASLEEP = hourlyFigures(0, { replicas: 2, cores: 1, gib: 4 }, 0.1, REQUESTS);
const AWAKE = hourlyFigures(2, { replicas: 0, cores: 0, gib: 0 }, 0.1, REQUESTS);

function storeOf(days = new Map()) {
  const store = { writes: 0, warnings: [], days: () => days };
  store.write = async (date, text) =>
    void (++store.writes && text === undefined ? days.delete(date) : days.set(date, text));
  store.start = () => {
    const keeper = new UsageKeeper(store, { warn: (_, message) => store.warnings.push(message) });
    keeper.follow();
    const set = (namespace, perHour, labels = {}, createdAt = undefined) =>
      keeper.ledger.set(
        namespace,
        { namespace, labelSources: [{ team: 'default' }, labels], perHour },
        Date.now(),
        createdAt,
      );
    return Object.assign(keeper, { set });
  };
  return store;
}

beforeEach(() => void vi.useFakeTimers({ now: Date.parse('2027-01-10T20:00:00Z'), toFake: ['Date', 'performance'] }));
afterEach(() => void vi.useRealTimers());

test('what a deleted app used and saved stays, by namespace, by label and by day', async () => {
  const store = storeOf();
  const keeper = store.start();
  keeper.set('pr-1', AWAKE, { team: 'shop' });
  keeper.set('pr-2', ASLEEP);
  pass(1);
  keeper.set('pr-1', ASLEEP, { team: 'shop' });
  keeper.ledger.countColdStart('pr-1', Date.now());
  pass(5);
  keeper.ledger.delete('pr-1', Date.now());
  pass(4);
  await keeper.save();
  const later = store.start();
  expect(later.report({ ...ALL, by: 'team' }).rows).toEqual([
    expect.objectContaining({ name: 'default', replicaHoursSaved: 20, coldStarts: 0 }),
    {
      name: 'shop',
      replicaHoursUsed: 2,
      replicaHoursSaved: 10,
      coreHoursUsed: 1,
      coreHoursSaved: 5,
      gibHoursUsed: 4,
      gibHoursSaved: 20,
      moneyUsed: 0.2,
      moneySaved: 1,
      coldStarts: 1,
    },
  ]);
  expect(later.report({ since: Date.parse('2027-01-11T03:00:00Z'), namespace: 'pr-1' })).toMatchObject({
    since: '2027-01-11T00:00:00.000Z',
    total: { replicaHoursSaved: 4 },
  });
  expect(later.report({ ...ALL, until: Date.parse('2027-01-11'), by: 'constructor' }).rows).toMatchObject([
    { name: '', replicaHoursSaved: 14 },
  ]);
});

test('a standby uses its requests, less what it has given back', () => {
  expect(hourlyFigures(1, { replicas: 1, cores: 0.875, gib: 2 }, undefined, REQUESTS)).toMatchObject({
    coreHoursUsed: 0.125,
    gibHoursUsed: 2,
  });
});

test('idle apps cause no write, and a successor or a follower counts that time once', async () => {
  const store = storeOf();
  const [leader, follower] = [store.start(), store.start()];
  for (const one of [leader, follower]) one.set('a', ASLEEP);
  pass(1);
  await leader.save();
  follower.follow();
  pass(2);
  leader.set('a', ASLEEP);
  leader.saveIfDue();
  await Promise.resolve();
  const successor = store.start();
  successor.set('a', ASLEEP, {}, 0);
  successor.set('new', ASLEEP, {}, Date.now() - HOUR);
  const saved = (keeper) => keeper.report(ALL).rows.map(({ replicaHoursSaved }) => replicaHoursSaved);
  expect([store.writes, successor.ledger.hasNews, ...[leader, follower, successor].map(saved)]).toEqual([
    1,
    false,
    [6],
    [6],
    [6, 2],
  ]);
});

test('a follower that comes to lead does not write again what its leader has saved', async () => {
  const store = storeOf();
  const [leader, follower] = [store.start(), store.start()];
  for (const rates of [AWAKE, ASLEEP]) for (const keeper of [leader, follower]) keeper.set('a', rates);
  pass(1);
  await leader.save();
  follower.follow();
  follower.saveIfDue();
  await new Promise(setImmediate);
  expect(store.writes).toBe(1);
});

test('a hundred days are kept, and a day that cannot be read is left alone', async () => {
  const store = storeOf();
  const keeper = store.start();
  keeper.set('a', ASLEEP);
  for (let day = 0; day < 120; day++) {
    pass(24);
    await keeper.save();
  }
  expect(store.days().size).toBe(100);
  const today = [...store.days().keys()].at(-1);
  store.days().set(today, 'of a later release');
  await keeper.save();
  expect([store.days().get(today), store.warnings]).toEqual([
    'of a later release',
    [expect.stringContaining('left as they are')],
  ]);
});

test.each([
  ['a tenant with huge labels', 4000, (index) => (index < 10 ? `team-${index}` : 'greedy'), 10],
  ['more namespaces than fit', 40_000, () => randomBytes(12).toString('hex'), 0],
])('with %s, a day stays under 256 KB and keeps its total', (_, length, namespaceOf, labelled) => {
  const labelsOf = (index) => (labelled ? { team: index < labelled ? 'small' : randomBytes(120).toString('hex') } : {});
  const rows = Array.from({ length }, (_, index) => ({
    namespace: namespaceOf(index),
    labels: labelsOf(index),
    figures: { replicaHoursSaved: 1 },
  }));
  const { text } = encodeDay({ version: 1, from: 1, to: 2, rows });
  const report = reportOn([decodeDay(text)], { ...ALL, by: 'team' });
  expect(text.length).toBeLessThanOrEqual(256 * 1024);
  expect([
    report.total.replicaHoursSaved,
    report.rows.find(({ name }) => name === 'small')?.replicaHoursSaved ?? 0,
  ]).toEqual([length, labelled]);
});

test("in CSV a user's text stays text", () => {
  const names = ['=SUM(A1)', ' -1', '@x', '0012', 'a,"b"\nc', 'shop'];
  const lines = reportCsv({ by: '+team', rows: names.map((name) => ({ name, coldStarts: 1 })), total: {} }).split('\n');
  expect(lines.map((line) => line.slice(0, line.lastIndexOf('"') + 1))).toEqual([
    `"'+team"`,
    `"'=SUM(A1)"`,
    `"' -1"`,
    `"'@x"`,
    `"'0012"`,
    '"a,""b""\\u000ac"',
    '"shop"',
  ]);
});
