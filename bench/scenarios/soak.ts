import { cannon } from '../drivers.js';
import { median, memoryMb, type Scenario } from '../measure.js';
import { UPSTREAM, withWakegate } from '../wakegate.js';

const MINUTES = 10;
const SETTINGS = {
  'cooldown-period': '1s',
  'target-value': 12,
  'max-replicas': 2,
  window: '2s',
  'scale-down-delay': '1s',
};

export const soak: Scenario = {
  name: 'soak',
  run: (progress) =>
    withWakegate({ app: { command: UPSTREAM, ...SETTINGS } }, async (gate) => {
      const total = { requests: 0, errors: 0 };
      const memory: number[] = [];
      for (const deadline = Date.now() + MINUTES * 60_000; Date.now() < deadline; ) {
        const { requests, errors } = await cannon()(gate.url, 6);
        total.requests += requests;
        total.errors += errors;
        memory.push(memoryMb(gate.pid));
        if (memory.length % 5 === 0) progress(`${Math.ceil((deadline - Date.now()) / 60_000)} min left`);
        await gate.until(({ state }) => state === 'asleep');
      }
      const fifth = Math.floor(memory.length / 5);
      const growth = median(memory.slice(-fifth)) - median(memory.slice(fifth, 2 * fifth));
      return [
        { name: 'wakes', unit: '', value: memory.length },
        { name: `errors in ${total.requests} requests`, unit: '', value: total.errors, atMost: 0 },
        { name: 'peak memory', unit: 'MB', value: memoryMb(gate.pid, 'peak'), atMost: 150 },
        { name: 'growth from the second fifth to the last', unit: 'MB', value: growth, atMost: 5 },
      ];
    }),
};
