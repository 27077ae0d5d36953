import { expect } from 'vitest';
import { FLAWLESS } from '../e2e/support/apps.js';
import { test } from '../e2e/support/test.js';
import { FAILURES } from './support/failures.js';
import { COMPONENTS, nodesOf } from './support/nodes.js';

const LIMIT_MS = 480_000;

test('the default chart spreads over nodes that have no zone label', async () => {
  for (const component of COMPONENTS) expect(await nodesOf(component)).toEqual(['worker1', 'worker2']);
});

test('a drain ends although a standby was due, and the pods spread again with no request lost', {
  timeout: LIMIT_MS,
}, async ({ namespace }) => {
  const found = await FAILURES.drain(namespace);
  expect(found).toMatchObject({ ...FLAWLESS, unspread: 2, guardedCpu: ['50m', '50m'] });
  expect(found.sent).toBeGreaterThan(100);
});

test('a proxy that is cut off from the API server gets no traffic, so wakes go on', { timeout: LIMIT_MS }, async ({
  namespace,
}) => {
  const found = await FAILURES['a node is cut off from the API server'](namespace);
  expect(found).toMatchObject({ ...FLAWLESS, wakeStatuses: [200] });
});

test("when the leader's node is lost, apps are served, wake and sleep without it", { timeout: LIMIT_MS }, async ({
  namespace,
}) => {
  const found = await FAILURES["the leader's node is powered off"](namespace);
  expect(found).toMatchObject({
    writesBeforeElection: ['endpointslices'],
    idleReplicas: 1,
    wakeStatus: 200,
    singleReplicas: 1,
  });
  expect(found.silentEvents.join()).toContain(`The node ${found.node} may be lost`);
  expect(found.silentEvents.join()).not.toContain('NetworkPolicy');
});
