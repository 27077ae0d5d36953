import { expect } from 'vitest';
import { ApiError } from '../../src/kubernetes/api/client.js';
import { scenario } from './scenario.js';

const withExecProbe = (bootMs) => ({
  behaviour: { bootMs },
  pod: { containers: [{ name: 'app', readinessProbe: { exec: { command: ['true'] } } }] },
});
const promptsIn = (world) => world.writes.filter(({ plural }) => plural === 'pods');

async function addAsleep(world, bootMs, settings = {}) {
  world.addApp('shop', 2, settings, withExecProbe(bootMs));
  await world.asleep('shop');
  await world.run(5);
}

scenario('the kubelet is prompted for one pod, only while a request is held, and ever more slowly', async (world) => {
  await addAsleep(world, 60_000);
  expect(promptsIn(world)).toEqual([]);
  const sentAt = world.clock.now;
  await world.call('shop', { patienceMs: 40_000 });
  await world.run(30);
  const seconds = promptsIn(world).map(({ at }) => (at - sentAt) / 1000);
  expect(seconds.filter((at) => at < 5).length).toSatisfy((count) => count >= 10 && count <= 17);
  expect(seconds.filter((at) => at > 35).length).toSatisfy((count) => count >= 2 && count <= 4);
  expect(seconds.at(-1)).toBeLessThan(41.5);
  expect(new Set(promptsIn(world).map(({ object }) => object.metadata.uid)).size).toBe(1);
});

scenario('with early-ready off, no pod is annotated', async (world) => {
  await addAsleep(world, 5000, { 'early-ready': false });
  expect([(await world.call('shop')).status, promptsIn(world)]).toEqual([200, []]);
});

scenario('a wake succeeds where prompts are refused, and they are not tried again', async (world) => {
  await addAsleep(world, 5000);
  let tries = 0;
  world.server.admit = ({ plural, by }) => {
    if (plural === 'pods' && by.role && ++tries) throw new ApiError(403, 'no');
  };
  expect([(await world.call('shop')).status, tries]).toEqual([200, 1]);
  await world.emitted(/cannot annotate its pod/);
});

scenario('every controller shows where the time of the last wake went, also a new one', async (world) => {
  await addAsleep(world, 4000);
  const { heldMs } = await world.call('shop');
  await world.run(3);
  world.startController(world.controllers.findIndex((one) => one !== world.leader));
  await world.run(3);
  for (const controller of world.controllers) {
    const { lastWakePhases, wakeAdvice } = world.status('shop', controller);
    expect(Object.values(lastWakePhases).reduce((sum, ms) => sum + ms)).toBeCloseTo(heldMs, -1);
    expect(wakeAdvice).toMatch(/the app's own start/);
  }
});
