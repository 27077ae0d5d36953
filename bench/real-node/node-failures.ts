import { newNamespace, remove } from '../../test/e2e/support/cluster.js';
import { FAILURES } from '../../test/nodes/support/failures.js';
import { COMPONENTS, nodesOf } from '../../test/nodes/support/nodes.js';
import type { Figure, Scenario } from '../measure.js';

type Probes = Record<'healthy' | 'twin' | 'plain', { readonly failed: number; readonly failingMs: number }>;

const seconds = (name: string, ms: number, atMost?: number): Figure => ({ name, value: ms / 1000, unit: 's', atMost });

function outages(failure: string, found: Probes, atMost?: number): Figure[] {
  const apps = [
    ['an app on a healthy node', found.healthy, atMost],
    ['an app with one of two pods there', found.twin, undefined],
    ['the same behind a plain Service', found.plain, undefined],
  ] as const;
  return apps.flatMap(([app, { failed, failingMs }, limit]) => [
    seconds(`${failure}: ${app} fails for`, failingMs, limit),
    { name: `${failure}: ${app}, failed requests`, value: failed, unit: '' },
  ]);
}

export const nodeFailures: Scenario = {
  name: 'node-failures',
  async run(progress) {
    async function cause<Name extends keyof typeof FAILURES>(
      name: Name,
    ): Promise<Awaited<ReturnType<(typeof FAILURES)[Name]>>> {
      progress(name);
      const namespace = await newNamespace();
      const found = await FAILURES[name](namespace);
      await remove('Namespace', '', namespace);
      // TypeScript does not narrow a lookup by a generic key.
      return found as Awaited<ReturnType<(typeof FAILURES)[Name]>>;
    }
    const spread = await Promise.all(COMPONENTS.map(nodesOf));
    const drain = await cause('drain');
    const partition = await cause('a node is cut off from the API server');
    const loss = await cause("the leader's node is powered off");
    return [
      {
        name: 'a new install: components on one node',
        value: spread.filter(({ length }) => length < 2).length,
        unit: '',
        atMost: 0,
      },
      seconds('drain: with a budget of minAvailable 1, it ends after', drain.drainMs),
      seconds('drain: the pods have spread again after', drain.spreadMs, 120),
      { name: `drain: failed of ${drain.sent}`, value: drain.failed.length, unit: '', atMost: 0 },
      seconds('cut off from the API server: its proxy is out of the endpoints after', partition.leftOutMs),
      {
        name: `cut off from the API server: failed of ${partition.sent}`,
        value: partition.failed.length,
        unit: '',
        atMost: 0,
      },
      ...outages("the leader's node", loss, 5),
      seconds("the leader's node: from NotReady until a wake on it is served", loss.wakeMs, 20),
      seconds("the leader's node: from NotReady until an app with a 5 s cooldown sleeps", loss.sleepMs),
      ...outages('a spot node', await cause('a spot node is deleted'), 5),
      ...outages('all four pods', await cause('the node with all four pods is cut off'), 70),
      ...outages('three pods', await cause('the node with both controllers and one proxy is cut off'), 70),
    ];
  },
};
