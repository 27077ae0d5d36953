import { LABEL_SELECTOR, type LabelSelector, matchesSelector } from '../../settings/label-selector.js';
import { identityOf, type KubeObject, type Labels } from '../api/objects.js';
import { find, rootOf, textAt } from '../api/paths.js';

export interface DisruptionBudget extends KubeObject {
  /** Without one, it selects no pod. */
  readonly selector: LabelSelector | undefined;
  readonly minAvailable: string | undefined;
}

export function readDisruptionBudget(raw: KubeObject): DisruptionBudget {
  return {
    metadata: identityOf(raw.metadata),
    selector: LABEL_SELECTOR.safeParse(find(rootOf(raw), 'spec/selector')[0]?.value).data,
    minAvailable: textAt(rootOf(raw), 'spec/minAvailable'),
  };
}

/** Kubernetes rounds a percentage up, so any minimum protects a single pod, and any `maxUnavailable` above 0 lets it go. */
export function protectsLastPod({ selector, minAvailable = '0' }: DisruptionBudget, podLabels: Labels): boolean {
  return selector !== undefined && matchesSelector(selector, podLabels) && Number.parseInt(minAvailable, 10) > 0;
}
