import { parse } from 'yaml';
import { z } from 'zod';
import { groupOf, KINDS, type Kind } from '../api/kinds.js';
import type { Labels } from '../api/objects.js';
import { escapePointer } from '../api/paths.js';
import { adapterOf, mayPatchReplicas, type WorkloadRef } from '../kinds/adapters.js';
import { DEPLOYMENT } from '../kinds/apps.js';
import { INTERCEPTED_KEY } from '../names.js';

// The rules by which Argo CD leaves a field that differs from Git alone.

export const ARGO_CD_CONFIG = 'argocd-cm';
const RULE_KEY = 'resource.customizations.ignoreDifferences.';
const TEXTS = z.array(z.string()).catch([]);

/** An entry of an Application's `ignoreDifferences`. Those of `argocd-cm` have their kind in their key. */
export const IGNORE_RULE = z.object({
  kind: z.string().catch('*'),
  name: z.string().optional().catch(undefined),
  jsonPointers: TEXTS,
  jqPathExpressions: TEXTS,
  managedFieldsManagers: TEXTS,
});

export type IgnoreRule = z.infer<typeof IGNORE_RULE>;

/** A field that Wakegate changes on a user's object. */
export interface Field {
  readonly resource: Kind;
  readonly name: string;
  readonly pointer: string;
}

export function fieldOf(workload: WorkloadRef): Field {
  const { resource, field } = adapterOf(workload);
  return { resource, name: workload.name, pointer: `/${field.map(escapePointer).join('/')}` };
}

export function selectorKeyOf(service: string): Field {
  return { resource: KINDS.Service, name: service, pointer: `/spec/selector/${escapePointer(INTERCEPTED_KEY)}` };
}

export function rulesIn(data: Labels = {}): IgnoreRule[] {
  const byKey = Object.entries(data).flatMap(([key, text]) =>
    key.startsWith(RULE_KEY) ? [[key.slice(RULE_KEY.length), text]] : [],
  );
  // Before version 2.1, all customizations were under one key.
  const older = z.record(z.string(), z.object({ ignoreDifferences: z.string().default('') })).catch({});
  const inOne = Object.entries(older.parse(yamlOf(data['resource.customizations'])));
  return [...byKey, ...inOne.map(([key, one]) => [key, one.ignoreDifferences])].flatMap(([key = '', text]) => {
    const rule = IGNORE_RULE.safeParse(yamlOf(text)).data;
    return rule ? [{ ...rule, kind: key === 'all' ? '*' : key.replace(/.*[_/]/, '') }] : [];
  });
}

/** Wakegate stays the manager of a workload's field while it sleeps, but never of a selector. */
export function ignores(
  rules: readonly IgnoreRule[],
  { resource: { kind }, name, pointer }: Field,
  mayManage = true,
): boolean {
  const word = pointer.replace(/.*(\/|~1)/, '');
  return rules.some(
    (rule) =>
      [kind, '*'].includes(rule.kind) &&
      (!rule.name || rule.name === name) &&
      (rule.jsonPointers.some((one) => `${pointer}/`.startsWith(`${one}/`)) ||
        rule.jqPathExpressions.some((one) => one.includes(word)) ||
        (kind !== 'Service' && mayManage && rule.managedFieldsManagers.includes('wakegate'))),
  );
}

/** The two lines for `argocd-cm`, for an app with this kind of workload. */
export function ruleAdvice(workload: WorkloadRef | undefined): string {
  const adapter = workload ? adapterOf(workload) : DEPLOYMENT;
  const { apiVersion, kind } = adapter.resource;
  const forService = `${RULE_KEY}Service: "jsonPointers: [${selectorKeyOf('').pointer}]"`;
  // A 0 that is written through `/scale` has no field manager.
  const isManaged = !workload || adapter.suspend || mayPatchReplicas(adapter);
  const rule = isManaged ? 'managedFieldsManagers: [wakegate]' : `jsonPointers: [${fieldOf(workload).pointer}]`;
  return `Add these two rules to ${ARGO_CD_CONFIG}: ${forService} and ${RULE_KEY}${groupOf(apiVersion)}_${kind}: "${rule}"`;
}

function yamlOf(text = ''): unknown {
  try {
    return parse(text);
  } catch {
    return undefined;
  }
}
