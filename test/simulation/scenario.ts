import { expect, test } from 'vitest';
import { simulate } from './world/world.js';

export const scenario = (name, run, options = {}) => test(name, () => simulate(1, run, options));

/** Resolves with the statuses other than 200 of requests that come every 50 ms while `during` runs. */
export async function failuresOf(world, send, during) {
  const results = [];
  const timer = world.clock.after(0, () => results.push(send()), null, 50);
  await during();
  clearInterval(timer);
  await world.run(10);
  expect(results.length).toBeGreaterThan(50);
  return results.filter(({ status }) => status !== 200).map(({ status }) => status);
}
