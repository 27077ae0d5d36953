import { expect, test } from 'vitest';
import { WorkQueue } from '../../src/kubernetes/controller/cluster/work-queue.js';
import { ReportedApps } from '../../src/kubernetes/controller/load/reported-apps.js';
import { PortPool } from '../../src/kubernetes/controller/traffic/port-pool.js';
import { DelayingQueue } from '../../src/kubernetes/controller/workload/delaying-queue.js';

const load = (requests, idleMs) => ({ requests, busyMs: 0, idleMs, inFlight: 0, held: 0, ports: [] });

test('an app that reports leave out grows idler, and its next load is not spread over the silence', () => {
  const apps = new ReportedApps('one');
  apps.take({ at: 1000, apps: { a: load(5, 100), b: load(0, 0) } });
  expect(apps.take({ at: 60_000, apps: {}, isPartial: true })).toEqual([]);
  expect([apps.get('a').idleMs, apps.rateOf('a').requestRate]).toEqual([59_100, 0]);
  expect(apps.take({ at: 61_000, apps: { a: load(8, 0) }, isPartial: true, gone: ['b'] }).sort()).toEqual(['a', 'b']);
  expect([apps.rateOf('a').requestRate, apps.get('b')]).toEqual([3, undefined]);
  expect([apps.take({ at: 62_000, apps: {}, isPartial: true }), apps.rateOf('a').requestRate]).toEqual([['a'], 0]);
  expect([apps.take({ at: 63_000, apps: {} }), apps.get('a')]).toEqual([['a'], undefined]);
});

test('a key that is put off comes at its time, or sooner if it is stirred, and only once', () => {
  const delayed = new DelayingQueue();
  for (const key of ['a', 'b']) delayed.enqueueAfter(key, 5000);
  delayed.enqueue('a');
  expect([1000, 2000, 5000, 6000].map((now) => [...delayed.take(now)])).toEqual([['a'], [], ['b'], []]);
});

test('work for a busy app goes before that for a hundred sleepers, and is done once', async () => {
  const done = [];
  let urgency = 2;
  const queue = new WorkQueue(
    async (key) => void done.push(key),
    () => {},
    (key) => (key === 'busy' ? urgency : 2),
  );
  for (let index = 0; index < 100; index++) queue.add(`sleeper-${index}`);
  queue.add('busy');
  urgency = 0;
  queue.add('busy');
  await expect.poll(() => done.length).toBe(101);
  expect([done.indexOf('busy'), done.lastIndexOf('busy')]).toEqual([0, 0]);
});

test('with every proxy port in use, the pool says so without a call to the API server', async () => {
  const pool = new PortPool(undefined, 'wakegate', { total: 12_768 });
  await expect(pool.take('shop', 2)).rejects.toThrow(/every proxy port from 20000/);
});

test('a namespace that has many ports cannot take the last ones, and another can', async () => {
  const usage = {
    total: 11_744,
    countIn: (namespace) => (namespace === 'greedy' ? 11_744 : 0),
    isTaken: (port) => port < 31_744,
    isTargeted: () => false,
  };
  const pool = new PortPool({ call: async () => ({ data: { next: '31744' } }) }, 'wakegate', usage);
  await expect(pool.take('greedy', 2)).rejects.toThrow(/kept for namespaces that have at most 64/);
  expect(await pool.take('modest', 2)).toBe(31_744);
});
