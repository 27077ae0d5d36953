import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { MUTATIONS } from './mutations.js';

test.each(MUTATIONS)('the source has one place to plant the bug that $name', ({ file, from }) => {
  const source = readFileSync(`${import.meta.dirname}/../../src/kubernetes/${file}`, 'utf8');
  expect(source.split(from)).toHaveLength(2);
});
