import { z } from 'zod';
import { duration } from '../../settings/values.js';
import { parseJson } from '../../support/json.js';
import { formatDuration } from '../../support/text.js';
import { watchedKind } from '../api/kinds.js';
import type { ConfigMap, KubeObject } from '../api/objects.js';
import { find, rootOf, textAt, valueAt } from '../api/paths.js';
import type { Objects } from '../check/objects.js';
import type { Resolved } from '../controller/traffic/index.js';
import {
  ARGO_CD_CONFIG,
  type Field,
  fieldOf,
  IGNORE_RULE,
  ignores,
  ruleAdvice,
  rulesIn,
  selectorKeyOf,
} from '../integrations/argo-cd.js';
import { FLUX_ADVICE, GITOPS_PATIENCE_MS, managingToolOf } from '../integrations/reverts.js';
import type { WorkloadRef } from '../kinds/adapters.js';

// What Argo CD and Flux would do about Wakegate's changes. The controller finds that out by trying; a plan reads their settings.

const APPLICATION = watchedKind('Application', 'argoproj.io', 'v1alpha1');
const KUSTOMIZATION = watchedKind('Kustomization', 'kustomize.toolkit.fluxcd.io', 'v1');
const HELM_RELEASE = watchedKind('HelmRelease', 'helm.toolkit.fluxcd.io', 'v2');
const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

export interface ArgoCd {
  readonly namespace: string;
  config(): Promise<ConfigMap | undefined>;
}

export interface Revert {
  readonly text: string;
  readonly keepsAwake: boolean;
}

export async function revertsOf(resolved: Resolved, objects: Objects, argoCd: ArgoCd): Promise<Revert[]> {
  const { namespace, name, workload } = resolved.record;
  const fields = [
    ...(workload ? [fieldOf(workload)] : []),
    ...(resolved.interception?.takesSelector ? [selectorKeyOf(name)] : []),
  ];
  const reverts: Revert[] = [];
  for (const field of fields) {
    const live = await objects.get(field.resource, { namespace, name: field.name });
    const tool = live && isInGit(live, field) && managingToolOf(live.metadata);
    const cooldownMs = resolved.interception ? resolved.settings.cooldownPeriod : 0;
    const revert =
      (live && tool === 'argo-cd' && (await byArgoCd(live, field, workload, objects, argoCd))) ||
      (live && tool === 'flux' && (await byFlux(live, field, cooldownMs, objects)));
    // An app whose owner has asked for the takeover sleeps by its safety net all the same.
    const isTolerated = field.resource.kind === 'Service' && !resolved.interception?.isAutomatic;
    if (revert)
      reverts.push({
        text: `${field.resource.kind} ${field.name}: ${revert.text}`,
        keepsAwake: revert.keepsAwake && !isTolerated,
      });
  }
  return reverts;
}

/** Whether the tool compares this field. A client-side apply does not mind a further key in a selector. */
function isInGit({ metadata }: KubeObject, { resource: { kind }, pointer }: Field): boolean {
  const appliers = (metadata.managedFields ?? []).filter(({ operation }) => operation === 'Apply');
  if (kind === 'Service') return appliers.length > 0 || managingToolOf(metadata) === 'flux';
  const steps = pointer
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/'));
  const has = (object: unknown, prefix = ''): boolean =>
    valueAt(
      object,
      steps.map((step) => prefix + step),
    ) !== undefined;
  const applied = parseJson(z.unknown(), metadata.annotations?.[LAST_APPLIED]);
  if (appliers.length === 0) return applied === undefined ? pointer === '/spec/replicas' : has(applied);
  // Once Wakegate has scaled it, the field has no manager until the next sync.
  const isUnmanaged =
    pointer === '/spec/replicas' && !metadata.managedFields?.some(({ fieldsV1 }) => has(fieldsV1, 'f:'));
  return appliers.some(({ fieldsV1 }) => has(fieldsV1, 'f:')) || isUnmanaged;
}

async function byArgoCd(
  { metadata }: KubeObject,
  field: Field,
  workload: WorkloadRef | undefined,
  objects: Objects,
  argoCd: ArgoCd,
): Promise<Revert | undefined> {
  const config = await argoCd.config();
  if (ignores(rulesIn(config?.data), field)) return undefined;
  const [tracked = ''] = metadata.annotations?.['argocd.argoproj.io/tracking-id']?.split(':') ?? [];
  const [name = '', namespace = argoCd.namespace] = (tracked || (metadata.labels?.['app.kubernetes.io/instance'] ?? ''))
    .split('_')
    .reverse();
  const application = await objects.get(APPLICATION, { namespace, name });
  const own = find(rootOf(application), 'spec/ignoreDifferences/*').flatMap(
    ({ value }) => IGNORE_RULE.safeParse(value).data ?? [],
  );
  if (ignores(own, field)) return undefined;
  const heals = !application || find(rootOf(application), 'spec/syncPolicy/automated/selfHeal')[0]?.value === true;
  const effect = heals
    ? `would undo each ${field.resource.kind === 'Service' ? 'takeover' : 'sleep'}`
    : 'would show it as OutOfSync';
  const doubt = config ? '' : `, unless it has rules that could not be read from ${argoCd.namespace}/${ARGO_CD_CONFIG}`;
  return { text: `Argo CD ${effect}${doubt}. ${ruleAdvice(workload)}`, keepsAwake: heals };
}

async function byFlux(
  { metadata }: KubeObject,
  field: Field,
  cooldownMs: number,
  objects: Objects,
): Promise<Revert | undefined> {
  const isRelease = metadata.labels?.['helm.toolkit.fluxcd.io/name'] !== undefined;
  const label = (key: string): string =>
    metadata.labels?.[`${isRelease ? 'helm' : 'kustomize'}.toolkit.fluxcd.io/${key}`] ?? '';
  const found = await objects.get(isRelease ? HELM_RELEASE : KUSTOMIZATION, {
    namespace: label('namespace'),
    name: label('name'),
  });
  const root = rootOf(found);
  if (found && isRelease && textAt(root, 'spec/driftDetection/mode') !== 'enabled') return undefined;
  const rules = find(root, isRelease ? 'spec/driftDetection/ignore/*' : 'spec/ignore/*').map((rule) =>
    IGNORE_RULE.parse({
      kind: textAt(rule, 'target/kind'),
      jsonPointers: find(rule, 'paths/*').map(({ value }) => value),
    }),
  );
  if (ignores(rules, field)) return undefined;
  if (field.resource.kind !== 'Service')
    return { text: `Flux would undo each sleep. ${FLUX_ADVICE.workload}`, keepsAwake: true };
  const intervalMs = duration().safeParse(textAt(root, 'spec/interval')).data ?? 0;
  const leastMs = Math.max(GITOPS_PATIENCE_MS, cooldownMs);
  const text = `Flux undoes the takeover at every interval, which must be longer than ${formatDuration(leastMs)}. ${FLUX_ADVICE.service}`;
  return intervalMs > leastMs ? undefined : { text, keepsAwake: true };
}
