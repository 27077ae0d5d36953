import { timedGet } from '../client.js';
import { median, percentile, type Scenario } from '../measure.js';
import { UPSTREAM, withWakegate } from '../wakegate.js';

const ROUNDS = 30;

export const wake: Scenario = {
  name: 'wake',
  run: (progress) =>
    withWakegate({ app: { command: UPSTREAM, 'cooldown-period': '50ms', granularity: '50ms' } }, async (gate) => {
      const boots: number[] = [];
      const added: number[] = [];
      for (let round = 1; round <= ROUNDS; round++) {
        progress(`${round} of ${ROUNDS}`);
        await gate.until(({ state }) => state === 'asleep');
        const { body, ms } = await timedGet(`${gate.url}/boot`);
        const { bootMs } = JSON.parse(body);
        boots.push(bootMs);
        added.push(ms - bootMs);
      }
      return [
        { name: "the app's own boot, median", value: median(boots), unit: 'ms' },
        { name: 'added to it, median', value: median(added), unit: 'ms', atMost: 50 },
        { name: 'added to it, worst', value: percentile(added, 1), unit: 'ms' },
      ];
    }),
};
