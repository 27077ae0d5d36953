import { timedGet } from '../client.js';
import { memoryMb, type Scenario } from '../measure.js';
import { UPSTREAM, withWakegate } from '../wakegate.js';

const HELD = 10_000;

export const heldBurst: Scenario = {
  name: 'held-burst',
  run: (progress) =>
    // The first command never listens, so every request is held until it is replaced.
    withWakegate({ app: { command: ['sleep', '300'] } }, async (gate) => {
      const idleMb = memoryMb(gate.pid);
      progress(`holding ${HELD} requests`);
      const answers = Array.from({ length: HELD }, () => timedGet(gate.url));
      await gate.until(({ held }) => held === HELD);
      gate.setApps({ app: { command: UPSTREAM } });
      await Promise.race(answers);
      const releasedAt = performance.now();
      const failed = (await Promise.all(answers)).filter(({ status }) => status !== 200).length;
      return [
        { name: `failed of ${HELD}`, value: failed, unit: '', atMost: 0 },
        { name: 'memory when idle', value: idleMb, unit: 'MB' },
        { name: 'peak above idle', value: memoryMb(gate.pid, 'peak') - idleMb, unit: 'MB', atMost: 200 },
        { name: 'first answer to last', value: performance.now() - releasedAt, unit: 'ms' },
      ];
    }),
};
