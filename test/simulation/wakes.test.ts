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

scenario('every wake names its cause, in the Event and in the status of both controllers', async (world) => {
  world.addDeployment('worker', 1);
  world.addApp('api', 1, { 'wake-with': 'deployment/worker' });
  world.addApp('shop', 1, { 'wake-with': 'api' });
  const causes = async (act, ...apps) => {
    for (const name of ['shop', 'api', 'worker']) await world.asleep(name);
    await world.run(12);
    await act();
    await world.run(4);
    return apps.map((name) => {
      const messages = world.controllers.map(
        ({ controller }) => controller.scaling.statusOf({ namespace: 'n', name }).lastWakeCause?.message,
      );
      expect([messages[1], world.events().some((event) => event.endsWith(`: ${messages[0]}`))]).toEqual([
        messages[0],
        true,
      ]);
      return messages[0];
    });
  };
  expect(await causes(() => world.send('shop'), 'shop', 'api', 'deployment.worker')).toEqual([
    'a request arrived: POST / from 192.0.2.7',
    'awake with n/shop',
    'awake with n/shop',
  ]);
  expect(await causes(() => world.deploy('shop'), 'shop', 'api')).toEqual([
    'a new version was deployed',
    'awake with n/shop',
  ]);
  expect(await causes(() => world.scale('shop', 2), 'shop')).toEqual([
    expect.stringMatching(/^its replica count was /),
  ]);
  const until = new Date(Math.ceil(Date.now() / 1000) * 1000 + 200_000).toISOString().replace('.000', '');
  expect(await causes(() => world.annotate('shop', { 'awake-until': until }), 'shop')).toEqual([
    `kept awake until ${until}`,
  ]);
  await world.until(() => world.replicas('shop') === 0, 300);
  expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(until));
  expect(await causes(() => world.annotate('shop', { schedule: '* * * * * for 2m min 1' }), 'shop')).toEqual([
    'the schedule asks for 1',
  ]);
  expect(world.leader.ledger.today(Date.now()).rows).toMatchObject([{ namespace: 'n', figures: { coldStarts: 1 } }]);
});
