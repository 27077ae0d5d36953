import { z } from 'zod';

const LABELS = z.record(z.string(), z.string());
const EXPRESSION = z.strictObject({
  key: z.string(),
  operator: z.enum(['In', 'NotIn', 'Exists', 'DoesNotExist']),
  values: z.array(z.string()).optional(),
});

export const LABEL_SELECTOR = z.strictObject({
  matchLabels: LABELS.optional(),
  matchExpressions: z.array(EXPRESSION).optional(),
});

export type LabelSelector = z.infer<typeof LABEL_SELECTOR>;

/** As in Kubernetes, an empty selector matches everything. */
export function matchesSelector(selector: LabelSelector, labels: Readonly<Record<string, string>>): boolean {
  const { matchLabels = {}, matchExpressions = [] } = selector;
  const holds = ({ key, operator, values = [] }: z.infer<typeof EXPRESSION>): boolean => {
    const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
    if (operator === 'Exists' || operator === 'DoesNotExist') return (value !== undefined) === (operator === 'Exists');
    return (value !== undefined && values.includes(value)) === (operator === 'In');
  };
  return Object.entries(matchLabels).every(([key, value]) => labels[key] === value) && matchExpressions.every(holds);
}
