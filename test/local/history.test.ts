import { expect, test } from 'vitest';
import { LoadHistory } from '../../src/admin/load-history.js';

const app = (name, figures = {}) => ({
  namespace: 'a',
  name,
  requests: 0,
  inFlight: 0,
  held: 0,
  replicas: { ready: 1, desired: 1 },
  ...figures,
});

test('the history keeps the last hour, for a bounded number of apps', () => {
  const history = new LoadHistory(() => []);
  history.observe(
    Array.from({ length: 1500 }, (_, index) => app(`early-${index}`, { requests: 1 })),
    1000,
  );
  expect([history.of().requestRate, history.of('a/early-0').ready, history.of('a/early-1400').times]).toEqual([
    [1500],
    [1],
    [],
  ]);
  for (let second = 2; second <= 4000; second++)
    history.observe(second === 3985 ? [app('late', { requests: 25 })] : [], second * 1000);
  const { times, requestRate } = history.of('a/late');
  expect([times.length, times[0], times.at(-1), requestRate.slice(-3)]).toEqual([360, 410, 4000, [0, 2.5, 0]]);
  expect(Math.max(...history.of().requestRate)).toBe(2.5);
});

test('a sample keeps its peak, and a count that falls with a proxy is no traffic', () => {
  const history = new LoadHistory(() => []);
  for (let second = 1; second <= 20; second++) {
    const requests = second < 5 ? 0 : second < 12 ? 40 : second < 15 ? 10 : 30;
    history.observe([app('shop', { requests, peakHeld: second === 5 ? 40 : 0 })], second * 1000);
  }
  expect(history.of('a/shop')).toMatchObject({ held: [40, 0], concurrency: [40, 0], requestRate: [4, 2] });
});
