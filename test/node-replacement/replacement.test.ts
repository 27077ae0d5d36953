import { expect } from 'vitest';
import { deployApp, FLAWLESS, GRACEFUL, numberedLoad } from '../e2e/support/apps.js';
import { eventually, get, wakegate } from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { addBudget, deployPlain, preferring, settled, spreading, worker } from '../nodes/support/nodes.js';
import { COOLDOWN, inStandby, optIn, SHRINK } from '../real-node/support/workloads.js';
import { sleep } from '../support/client.js';
import { startAutoscaler } from './support/autoscaler.js';

const timeout = 900_000;
const requesting = (cpu) => ({ ...GRACEFUL.container, resources: { requests: { cpu } } });

test('a sleep frees a node, and one request brings the node and the app back', { timeout }, async ({
  namespace,
  otherNamespace,
}) => {
  const { status } = await get('Node', '', 'worker1');
  const most = `${Number(status.allocatable.cpu) * 600}m`;
  await deployPlain(otherNamespace, { container: requesting(most), pod: preferring('worker1') });
  const app = await deployPlain(namespace, { container: requesting(most) });
  const plan = JSON.parse(await wakegate('plan', '-n', namespace, '--json'));
  expect(plan.nodes).toEqual({ total: 3, spare: 0, freed: 1 });

  // It takes longer than the default hold-timeout.
  const autoscaler = startAutoscaler('worker2', { bootMs: 130_000 });
  try {
    await optIn(namespace);
    await (await app.fronted()).asleep();
    await eventually(() => autoscaler.done.length > 0, undefined, 180_000);
    expect(await get('Node', '', 'worker2')).toBeUndefined();
    const response = await app.call('/?id=1', { method: 'POST', body: 'x', signal: AbortSignal.timeout(400_000) });
    expect([response.status, app.received().at(-1)]).toEqual([200, 'POST 1']);
    await app.annotate({ 'cooldown-period': '30m' });
    await app.told(/waiting for a new node/);
  } finally {
    await autoscaler.stop();
  }
  expect(autoscaler.done).toEqual(['removed', 'added']);
  await settled();
});

test('replacing every worker in turn loses no request', { timeout }, async ({ namespace }) => {
  const deploy = async (name, settings, options) =>
    (await deployApp(namespace, settings, { name, ...GRACEFUL, ...options })).fronted();
  const [busy, waking, standby, sleeping] = await Promise.all([
    deploy('busy', { 'cooldown-period': '1m' }, { replicas: 2, pod: spreading('busy') }),
    deploy('waking', COOLDOWN),
    deploy('standby', SHRINK, { replicas: 2, container: requesting('100m') }),
    deploy('sleeping', COOLDOWN, { replicas: 0 }),
  ]);
  for (const app of [busy, standby]) await addBudget(app, { maxUnavailable: 1 });
  await inStandby(standby);
  const load = numberedLoad(busy, { limitMs: timeout });
  let isDone = false;
  const callNowAndThen = async (app, pauseMs) => {
    const statuses = [];
    for (; !isDone && statuses.length < 60; await sleep(pauseMs))
      statuses.push(await app.call().then(({ status }) => status, String));
    return statuses;
  };
  const calls = Promise.all([callNowAndThen(waking, 12_000), callNowAndThen(standby, 20_000)]);
  try {
    for (const [old, fresh] of [
      ['worker1', 'worker3'],
      ['worker2', 'worker4'],
    ]) {
      await worker('add', fresh);
      await worker('drain', old);
      await worker('remove', old);
    }
    await settled();
  } finally {
    isDone = true;
  }
  const verdict = await load.verdict();
  const statuses = (await calls).flat();
  console.log(`${verdict.sent} requests under load, and ${statuses.length} to apps that were idle`);
  expect(verdict).toMatchObject(FLAWLESS);
  expect(new Set(statuses)).toEqual(new Set([200]));
  expect((await waking.events()).filter((event) => event.includes('Sleeping')).length).toBeGreaterThan(1);
  expect([await sleeping.replicas(), (await sleeping.call()).status]).toEqual([0, 200]);
});
