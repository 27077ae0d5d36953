import { LABEL_SELECTOR, matchesSelector } from '../../settings/label-selector.js';
import { hasLabels, type Placement, type Toleration } from '../api/objects.js';
import type { Node, Taint } from './node.js';

/** Whether the scheduler may put such a pod on this node, if there is room. Rules between pods are not considered. */
export function mayRunOn(pod: Placement | undefined, { metadata, isReady, isCordoned, taints }: Node): boolean {
  const { nodeSelector = {}, tolerations = [], affinity } = pod ?? {};
  const terms = affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;
  // A term with fields, or with an operator such as Gt, counts as not matching.
  const matches = (term: object): boolean => {
    const selector = LABEL_SELECTOR.safeParse(term).data;
    return selector !== undefined && matchesSelector(selector, metadata.labels ?? {});
  };
  return (
    isReady &&
    !isCordoned &&
    hasLabels(metadata.labels, nodeSelector) &&
    taints.every((taint) => tolerations.some((toleration) => tolerates(toleration, taint))) &&
    (terms?.some(matches) ?? true)
  );
}

function tolerates({ key, operator, value = '', effect }: Toleration, taint: Taint): boolean {
  if (effect && effect !== taint.effect) return false;
  return operator === 'Exists' ? !key || key === taint.key : key === taint.key && value === (taint.value ?? '');
}
