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

/** Only the marks on the users' own objects are left to go by. */
export async function uninstallWithoutRecords(world) {
  for (const controller of world.controllers) world.kill(controller);
  for (const { metadata } of world.server.list('configmaps'))
    world.server.remove('configmaps', 'wakegate', metadata.name);
  await world.add('configmaps', 'wakegate-released', { namespace: 'wakegate', data: {} });
  world.startController(0);
}
