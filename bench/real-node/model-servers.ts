import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { auditLog, isWrite, newNamespace, pathOf, remove, wakegatePods } from '../../test/e2e/support/cluster.js';
import { watch } from '../../test/e2e/testbed/api.js';
import { addDevices, deployStandIn, modelsFolder } from '../../test/real-node/support/models.js';
import { call, sleep } from '../../test/support/client.js';
import { type Figure, median, type Scenario, summarize } from '../measure.js';

type Model = Awaited<ReturnType<typeof deployStandIn>>;

const SWAPS = 10;
const REQUESTS = 100;
const CLIENTS = 8;

/** When the API server got Wakegate's first write to this Deployment since a time. */
function scaledAt(name: string, since: number): number {
  const times: number[] = auditLog()
    .filter((entry) => isWrite(entry) && entry.requestURI.includes(`/deployments/${name}`))
    .map((entry) => Date.parse(entry.requestReceivedTimestamp));
  return times.find((at) => at >= since) ?? Number.NaN;
}

/** The stop lasts from the write of 0 until a watch shows the pod ended, and the start from the next write until the app listens. */
async function swap(from: Model, to: Model): Promise<{ own: number; added: number }> {
  const ended = (async (): Promise<number> => {
    for await (const { type, object } of watch(
      `${pathOf('Pod', from.namespace)}?labelSelector=app=${from.name}&timeoutSeconds=60`,
    ))
      if (type === 'DELETED' || ['Succeeded', 'Failed'].includes(object.status.phase)) return Date.now();
    throw new Error('the old pod did not end');
  })();
  await sleep(2000);
  const sentAt = Date.now();
  const { status } = await to.call();
  const ms = Date.now() - sentAt;
  if (status !== 200) throw new Error(`a swap gave ${status}`);
  const listensAt = Number(
    readFileSync(`${modelsFolder(to.namespace)}/record`, 'utf8')
      .trim()
      .split(' ')
      .at(-1),
  );
  const own = (await ended) - scaledAt(from.name, sentAt) + listensAt - scaledAt(to.name, sentAt);
  return { own, added: ms - own };
}

/** Half of the clients are on each proxy, so the place changes proxies as often as their requests alternate. */
async function idleTimes(app: Model): Promise<number[]> {
  const proxies = await wakegatePods('proxy');
  const port: number = (await app.front()).spec.ports[0].targetPort;
  const agent = new Agent({ keepAlive: true });
  const times: number[] = [];
  const client = async (_: unknown, index: number): Promise<void> => {
    await sleep(index * 10);
    for (let sent = 0; sent < REQUESTS; sent++) {
      const { status, headers } = await call(port, '/?ms=20', { host: proxies[index % proxies.length].ip, agent });
      if (status !== 200) throw new Error(`a queued request gave ${status}`);
      times.push(Number(headers['x-idle-ms']));
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client)).finally(() => agent.destroy());
  return times.slice(1).sort((a, b) => a - b);
}

export const nodeModels: Scenario = {
  name: 'node-models',
  async run(progress): Promise<Figure[]> {
    const namespace = await newNamespace();
    await addDevices(1);
    let [awake, asleep] = await Promise.all([deployStandIn(namespace, 'chat', 1), deployStandIn(namespace, 'code', 1)]);
    await awake.call();
    const swaps: { own: number; added: number }[] = [];
    for (let round = 1; round <= SWAPS; round++, [awake, asleep] = [asleep, awake]) {
      progress(`${round} of ${SWAPS}`);
      swaps.push(await swap(awake, asleep));
    }
    const idle = await idleTimes(awake);
    await remove('Namespace', '', namespace);
    return [
      summarize(
        "the old pod's stop and the new pod's start",
        'ms',
        swaps.map(({ own }) => own),
      ),
      {
        ...summarize(
          'added by a swap',
          'ms',
          swaps.map(({ added }) => added),
        ),
        atMost: 1000,
      },
      { name: 'idle between queued requests, median', value: median(idle), unit: 'ms', atMost: 5 },
      { name: 'idle between queued requests, p99', value: idle[Math.floor(idle.length * 0.99)] ?? 0, unit: 'ms' },
    ];
  },
};
