import { setTimeout as sleep } from 'node:timers/promises';
import autocannon from 'autocannon';
import type { Scenario } from '../measure.js';
import { UPSTREAM, withWakegate } from '../wakegate.js';

export const step: Scenario = {
  name: 'step',
  run: (progress) =>
    withWakegate({ app: { command: UPSTREAM, 'target-value': 10 } }, async (gate) => {
      const load = (connections: number, duration: number): Promise<autocannon.Result> =>
        autocannon({ url: `${gate.url}/wait?ms=200`, connections, duration });
      progress('5 in flight, then 48, with the default window');
      const light = load(5, 35);
      await sleep(20_000);
      const [heavy, steppedAt] = [load(43, 15), performance.now()];
      await gate.until(({ replicas }) => replicas.ready > 1);
      const firstMs = performance.now() - steppedAt;
      await gate.until(({ replicas }) => replicas.ready === 5);
      const rightMs = performance.now() - steppedAt;
      const errors = (await Promise.all([light, heavy])).reduce(
        (sum, result) => sum + result.errors + result.non2xx,
        0,
      );
      return [
        { name: 'to the second ready replica', unit: 's', value: firstMs / 1000 },
        { name: 'to the right count, 5', unit: 's', value: rightMs / 1000 },
        { name: 'errors', unit: '', value: errors, atMost: 0 },
      ];
    }),
};
