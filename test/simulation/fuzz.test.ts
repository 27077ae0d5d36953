import { expect, test } from 'vitest';
import { fuzz } from './fuzz.js';

test.each([1, 2])('with every fault, seed %i breaks no invariant', async (seed) => {
  const { sleeps, served } = await fuzz(seed, { seconds: 300 });
  expect(Math.min(sleeps, served)).toBeGreaterThan(10);
});

test('a seed replays exactly', async () => {
  const historyOf = async (seed) => (await fuzz(seed, { seconds: 40 })).history;
  const first = await historyOf(7);
  expect(await historyOf(7)).toEqual(first);
});
