import { deployApp } from '../../test/e2e/support/apps.js';
import { eventually, newNamespace, remove } from '../../test/e2e/support/cluster.js';
import { cpuOf, inStandby, SHRINK } from '../../test/real-node/support/workloads.js';
import { sleep } from '../../test/support/client.js';
import { median, type Scenario } from '../measure.js';

const ROUNDS = 11;

export const nodeStandby: Scenario = {
  name: 'node-standby',
  async run(progress) {
    const namespace = await newNamespace();
    const container = { resources: { requests: { cpu: '1' } } };
    const app = await (await deployApp(namespace, SHRINK, { container })).fronted();
    const timeCall = async (): Promise<number> => {
      const sentAt = performance.now();
      const { status } = await app.call();
      if (status !== 200) throw new Error(`a request ended in ${status}`);
      return performance.now() - sentAt;
    };
    const [first, warm, growth]: [number[], number[], number[]] = [[], [], []];
    for (let round = 1; round <= ROUNDS; round++) {
      progress(`${round} of ${ROUNDS}`);
      await inStandby(app);
      await sleep(2000);
      first.push(await timeCall());
      const servedAt = performance.now();
      await eventually(
        () => cpuOf(app),
        ([cpu]) => cpu === '1',
      );
      growth.push(performance.now() - servedAt);
      await timeCall();
      warm.push(await timeCall());
    }
    await remove('Namespace', '', namespace);
    return [
      { name: 'the first request in standby, median', value: median(first), unit: 'ms', atMost: median(warm) + 20 },
      { name: 'a warm request, median', value: median(warm), unit: 'ms' },
      { name: 'until the pod has its requests back, median', value: median(growth), unit: 'ms' },
    ];
  },
};
