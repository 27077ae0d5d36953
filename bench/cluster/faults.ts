import { healthy, newNamespace, remove } from '../../test/e2e/support/cluster.js';
import { FAULTS } from '../../test/e2e/support/faults.js';
import { type Figure, percentile, type Scenario } from '../measure.js';

interface Verdict {
  readonly sent: number;
  readonly failed: readonly unknown[];
  readonly repeatedPosts: number;
  readonly recoveryMs: number;
}

const ROUNDS = 2;

export const faults: Scenario = {
  name: 'faults',
  async run(progress) {
    const figures: Figure[] = [];
    for (const [name, fault] of Object.entries(FAULTS)) {
      const verdicts: Verdict[] = [];
      for (let round = 1; round <= ROUNDS; round++) {
        progress(`${name}, ${round} of ${ROUNDS}`);
        await healthy();
        const namespace = await newNamespace();
        verdicts.push(await fault(namespace));
        await remove('Namespace', '', namespace);
      }
      const sum = (read: (verdict: Verdict) => number): number => verdicts.reduce((all, one) => all + read(one), 0);
      const slowest = percentile(
        verdicts.map(({ recoveryMs }) => recoveryMs / 1000),
        1,
      );
      figures.push(
        { name: `${name}: failed of ${sum(({ sent }) => sent)}`, value: sum(({ failed }) => failed.length), unit: '' },
        { name: `${name}: POSTs that arrived twice`, value: sum((one) => one.repeatedPosts), unit: '', atMost: 0 },
        {
          name: `${name}: slowest recovery`,
          value: slowest,
          unit: 's',
          atMost: name.startsWith('all') ? 8 : undefined,
        },
      );
    }
    return figures;
  },
};
