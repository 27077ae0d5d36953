import { z } from 'zod';
import { parseJson } from '../../support/json.js';
import { isClaimed, lastEditorOf } from '../api/field-owners.js';
import { type Labels, type RawService, slim } from '../api/objects.js';
import { type ManagingTool, managingToolOf } from '../integrations/reverts.js';
import { INTERCEPTED_KEY } from '../names.js';

/** Releases up to 0.3.0 moved the selector of a Service into this annotation. */
const SELECTOR_ANNOTATION = 'wakegate.dev/selector';

const MOVED = z.object({ version: z.literal(1), selector: z.record(z.string(), z.string()) });
// Argo Rollouts adds this label to a Service's selector and to the pods, but not to the template.
const ROLLOUT_HASH = 'rollouts-pod-template-hash';

/** A Service as its owner wrote it: `spec.selector` is the owner's, whatever Wakegate has done to it. */
export interface Service extends RawService {
  /** True while Wakegate keeps Kubernetes from listing the Service's pods. */
  readonly isTakenOver: boolean;
  readonly needsMigration: boolean;
  readonly isClaimed: boolean;
  readonly managingTool: ManagingTool;
}

export function lastingSelector(selector: Labels = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(selector).filter(([key]) => key !== ROLLOUT_HASH));
}

/** Whether Kubernetes lists the pods among the Service's endpoints. */
export function selectsPods({ spec, isTakenOver }: Service): boolean {
  return spec.selector !== undefined && !isTakenOver;
}

export function asWritten(raw: RawService): Service {
  const { metadata, spec } = raw;
  const { annotations = {} } = metadata;
  const { [INTERCEPTED_KEY]: key, ...live } = spec.selector ?? {};
  const moved = parseJson(MOVED, annotations[SELECTOR_ANNOTATION])?.selector;
  const selector = moved && isOnlyPartOf(moved, live, raw) ? { ...moved, ...live } : live;
  return {
    metadata: slim(raw).metadata,
    spec: { ...spec, selector: Object.keys(selector).length > 0 ? selector : undefined },
    isTakenOver: key !== undefined || (moved !== undefined && !spec.selector),
    needsMigration: SELECTOR_ANNOTATION in annotations,
    isClaimed: isClaimed(metadata),
    managingTool: managingToolOf(metadata),
  };
}

/** A deploy writes the whole selector. A patch, as in a blue-green switch, names one label and counts on the others. */
function isOnlyPartOf(moved: Labels, live: Labels, { metadata }: RawService): boolean {
  const keys = Object.keys(lastingSelector(live));
  const isPatch = lastEditorOf(metadata) === 'kubectl-patch' || managingToolOf(metadata) === 'unknown';
  return keys.length === 0 || (isPatch && keys.every((key) => key in moved));
}

/** Adds or removes the key, and completes a migration in the same write. It fails if the Service has changed meanwhile. */
export function takeoverPatch({ metadata: { resourceVersion }, spec }: Service, isTakenOver: boolean): object {
  const selector = spec.selector ? { ...spec.selector, [INTERCEPTED_KEY]: isTakenOver ? 'true' : null } : null;
  return { metadata: { resourceVersion, annotations: { [SELECTOR_ANNOTATION]: null } }, spec: { selector } };
}
