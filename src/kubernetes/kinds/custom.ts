import { type KindDefinition, stepsOf } from '../../settings/workload-kinds.js';
import { quote } from '../../support/text.js';
import type { KubeObject, Labels } from '../api/objects.js';
import { find, labelsAt, rootOf, textAt, valueAt } from '../api/paths.js';
import { checkWorkloadShape } from '../api/shapes.js';
import type { Adapter, Reading } from './adapter.js';
import { ORDINAL_SUFFIX, REPLICA_SET_SUFFIX } from './apps.js';

/** The adapter for an entry of `workloadKinds`. */
export function customAdapter(definition: KindDefinition): Adapter {
  const { kind, apiVersion, plural, scale, suspend, dataStore } = definition;
  return {
    resource: { kind, apiVersion, plural, isOptional: true, olderVersions: [] },
    definition,
    field: stepsOf(suspend?.field ?? scale?.field ?? 'spec.replicas'),
    suspend,
    podSuffix: `(${ORDINAL_SUFFIX}|${REPLICA_SET_SUFFIX})?`,
    role: dataStore ? 'data-store' : undefined,
    read: (object) => read(definition, object),
  };
}

function read(definition: KindDefinition, object: KubeObject): Reading {
  const { scale, pods } = definition;
  const at = (field: string | undefined): unknown => field && (valueAt(object, stepsOf(field)) ?? undefined);
  const matchLabels = selectorOf(pods, object);
  const written = { replicas: at(scale?.field), template: at(pods.template) };
  const { replicas = 1, template } = checkWorkloadShape<Reading>({ spec: written }).spec ?? {};
  const spec = {
    replicas: Number(replicas),
    selector: { matchLabels },
    template,
    volumeClaimTemplates: at('spec.volumeClaimTemplates'),
    persistentVolumeClaimRetentionPolicy: at('spec.persistentVolumeClaimRetentionPolicy'),
  };
  // A file has no status yet.
  const isLost = Object.keys(matchLabels).length === 0 && object.metadata.resourceVersion !== '';
  return {
    spec,
    status: { readyReplicas: readyReplicasOf(definition, object, spec.replicas) },
    trouble: isLost ? `its pods cannot be found, as ${quote(pods.selector ?? '')} holds no labels` : undefined,
  };
}

/** An operator gives it as text, as `/scale` does, as a label selector or as plain labels. Empty if it cannot be read. */
function selectorOf({ labels = {}, selector }: KindDefinition['pods'], object: KubeObject): Labels {
  const { name } = object.metadata;
  if (selector === undefined)
    return Object.fromEntries(Object.entries(labels).map(([key, value]) => [key, value.replaceAll('$(NAME)', name)]));
  const path = selector.replaceAll('.', '/');
  const pairs =
    textAt(rootOf(object), path)
      ?.split(',')
      .map((term) => term.trim().split(/==?/)) ??
    Object.entries(
      labelsAt(object, find(rootOf(object), `${path}/matchLabels`).length > 0 ? `${path}/matchLabels` : path),
    );
  const isPlain = pairs.every((pair) => pair.length === 2 && pair.every((part) => /^[\w./-]+$/.test(part)));
  return isPlain ? Object.fromEntries(pairs) : {};
}

/** One that does not say counts as ready, so that nothing waits for it in vain. */
function readyReplicasOf({ ready }: KindDefinition, object: KubeObject, replicas: number): number {
  const root = rootOf(object);
  if (ready) return String(valueAt(object, stepsOf(ready.field))) === String(ready.value) ? replicas : 0;
  const count = Number(textAt(root, 'status/readyReplicas'));
  if (count >= 0) return count;
  const condition = find(root, 'status/conditions/*').find((one) =>
    /^(Ready|Available)$/.test(textAt(one, 'type') ?? ''),
  );
  return !condition || textAt(condition, 'status') === 'True' ? replicas : 0;
}
