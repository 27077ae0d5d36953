import { describe, expect, test } from 'vitest';
import { controllerOf } from '../../src/kubernetes/integrations/ingress-controllers.js';
import { readNode } from '../../src/kubernetes/nodes/node.js';
import { mayRunOn } from '../../src/kubernetes/nodes/placement.js';
import { afterEviction, crowdedNodeOf, NO_REBALANCING, withFreeNodes } from '../../src/kubernetes/nodes/rebalance.js';
import { estimateNodes } from '../../src/kubernetes/plan/nodes.js';
import { readRoute } from '../../src/kubernetes/routes/route.js';

const node = (name, { labels = {}, ready = 'True', ...spec } = {}) =>
  readNode({
    metadata: { name, labels },
    spec,
    status: { allocatable: { cpu: '4', memory: '8Gi', pods: '110' }, conditions: [{ type: 'Ready', status: ready }] },
  });
const GPU = { taints: [{ key: 'gpu', value: 'a', effect: 'NoSchedule' }] };
const requiring = (expression) => ({
  affinity: {
    nodeAffinity: {
      requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [{ matchExpressions: [expression] }] },
    },
  },
});

test.each([
  [{}, {}, true],
  [{}, { ready: 'Unknown' }, false],
  [{}, { unschedulable: true }, false],
  [{}, GPU, false],
  [{ tolerations: [{ operator: 'Exists' }] }, GPU, true],
  [{ tolerations: [{ key: 'gpu', value: 'a' }] }, GPU, true],
  [{ tolerations: [{ key: 'gpu', value: 'b' }] }, GPU, false],
  [{ tolerations: [{ key: 'gpu', operator: 'Exists', effect: 'NoExecute' }] }, GPU, false],
  [{ nodeSelector: { pool: 'system' } }, {}, false],
  [requiring({ key: 'pool', operator: 'In', values: ['system'] }), { labels: { pool: 'system' } }, true],
  [requiring({ key: 'pool', operator: 'DoesNotExist' }), { labels: { pool: 'system' } }, false],
  [requiring({ key: 'cores', operator: 'Gt', values: ['8'] }), { labels: { cores: '4' } }, false],
])('a pod with %j may run on a node with %j: %s', (pod, facts, expected) => {
  expect(mayRunOn(pod, node('a', facts))).toBe(expected);
});

describe('rebalancing', () => {
  const on = (name, more = {}) => ({ node: name, isReady: true, isTerminating: false, ...more });

  test('it concerns several ready pods that share a node', () => {
    const ending = on('b', { isReady: false, isTerminating: true });
    expect(crowdedNodeOf([on('a'), on('a'), ending])).toBe('a');
    for (const pods of [[on('a')], [on('a'), on('b')], [on('a'), on('a'), on('b', { isReady: false })]])
      expect(crowdedNodeOf(pods)).toBeUndefined();
  });

  /** The minutes at which a pod is evicted, if no eviction helps. */
  function evictions(readySince, minutes) {
    const times = [];
    for (let now = 0, state = NO_REBALANCING; now < minutes * 60_000; now += 5000) {
      state = withFreeNodes(state, ['b'], now);
      const next = afterEviction(state, () => readySince(now), now);
      if (next) times.push(Math.floor(now / 60_000));
      state = next ?? state;
    }
    return times;
  }

  test('evictions that do not help become rare', () => {
    expect(evictions(() => 0, 120)).toEqual([0, 5, 15, 35, 75]);
  });

  test('a node that comes back is tried at once', () => {
    expect(evictions((now) => (now < 120_000 ? 0 : 120_000), 6)).toEqual([0, 2]);
  });
});

describe('the nodes that could go', () => {
  const pod = (uid, nodeName, cpu, { owner = 'ReplicaSet', annotations = {}, ...spec } = {}) => ({
    metadata: { uid, annotations, ownerReferences: owner ? [{ kind: owner, controller: true }] : [] },
    spec: { nodeName, containers: [{ resources: { requests: { cpu } } }], ...spec },
  });
  const nodes = [node('a'), node('b', { labels: { pool: 'b' } }), node('c')];
  const busy = [pod('1', 'a', '3'), pod('2', 'b', '2'), pod('3', 'c', '3')];
  const freed = (pods, ...stopped) => estimateNodes(nodes, pods, new Set(stopped)).freed;

  test('are those whose pods fit on the others, and never the last', () => {
    expect([freed(busy), freed(busy, '2'), freed(busy, '1', '2', '3')]).toEqual([0, 1, 2]);
  });

  test('do not include those that are spare already', () => {
    expect(estimateNodes(nodes, busy.slice(1), new Set(['2']))).toEqual({ total: 3, spare: 1, freed: 1 });
  });

  test.each([
    [{}, 1],
    [{ owner: 'DaemonSet', nodeSelector: { pool: 'b' } }, 1],
    [{ owner: null }, 0],
    [{ nodeSelector: { pool: 'b' } }, 0],
    [{ annotations: { 'karpenter.sh/do-not-disrupt': 'true' } }, 0],
  ])('with a neighbour of %j, they are %i', (neighbour, expected) => {
    const pinned = [pod('1', 'a', '3', { owner: null }), pod('3', 'c', '3', { owner: null })];
    expect(freed([...pinned, pod('2', 'b', '2'), pod('4', 'b', '1', neighbour)], '2')).toBe(expected);
  });
});

test("AWS's controller is known from the status of a Gateway API route", () => {
  const controllerFor = (controllerName) =>
    controllerOf(
      readRoute('HTTPRoute', { metadata: {}, status: { parents: [{ controllerName }] } }).ingress,
      undefined,
    );
  expect(['gateway.k8s.aws/alb', 'traefik.io/gateway-controller'].map(controllerFor)).toEqual(['aws', undefined]);
});
